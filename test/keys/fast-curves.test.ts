import { randomBytes } from "node:crypto";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { expect, it } from "vitest";
import { loadAlgorithm } from "../../src/keys/algorithm.js";
import { memoryKey } from "../../src/keys/file/memory-key.js";
import { generatePrivateKey } from "../../src/keys/private-key.js";
import { run } from "../support/process.js";
import { hex, script, vectorOf } from "./helpers.js";

const BLS_TAG = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_NUL_";
const { longSignatures } = bls12_381;
const ORACLES = {
  secp256k1: (secret, message) => secp256k1.sign(message, secret),
  secp256k1eth(secret, message) {
    const [v, ...rs] = secp256k1.sign(keccak_256(message), secret, { prehash: false, format: "recovered" });
    return Uint8Array.of(...rs, v);
  },
  bls12_381: (secret, message) => longSignatures.sign(longSignatures.hash(message, BLS_TAG), secret).toBytes(true),
};
const TYPES = Object.keys(ORACLES);

it.each(TYPES)("%s gives noble's bytes, on both sides of each limit of length", async (type) => {
  const privateKey = await generatePrivateKey(type);
  const key = await memoryKey(privateKey, "plaintext");
  for (const length of [0, 1, 120, 4_096, 4_097, 256 << 10, (256 << 10) + 1, 1 << 20, 121]) {
    const message = randomBytes(length);
    expect(hex(await key.sign(message)), `${length} bytes`).toBe(hex(ORACLES[type](privateKey.secret, message)));
  }
});

it("gives noble's bytes for many secp256k1 keys, and for digests of zero and above the group's order", async () => {
  const { generate, overDigest } = await loadAlgorithm("secp256k1");
  for (const digest of [
    Buffer.alloc(32),
    Buffer.alloc(32, 0xff),
    ...Array.from({ length: 50 }, () => randomBytes(32)),
  ]) {
    const secret = generate();
    expect(hex(overDigest.sign(secret, digest))).toBe(hex(secp256k1.sign(digest, secret, { prehash: false })));
  }
});

it.each([
  ["in WebAssembly", "", true],
  ["where WebAssembly cannot run", "delete globalThis.WebAssembly;", false],
])("gives CometBFT's signatures %s", async (_, preamble, isFast) => {
  const vectors = TYPES.map(vectorOf);
  const source = `${preamble}
    const { loadAlgorithm } = await dist("keys/algorithm.js");
    for (const { type, key_file, message } of ${JSON.stringify(vectors)}) {
      const secret = Buffer.from(key_file.priv_key.value, "base64");
      console.log(Buffer.from((await loadAlgorithm(type)).sign(secret, Buffer.from(message, "hex"))).toString("hex"));
    }
    const { default: bls } = await import("bls-eth-wasm");
    console.log("setDstG2" in bls, !!(await loadAlgorithm("secp256k1")).quickUpToBytes);`;
  const { stdout } = await run(process.execPath, script(source), { cwd: import.meta.dirname });
  expect(stdout.trim().split("\n")).toEqual([...vectors.map(({ signature }) => signature), `${isFast} ${isFast}`]);
});
