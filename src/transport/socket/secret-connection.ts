// Tendermint's SecretConnection, which tcp:// uses. It encrypts, but the node's identity is new at each start.
import { hkdfSync } from "node:crypto";
import { ByteQueue } from "./byte-queue.js";
import { type Channel, Cipher, Ephemeral, type Identity, TAG_BYTES, verifyEd25519, type Wire } from "./channel.js";
import { Transcript } from "./merlin.js";

const DATA_BYTES = 1024;
const FRAME_BYTES = 4 + DATA_BYTES;

// Both handshake messages are protobuf of a fixed shape: these headers, with keys and a signature between them.
const EPHEMERAL_HEADER = Buffer.from("220a20", "hex");
const IDENTITY_HEADER = Buffer.from("660a220a20", "hex");
const SIGNATURE_HEADER = Buffer.from("1240", "hex");

export function keySchedule(
  low: Buffer,
  high: Buffer,
  shared: Buffer,
): Record<"lowReceives" | "lowSends" | "challenge", Buffer> {
  const keys = Buffer.from(hkdfSync("sha256", shared, "", "TENDERMINT_SECRET_CONNECTION_KEY_AND_CHALLENGE_GEN", 64));
  const transcript = new Transcript("TENDERMINT_SECRET_CONNECTION_TRANSCRIPT_HASH");
  transcript.append("EPHEMERAL_LOWER_PUBLIC_KEY", low);
  transcript.append("EPHEMERAL_UPPER_PUBLIC_KEY", high);
  transcript.append("DH_SECRET", shared);
  const challenge = transcript.challenge("SECRET_CONNECTION_MAC");
  return { lowReceives: keys.subarray(0, 32), lowSends: keys.subarray(32), challenge };
}

export function secretChannel(sendKey: Buffer, receiveKey: Buffer): Channel {
  const [sender, receiver] = [new Cipher(sendKey), new Cipher(receiveKey)];
  const stream = new ByteQueue();
  const frame = Buffer.alloc(FRAME_BYTES);
  const sealFrame = (data: Uint8Array): Buffer => {
    frame.writeUInt32LE(data.length);
    frame.set(data, 4);
    return sender.encrypt(frame.fill(0, 4 + data.length));
  };
  return {
    seal(plain) {
      if (plain.length <= DATA_BYTES) return sealFrame(plain);
      const frames: Buffer[] = [];
      for (let at = 0; at < plain.length; at += DATA_BYTES) frames.push(sealFrame(plain.subarray(at, at + DATA_BYTES)));
      return Buffer.concat(frames);
    },
    open(received) {
      for (;;) {
        const sealed = received.take(FRAME_BYTES + TAG_BYTES);
        if (!sealed) return stream;
        const plain = receiver.decrypt(sealed);
        const length = plain.readUInt32LE();
        if (length > DATA_BYTES) throw new Error(`the peer sent a frame that claims ${length} bytes`);
        stream.push(plain.subarray(4, 4 + length));
      }
    },
  };
}

export async function secretHandshake(wire: Wire, identity: Identity): Promise<Channel> {
  const ephemeral = new Ephemeral();
  const ours = ephemeral.publicKey;
  wire.write(Buffer.concat([EPHEMERAL_HEADER, ours]));
  const theirs = after(EPHEMERAL_HEADER, await wire.read((received) => received.take(35)));

  const weAreLow = ours.compare(theirs) < 0;
  const shared = ephemeral.agree(theirs);
  const { lowReceives, lowSends, challenge } = weAreLow
    ? keySchedule(ours, theirs, shared)
    : keySchedule(theirs, ours, shared);
  const channel = weAreLow ? secretChannel(lowSends, lowReceives) : secretChannel(lowReceives, lowSends);

  wire.write(
    channel.seal(Buffer.concat([IDENTITY_HEADER, identity.publicKey, SIGNATURE_HEADER, identity.sign(challenge)])),
  );
  const proof = await wire.read((received) => channel.open(received).take(103));
  const publicKey = after(IDENTITY_HEADER, proof.subarray(0, 37));
  if (!verifyEd25519(publicKey, challenge, after(SIGNATURE_HEADER, proof.subarray(37)))) {
    throw new Error("the peer's handshake signature is wrong");
  }
  return channel;
}

function after(header: Buffer, bytes: Buffer): Buffer {
  if (header.equals(bytes.subarray(0, header.length))) return bytes.subarray(header.length);
  throw new Error("the peer does not speak SecretConnection; is this the node's priv_validator_laddr?");
}
