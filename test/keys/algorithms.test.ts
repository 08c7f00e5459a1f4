import { createHash, randomBytes } from "node:crypto";
import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { bech32 } from "@scure/base";
import { describe, expect, it } from "vitest";
import { PubKeyResponse } from "../../src/gen/tendermint/privval/types.js";
import { memoryKey } from "../../src/keys/file/memory-key.js";
import { encodeIdentity, loadIdentity } from "../../src/keys/identity.js";
import { ALGORITHMS } from "../../src/keys/key.js";
import { encodeKeyFile, readForeignKey } from "../../src/keys/key-file.js";
import { expandedEd25519FromScalar, generatePrivateKey, privateKeyFrom } from "../../src/keys/private-key.js";
import { addressOf, describePublicKey, pubKeyResponse, verify, verifyDigest } from "../../src/keys/public-key.js";
import { hex, open, privateFile, vectorOf, vectors } from "./helpers.js";

const publicKeyOf = (vector) => ({ algorithm: vector.type, bytes: Buffer.from(vector.public_key, "hex") });

it("has a vector for every algorithm", () => {
  expect(vectors.map(({ type }) => type)).toEqual(ALGORITHMS);
});

describe.each(vectors)("$type", (vector) => {
  const message = Buffer.from(vector.message, "hex");
  const signature = Buffer.from(vector.signature, "hex");

  it("gives CometBFT's public key, address, signature and key file", async () => {
    const file = privateFile(vector.key_file);
    const key = await open({ file });
    expect(hex(key.publicKey.bytes)).toBe(vector.public_key);
    expect(hex(await addressOf(key.publicKey))).toBe(vector.address);
    expect(hex(await key.sign(message))).toBe(vector.signature);
    const written = await encodeKeyFile(await readForeignKey(file, { warn: expect.fail }), undefined);
    expect(JSON.parse(written)).toEqual(vector.key_file);
  });

  it("signs a digest as it is, with a low s, if it is on secp256k1", async () => {
    const key = await open({ file: privateFile(vector.key_file) });
    const digest = createHash("sha256").update(message).digest();
    if (!vector.type.startsWith("secp256k1")) {
      expect(key.signDigest).toBeUndefined();
      return expect(await verifyDigest(key.publicKey, digest, signature)).toBe(false);
    }
    const signed = await key.signDigest(digest);
    expect(await verify({ ...key.publicKey, algorithm: "secp256k1" }, message, signed)).toBe(true);
    expect(await verifyDigest(key.publicKey, digest, signed)).toBe(true);
    const { r, s } = secp256k1.Signature.fromBytes(signed);
    const highS = new secp256k1.Signature(r, secp256k1.Point.Fn.neg(s)).toBytes();
    expect(await verifyDigest(key.publicKey, digest, highS)).toBe(false);
    expect(await verifyDigest(key.publicKey, Buffer.alloc(32, 1), signed)).toBe(false);
    await expect(key.signDigest(digest.subarray(1))).rejects.toThrow("32 bytes");
  });

  it("verifies CometBFT's signature, and says no to anything else without throwing", async () => {
    const publicKey = publicKeyOf(vector);
    expect(await verify(publicKey, message, signature)).toBe(true);
    expect(await verify(publicKey, message.subarray(1), signature)).toBe(false);
    expect(await verify({ ...publicKey, bytes: Buffer.alloc(3) }, message, signature)).toBe(false);
    const lastBitFlipped = Buffer.from([...signature.subarray(0, -1), signature.at(-1) ^ 1]);
    const longer = Buffer.from([...signature, 0]);
    for (const junk of [Buffer.alloc(0), Buffer.alloc(signature.length), lastBitFlipped, longer]) {
      expect(await verify(publicKey, message, junk)).toBe(false);
    }
  });

  it("signs with a new key, even the empty message, until the key is closed and wiped", async () => {
    const privateKey = await generatePrivateKey(vector.type);
    const key = await memoryKey(privateKey, "plaintext");
    const empty = new Uint8Array();
    expect(await verify(key.publicKey, empty, await key.sign(empty))).toBe(true);
    await key.close();
    expect(privateKey.secret.every((byte) => byte === 0)).toBe(true);
    await expect(key.sign(message)).rejects.toThrow("closed");
  });
});

it.each(["secp256k1", "secp256k1eth"])("refuses a %s signature with a high s", async (type) => {
  const vector = vectorOf(type);
  const low = Buffer.from(vector.signature, "hex");
  const { r, s } = secp256k1.Signature.fromBytes(low.subarray(0, 64));
  const high = new secp256k1.Signature(r, secp256k1.Point.Fn.neg(s)).toBytes();
  const withV = Buffer.from([...high, ...low.subarray(64).map((v) => v ^ 1)]);
  expect(await verify(publicKeyOf(vector), Buffer.from(vector.message, "hex"), withV)).toBe(false);
});

describe("an expanded Ed25519 key", () => {
  it("signs exactly as its seed would", async () => {
    for (let length = 0; length < 100; length++) {
      const [seed, message] = [randomBytes(32), randomBytes(length)];
      const { head, prefix } = ed25519.utils.getExtendedPublicKey(seed);
      const key = await memoryKey(await privateKeyFrom("ed25519", Buffer.concat([head, prefix]), true), "plaintext");
      expect(hex(await key.sign(message)), hex(seed)).toBe(hex(ed25519.sign(message, seed)));
    }
  });

  it("can be made from a bare scalar, and signs alike after being saved", async () => {
    const { scalar, pointBytes } = ed25519.utils.getExtendedPublicKey(randomBytes(32));
    const make = () => expandedEd25519FromScalar(ed25519.Point.Fn.toBytes(scalar));
    const message = Buffer.from("hello");
    const signature = await (await memoryKey(await make(), "plaintext")).sign(message);
    expect(ed25519.verify(signature, message, pointBytes)).toBe(true);
    for (const passphrase of [undefined, "secret"]) {
      const file = privateFile(await encodeKeyFile(await make(), passphrase));
      const key = await open({ file }, { ask: async () => passphrase });
      expect(hex(await key.sign(message))).toBe(hex(signature));
    }
  });
});

describe("the forms of a public key", () => {
  it("answers old and new nodes in one reply", async () => {
    const { public_key: key } = vectorOf("ed25519");
    const reply = PubKeyResponse.encode(await pubKeyResponse(publicKeyOf(vectorOf("ed25519")))).finish();
    expect(hex(reply)).toBe(`0a220a20${key}1a20${key}2207${hex(Buffer.from("ed25519"))}`);
  });

  it("sends secp256k1eth compressed to old nodes and uncompressed to new ones", async () => {
    const vector = vectorOf("secp256k1eth");
    const { pubKey, pubKeyBytes } = await pubKeyResponse(publicKeyOf(vector));
    expect([pubKey.sum.$case, hex(pubKey.sum.value)]).toEqual(["secp256k1eth", vector.public_key]);
    expect(hex(pubKeyBytes)).toBe(secp256k1.Point.fromHex(vector.public_key).toHex(false));
  });

  it.each([
    ["ed25519", "tendermint/PubKeyEd25519"],
    ["secp256k1", "tendermint/PubKeySecp256k1"],
  ])("gives %s in bech32, behind the Amino prefix of its type's name", async (type, aminoName) => {
    const vector = vectorOf(type);
    const forms = await describePublicKey(publicKeyOf(vector), "cosmos");
    const decode = (text) => [
      bech32.decode(text, false).prefix,
      hex(bech32.fromWords(bech32.decode(text, false).words)),
    ];
    const prefix = hex(createHash("sha256").update(aminoName).digest().subarray(3, 7));
    const length = (vector.public_key.length / 2).toString(16);
    expect(decode(forms.bech32_address)).toEqual(["cosmosvalcons", vector.address]);
    expect(decode(forms.bech32_pub_key)).toEqual(["cosmosvalconspub", prefix + length + vector.public_key]);
    expect(forms.create_validator).toEqual({ "@type": `/cosmos.crypto.${type}.PubKey`, key: forms.base64 });
    expect(await describePublicKey(publicKeyOf(vector), "cosmosvalconspub")).toEqual(forms);
  });
});

describe("the network identity", () => {
  it("signs as its public key", () => {
    const identity = loadIdentity(privateFile(encodeIdentity()));
    expect(ed25519.verify(identity.sign(Buffer.from("hi")), Buffer.from("hi"), identity.publicKey)).toBe(true);
  });

  it("refuses a file that is missing or holds another kind of key", () => {
    const hinted = expect.objectContaining({ hint: expect.stringContaining("pawl keys generate --identity") });
    expect(() => loadIdentity(`${privateFile("")}.missing`)).toThrow(hinted);
    expect(() => loadIdentity(privateFile(vectorOf("secp256k1").key_file))).toThrow(hinted);
  });
});
