// What a peer can send before a message is decoded.
import { createHash, hkdfSync } from "node:crypto";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { base58 } from "@scure/base";
import fc from "fast-check";
import { expect } from "vitest";
import { NoiseHandshakePayload, PublicKey } from "../../src/gen/libp2p/noise.js";
import { ByteQueue } from "../../src/transport/socket/byte-queue.js";
import { Cipher, Ephemeral, throwawayIdentity } from "../../src/transport/socket/channel.js";
import { takeDelimited } from "../../src/transport/socket/framing.js";
import { noiseHandshake } from "../../src/transport/socket/noise.js";
import { keySchedule, secretChannel, secretHandshake } from "../../src/transport/socket/secret-connection.js";
import { framed } from "../support/socket-node.js";
import { fuzz, orRejected } from "./fuzz.js";
import { bytesLike, inPieces, junk, pieceSizes, spoiler } from "./inputs.js";

const [ours, theirs] = [throwawayIdentity(), throwawayIdentity()];
const hex = (text) => Buffer.from(text, "hex");
const everything = (queue) => queue.take(queue.length);

function queueOf(bytes) {
  const queue = new ByteQueue();
  queue.push(bytes);
  return queue;
}

/** A connection on which the peer answers Pawl's first bytes, and then closes. */
function wireTo(answer, sizes) {
  const received = new ByteQueue();
  let pieces: Iterator<Buffer>;
  return {
    last: undefined,
    write(bytes) {
      this.last = Buffer.from(bytes);
      pieces ??= inPieces(answer(Buffer.from(bytes)), sizes);
    },
    async read(parse) {
      for (let parsed = parse(received); ; parsed = parse(received)) {
        if (parsed !== undefined) return parsed;
        const { done, value } = pieces.next();
        if (done) throw new Error("closed");
        received.push(value);
      }
    },
  };
}

/** Spoils one of a handshake's parts, or none, and notes whether the part still begins as it did. */
const tamperer = (...parts) =>
  fc.tuple(fc.constantFrom(undefined, ...parts), spoiler).map(([part, spoil]) => () => {
    const tamper = (name, bytes) => {
      const sent = name === part ? spoil(bytes) : Buffer.from(bytes);
      if (!sent.subarray(0, bytes.length).equals(bytes)) tamper.changed = name;
      return sent;
    };
    return Object.assign(tamper, { part });
  });

fuzz("the byte queue gives back what it got", fc.array(fc.oneof(junk, fc.nat(3_000))), (steps) => {
  const queue = new ByteQueue();
  const [taken, expected] = [[], []];
  let model = Buffer.of();
  for (const step of steps) {
    if (typeof step !== "number") {
      queue.push(Buffer.from(step));
      model = Buffer.concat([model, step]);
    } else {
      taken.push(queue.take(step));
      expected.push(step <= model.length ? model.subarray(0, step) : undefined);
      if (step <= model.length) model = model.subarray(step);
    }
    expect([queue.length, queue.peek(0), queue.peek(model.length)]).toEqual([model.length, model[0], undefined]);
  }
  // Compared last, since a later push must not change what was taken.
  expect(taken.map((bytes) => bytes?.toString("hex"))).toEqual(expected.map((bytes) => bytes?.toString("hex")));
});

function bodiesOf(stream, sizes, limit) {
  const [queue, bodies] = [new ByteQueue(), []];
  for (const piece of inPieces(stream, sizes)) {
    queue.push(piece);
    for (let body = takeDelimited(queue, limit); body; body = takeDelimited(queue, limit)) {
      expect(body.length).toBeLessThanOrEqual(limit);
      bodies.push(body.toString("hex"));
    }
    if (queue.length > limit + 5) expect.fail("More than one message's worth is being held");
  }
  return bodies;
}

fuzz("framing finds each message, however the stream is cut", fc.tuple(fc.array(junk), pieceSizes), ([all, sizes]) => {
  expect(bodiesOf(Buffer.concat(all.map(framed)), sizes, 2_000)).toEqual(all.map((body) => body.toString("hex")));
});

fuzz(
  "framing of a bad stream does not depend on how it is cut, and keeps to its limit",
  fc.tuple(bytesLike(Buffer.concat([3, 200, 0, 20].map((size) => framed(Buffer.alloc(size, 0x81))))), pieceSizes),
  async ([stream, sizes]) => {
    const read = (cuts) => orRejected(() => bodiesOf(stream.subarray(0, 3_000), cuts, 300));
    expect(await read(sizes)).toEqual(await read([3_000]));
  },
);

fuzz(
  "a SecretConnection handshake ends well only if nothing in it was changed",
  fc.tuple(tamperer("hello", "proof", "frame"), pieceSizes),
  async ([newTamper, sizes]) => {
    const tamper = newTamper();
    const answer = (hello) => {
      const [ephemeral, pawls] = [new Ephemeral(), hello.subarray(3)];
      const [low, high] = [ephemeral.publicKey, pawls].sort(Buffer.compare);
      const { lowSends, lowReceives, challenge } = keySchedule(low, high, ephemeral.agree(pawls));
      const channel = low === pawls ? secretChannel(lowReceives, lowSends) : secretChannel(lowSends, lowReceives);
      const proof = Buffer.concat([hex("660a220a20"), theirs.publicKey, hex("1240"), theirs.sign(challenge)]);
      const greeting = tamper("hello", Buffer.concat([hex("220a20"), ephemeral.publicKey]));
      return Buffer.concat([greeting, tamper("frame", channel.seal(tamper("proof", proof)))]);
    };
    const channel = await orRejected(() => secretHandshake(wireTo(answer, sizes), ours));
    if (tamper.changed) expect(channel).toBeUndefined();
    if (!tamper.part) expect(channel).toBeDefined();
  },
);

fuzz(
  "a SecretConnection frame gives no more than it holds, whatever length it claims",
  fc.tuple(fc.oneof(fc.nat(1_100), fc.integer({ min: 0, max: 2 ** 32 - 1 })), junk),
  async ([length, data]) => {
    const [key, plain] = [Buffer.alloc(32, 1), Buffer.alloc(1_028)];
    data.copy(plain, plain.writeUInt32LE(length));
    const opened = await orRejected(() => secretChannel(key, key).open(queueOf(new Cipher(key).encrypt(plain))));
    const expected = length <= 1_024 ? plain.toString("hex", 4, 4 + length) : undefined;
    expect(opened && everything(opened).toString("hex")).toBe(expected);
  },
);

const secpSecret = Buffer.alloc(32, 7);
const NODE_KEYS = [
  { type: 1, data: theirs.publicKey, sign: theirs.sign },
  {
    type: 2,
    data: secp256k1.getPublicKey(secpSecret),
    sign: (bytes) => secp256k1.sign(bytes, secpSecret, { format: "der" }),
  },
];

function noiseFrame(bytes) {
  const body = bytes.subarray(0, 65_535);
  return Buffer.concat([Buffer.of(body.length >> 8, body.length & 0xff), body]);
}

/** The node's side of Noise XX. `finish` takes Pawl's last message, and gives the cipher with which the node sends. */
function noiseAnswer(first, nodeKey, tamper) {
  let hash = Buffer.from("Noise_XX_25519_ChaChaPoly_SHA256");
  let [chainingKey, cipher] = [hash, undefined];
  const mix = (data) => {
    hash = createHash("sha256").update(hash).update(data).digest();
    return data;
  };
  const mixKey = (material) => {
    const keys = Buffer.from(hkdfSync("sha256", material, chainingKey, "", 64));
    [chainingKey, cipher] = [keys.subarray(0, 32), new Cipher(keys.subarray(32))];
    return cipher;
  };
  const [ephemeral, lasting, pawls] = [new Ephemeral(), new Ephemeral(), first.subarray(2)];
  for (const data of ["", pawls, "", ephemeral.publicKey]) mix(data);
  const sealedStatic = mix(mixKey(ephemeral.agree(pawls)).encrypt(lasting.publicKey, hash));
  const payload = NoiseHandshakePayload.encode({
    identityKey: tamper("key", PublicKey.encode(nodeKey).finish()),
    identitySig: tamper(
      "signature",
      nodeKey.sign(Buffer.concat([Buffer.from("noise-libp2p-static-key:"), lasting.publicKey])),
    ),
  }).finish();
  const sealedPayload = mix(mixKey(lasting.agree(pawls)).encrypt(tamper("payload", payload), hash));
  const message = tamper("message", Buffer.concat([ephemeral.publicKey, sealedStatic, sealedPayload]));
  function finish(last) {
    mixKey(ephemeral.agree(cipher.decrypt(last.subarray(2, 50), hash)));
    return mixKey(Buffer.of());
  }
  return { bytes: tamper("frame", noiseFrame(message)), finish };
}

async function shakeHands(nodeKey, tamper, sizes) {
  const identityKey = PublicKey.encode(nodeKey).finish();
  const peerId = base58.encode(Uint8Array.of(0, identityKey.length, ...identityKey));
  let node: ReturnType<typeof noiseAnswer>;
  const wire = wireTo((first) => {
    node = noiseAnswer(first, nodeKey, tamper);
    return node.bytes;
  }, sizes);
  const channel = await orRejected(() => noiseHandshake(wire, ours, peerId));
  return channel && { channel, sender: node.finish(wire.last) };
}

fuzz(
  "a Noise handshake ends well only with the pinned key's own signature",
  fc.tuple(fc.constantFrom(...NODE_KEYS), tamperer("key", "signature", "payload", "message", "frame"), pieceSizes),
  async ([nodeKey, newTamper, sizes]) => {
    const tamper = newTamper();
    const connection = await shakeHands(nodeKey, tamper, sizes);
    // Protobuf has many encodings of one payload.
    if (tamper.changed && tamper.changed !== "payload") expect(connection).toBeUndefined();
    if (!tamper.part) expect(connection).toBeDefined();
  },
);

fuzz(
  "Noise frames give only what was sent",
  fc.tuple(fc.array(junk, { maxLength: 4 }), tamperer("stream"), pieceSizes),
  async ([messages, newTamper, sizes]) => {
    const tamper = newTamper();
    const { channel, sender } = await shakeHands(NODE_KEYS[0], tamper, sizes);
    const stream = tamper("stream", Buffer.concat(messages.map((plain) => noiseFrame(sender.encrypt(plain)))));
    const received = new ByteQueue();
    let opened = "";
    await orRejected(() => {
      for (const piece of inPieces(stream, sizes)) {
        received.push(piece);
        opened += everything(channel.open(received)).toString("hex");
      }
    });
    const sent = Buffer.concat(messages).toString("hex");
    expect(opened).toBe(tamper.part ? sent.slice(0, opened.length) : sent);
  },
  { runs: 200 },
);
