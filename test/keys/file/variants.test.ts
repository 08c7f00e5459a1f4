import { bls12_381 } from "@noble/curves/bls12-381.js";
import { expect, it } from "vitest";
import { ethereumAddress, uncompress } from "../../../src/keys/algorithms/secp256k1.js";
import { readForeignKey } from "../../../src/keys/key-file.js";
import { failure, hex, privateFile, secretOf, vectorOf } from "../helpers.js";

const [ed, secp, bls] = ["ed25519", "secp256k1", "bls12_381"].map(vectorOf);
const point = (vector) => Buffer.from(vector.public_key, "hex");
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
const withPublicKey = ({ key_file }, bytes) => ({
  ...key_file,
  pub_key: { ...key_file.pub_key, value: base64(bytes) },
});
const withPrivate = ({ key_file }, change) => ({ ...key_file, priv_key: { ...key_file.priv_key, ...change } });
const refusal = (file) => failure(readForeignKey(privateFile(file), { warn() {} }));

it.each([
  ["65 bytes", withPublicKey(secp, uncompress(point(secp)))],
  ["an Ethereum address", { priv_key: secp.key_file.priv_key, address: hex(ethereumAddress(point(secp))) }],
  ["48 bytes", withPublicKey(bls, bls12_381.G1.Point.fromBytes(point(bls)).toBytes(true))],
  ["32-byte seed", withPrivate(ed, { value: base64(secretOf(ed).subarray(0, 32)) })],
  ["comet/PrivKeySecp256k1Uncompressed", withPrivate(secp, { type: "comet/PrivKeySecp256k1Uncompressed" })],
  ["/tm.PrivKeyEd25519", withPrivate(ed, { type: undefined, "@type": "/tm.PrivKeyEd25519" })],
])("names a sound key file with %s as unsupported", async (variant, file) => {
  const { message, exitCode } = await refusal(file);
  expect(message).toContain(variant);
  expect(message).toContain("unsupported");
  expect(exitCode).toBe(78);
});

it("still calls a file damaged whose 65-byte public key is another key's", async () => {
  const { message } = await refusal(withPublicKey(secp, uncompress(point(vectorOf("secp256k1eth")))));
  expect(message).toContain("is damaged");
});
