// libp2p's Noise_XX_25519_ChaChaPoly_SHA256, as the initiator, which noise:// uses. Each end pins the other's peer ID.
import { createHash, hkdfSync } from "node:crypto";
import { base58 } from "@scure/base";
import { NoiseHandshakePayload, PublicKey } from "../../gen/libp2p/noise.js";
import { ByteQueue } from "./byte-queue.js";
import { type Channel, Cipher, Ephemeral, type Identity, TAG_BYTES, verifyEd25519, type Wire } from "./channel.js";

const MAX_PLAIN_BYTES = 65_535 - TAG_BYTES;
const STATIC_KEY_PREFIX = Buffer.from("noise-libp2p-static-key:");
const ED25519 = 1;
const SECP256K1 = 2;

/** Noise's SymmetricState. */
class Handshake {
  // The name is exactly 32 bytes, so it is used unhashed.
  #hash: Buffer = Buffer.from("Noise_XX_25519_ChaChaPoly_SHA256");
  #chainingKey = this.#hash;
  #cipher: Cipher | undefined;

  mixHash(data: Uint8Array): void {
    this.#hash = createHash("sha256").update(this.#hash).update(data).digest();
  }

  mixKey(material: Buffer): void {
    const [chainingKey, key] = this.derive(material);
    this.#chainingKey = chainingKey;
    this.#cipher = new Cipher(key);
  }

  derive(material: Buffer): [Buffer, Buffer] {
    const keys = Buffer.from(hkdfSync("sha256", material, this.#chainingKey, "", 64));
    return [keys.subarray(0, 32), keys.subarray(32)];
  }

  encrypt(plain: Buffer): Buffer {
    const sealed = this.#cipher?.encrypt(plain, this.#hash) ?? plain;
    this.mixHash(sealed);
    return sealed;
  }

  decrypt(sealed: Buffer): Buffer {
    const plain = this.#cipher?.decrypt(sealed, this.#hash) ?? sealed;
    this.mixHash(sealed);
    return plain;
  }
}

function frame(...parts: Buffer[]): Buffer {
  const framed = Buffer.concat([Buffer.alloc(2), ...parts]);
  framed.writeUInt16BE(framed.length - 2);
  return framed;
}

const takeFrame = (received: ByteQueue): Buffer | undefined =>
  received.take(2 + (received.peek(0) ?? 0) * 256 + (received.peek(1) ?? 0))?.subarray(2);

export async function noiseHandshake(wire: Wire, identity: Identity, nodePeerId: string): Promise<Channel> {
  const [ephemeral, ourStatic] = [new Ephemeral(), new Ephemeral()];
  const nothing = Buffer.alloc(0);
  const state = new Handshake();
  state.mixHash(nothing);

  // -> e
  state.mixHash(ephemeral.publicKey);
  wire.write(frame(ephemeral.publicKey, state.encrypt(nothing)));

  // <- e, ee, s, es
  const second = await wire.read(takeFrame);
  const theirEphemeral = second.subarray(0, 32);
  state.mixHash(theirEphemeral);
  state.mixKey(ephemeral.agree(theirEphemeral));
  const theirStatic = state.decrypt(second.subarray(32, 64 + TAG_BYTES));
  state.mixKey(ephemeral.agree(theirStatic));
  await authenticate(state.decrypt(second.subarray(64 + TAG_BYTES)), theirStatic, nodePeerId);

  // -> s, se
  const sealedStatic = state.encrypt(ourStatic.publicKey);
  state.mixKey(ourStatic.agree(theirEphemeral));
  const payload = NoiseHandshakePayload.encode({
    identityKey: PublicKey.encode({ type: ED25519, data: identity.publicKey }).finish(),
    identitySig: identity.sign(Buffer.concat([STATIC_KEY_PREFIX, ourStatic.publicKey])),
  }).finish();
  wire.write(frame(sealedStatic, state.encrypt(Buffer.from(payload))));

  return noiseChannel(...state.derive(nothing));
}

async function authenticate(payload: Buffer, theirStatic: Buffer, expectedPeerId: string): Promise<void> {
  const { identityKey, identitySig } = NoiseHandshakePayload.decode(payload);
  // A peer ID holds a key of up to 42 bytes as it is, and both kinds that nodes use are that short.
  const peerId = identityKey.length <= 42 && base58.encode(Uint8Array.of(0, identityKey.length, ...identityKey));
  if (peerId !== expectedPeerId) {
    throw new Error(`the node's peer ID is ${peerId || "of an unknown kind"}, not ${expectedPeerId}`);
  }
  const { type, data } = PublicKey.decode(identityKey);
  const signed = Buffer.concat([STATIC_KEY_PREFIX, theirStatic]);
  const valid =
    type === SECP256K1
      ? (await import("@noble/curves/secp256k1.js")).secp256k1.verify(identitySig, signed, data, {
          format: "der",
          lowS: false,
        })
      : type === ED25519 && verifyEd25519(data, signed, identitySig);
  if (!valid) throw new Error("the node's handshake signature is wrong");
}

function noiseChannel(sendKey: Buffer, receiveKey: Buffer): Channel {
  const [sender, receiver] = [new Cipher(sendKey), new Cipher(receiveKey)];
  const stream = new ByteQueue();
  return {
    seal(plain) {
      const frames: Buffer[] = [];
      for (let at = 0; at < plain.length; at += MAX_PLAIN_BYTES) {
        frames.push(frame(sender.encrypt(Buffer.from(plain.subarray(at, at + MAX_PLAIN_BYTES)))));
      }
      return Buffer.concat(frames);
    },
    open(received) {
      for (let sealed = takeFrame(received); sealed; sealed = takeFrame(received))
        stream.push(receiver.decrypt(sealed));
      return stream;
    },
  };
}
