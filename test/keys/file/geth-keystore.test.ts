import { expect, it } from "vitest";
import { readForeignKey, readKeyFile } from "../../../src/keys/key-file.js";
import { VECTORS } from "../../support/geth.js";
import { failure, hex, privateFile, SAVED_AS } from "../helpers.js";

const read = (content, passphrase, options = {}) =>
  readForeignKey(privateFile(content), { warn() {}, ask: async () => passphrase, ...options });
const secretOf = async (key) => `0x${hex((await key).secret)}`;
const [scrypt, empty, pbkdf2] = VECTORS.keystores;

it.each(VECTORS.keystores)("imports geth's keystore: $name", async ({ file, passphrase }) => {
  const key = await read(file, passphrase);
  expect([key.algorithm, await secretOf(key)]).toEqual(["secp256k1eth", VECTORS.secret_key]);
});

it("imports it however it and its password file were saved", async () => {
  const { crypto, address: _, ...rest } = pbkdf2.file;
  for (const save of Object.values(SAVED_AS)) {
    const passphraseFile = privateFile(save(pbkdf2.passphrase));
    const key = read(save(JSON.stringify({ ...rest, version: "3", Crypto: crypto })), "", { passphraseFile });
    expect(await secretOf(key)).toBe(VECTORS.secret_key);
  }
  expect(await secretOf(read(empty.file, "", { passphraseFile: privateFile("\n") }))).toBe(VECTORS.secret_key);
});

const changed = ({ file }, crypto) => ({ ...file, crypto: { ...file.crypto, ...crypto } });
const withParams = (vector, params) => changed(vector, { kdfparams: { ...vector.file.crypto.kdfparams, ...params } });

it.each([
  ["is wrong, or the file is damaged", pbkdf2.file, "another"],
  ["no passphrase was given", pbkdf2.file, ""],
  ["does not hold the key of its address", changed(pbkdf2, { cipherparams: { iv: "00".repeat(16) } })],
  ["its mac is not 32 bytes of hex", changed(pbkdf2, { mac: "00" })],
  ["its version is not 3", { ...pbkdf2.file, version: "1" }],
  ["more than 10000000 rounds", withParams(pbkdf2, { c: 2 ** 31 })],
  ["is above 8388608", withParams(scrypt, { n: 2 ** 30 })],
  ["not a power of two", withParams(scrypt, { n: 1000 })],
  ["is secp256k1eth, not ed25519", pbkdf2.file, undefined, { algorithm: "ed25519" }],
])("says of a keystore: %s", async (cause, file, passphrase = pbkdf2.passphrase, options = {}) => {
  const error = await failure(read(file, passphrase, options));
  expect(error).toMatchObject({ exitCode: 78, message: expect.stringContaining(cause) });
});

it("says to import a keystore that the config names", async () => {
  expect((await failure(readKeyFile(privateFile(scrypt.file)))).hint).toContain("pawl keys import");
});
