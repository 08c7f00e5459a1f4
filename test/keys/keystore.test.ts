import { createCipheriv, createDecipheriv } from "node:crypto";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { argon2id } from "@noble/hashes/argon2.js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { encodeKeyFile, readForeignKey } from "../../src/keys/key-file.js";
import { readPublicKey } from "../../src/keys/open.js";
import { findSecret, readSecretFile } from "../../src/keys/secret.js";
import { tempDir } from "../support/process.js";
import { failure, hex, open, privateFile, SAVED_AS, secretOf, vectorOf } from "./helpers.js";

const vector = vectorOf("ed25519");
const fixtureText = readFileSync(new URL("../fixtures/keystore-v1.json", import.meta.url), "utf8");
const fixture = JSON.parse(fixtureText);
const PASSPHRASE = "caf\u00e9 au lait";
const unlock = (content, passphrase = PASSPHRASE) =>
  open({ file: privateFile(content) }, { ask: async () => passphrase });
const privateKey = () => readForeignKey(privateFile(vector.key_file), { warn() {} });

/** Follows docs/keystore-format.md, with none of the libraries that Pawl uses for the job. */
function decryptIndependently(file, passphrase) {
  const { kdf, cipher } = file;
  const [salt, nonce, sealed] = [kdf.salt, cipher.nonce, file.ciphertext].map((text) => Buffer.from(text, "base64"));
  const cost = { m: kdf.memory_kib, t: kdf.iterations, p: kdf.parallelism, dkLen: 32 };
  const key = argon2id(Buffer.from(passphrase.normalize("NFKC")), salt, cost);

  // HChaCha20 is a ChaCha20 block without the last addition, so subtract the input again.
  const block = createCipheriv("chacha20", key, nonce.subarray(0, 16)).update(Buffer.alloc(64));
  const output = Buffer.concat([block.subarray(0, 16), block.subarray(48)]);
  const input = Buffer.concat([Buffer.from("expand 32-byte k"), nonce.subarray(0, 16)]);
  const subkey = Buffer.alloc(32);
  for (let at = 0; at < 32; at += 4) subkey.writeUInt32LE((output.readUInt32LE(at) - input.readUInt32LE(at)) >>> 0, at);

  const shortNonce = Buffer.concat([Buffer.alloc(4), nonce.subarray(16)]);
  const decipher = createDecipheriv("chacha20-poly1305", subkey, shortNonce, { authTagLength: 16 });
  const header = [file.format, file.version, file.algorithm, file.form, file.public_key];
  header.push(kdf.name, kdf.memory_kib, kdf.iterations, kdf.parallelism, kdf.salt, cipher.name, cipher.nonce);
  if (file.version === 2) header.push(file.share.id, file.share.threshold, file.share.count);
  decipher.setAAD(Buffer.from(header.join("\n"))).setAuthTag(sealed.subarray(-16));
  return Buffer.concat([decipher.update(sealed.subarray(0, -16)), decipher.final()]);
}

describe("the keystore", () => {
  it("opens with a decryptor written from its documentation", async () => {
    const file = JSON.parse(await encodeKeyFile(await privateKey(), PASSPHRASE));
    expect(decryptIndependently(file, PASSPHRASE)).toEqual(secretOf(vector));
    expect(file.kdf.salt).not.toBe(fixture.kdf.salt);
    expect(file.cipher.nonce).not.toBe(fixture.cipher.nonce);
  });

  it("opens version 1, however the passphrase's accents are composed", async () => {
    const key = await unlock(fixtureText, PASSPHRASE.normalize("NFD"));
    expect(key.custody).toBe("encrypted");
    expect(hex(await key.sign(Buffer.from(vector.message, "hex")))).toBe(vector.signature);
  });

  it("opens version 2, which holds a share, and binds the share's numbers", async () => {
    const read = (name) => JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), "utf8"));
    const [sealed, plain] = [read("keystore-v2"), read("share-plain-v1")];
    const secret = Buffer.from(plain.priv_key.value, "base64");
    expect(decryptIndependently(sealed, PASSPHRASE)).toEqual(secret);
    for (const file of [sealed, plain]) {
      const key = await unlock(file);
      expect(key.share).toEqual({
        ...plain.share,
        scalar: secret.subarray(0, 32),
        verifyingShare: secret.subarray(32),
      });
      await expect(key.sign(Buffer.of(1))).rejects.toThrow("only together with other cosigners");
      await expect(readForeignKey(privateFile(file), { warn() {} })).rejects.toThrow("one cosigner's share");
      await expect(unlock({ ...file, share: { id: 2, threshold: 2, count: 4 } })).rejects.toThrow("above half");
    }
    await expect(unlock({ ...sealed, share: { ...sealed.share, id: 1 } })).rejects.toThrow("the file was changed");
    const flipped = { ...plain.priv_key, value: Buffer.from(secret.with(0, secret[0] ^ 1)).toString("base64") };
    await expect(unlock({ ...plain, priv_key: flipped })).rejects.toThrow("is damaged");
  });

  it("opens after its fields are reordered, its numbers quoted and its text saved as UTF-16", async () => {
    const reversed = (object) => Object.fromEntries(Object.entries(object).reverse());
    const text = JSON.stringify({ ...reversed(fixture), kdf: reversed(fixture.kdf) }).replace(/":(\d+)/g, '":"$1"');
    expect(hex((await unlock(SAVED_AS["UTF-16 and CRLF"](text))).publicKey.bytes)).toBe(vector.public_key);
  });

  it("shows its public key without a passphrase", async () => {
    const publicKey = await readPublicKey({ name: "main", file: privateFile(fixtureText) }, { ask: expect.fail });
    expect(hex(publicKey.bytes)).toBe(vector.public_key);
  });

  it("refuses a wrong passphrase with exit code 78, and points at a stray space", async () => {
    const error = await failure(unlock(fixtureText, `${PASSPHRASE} `));
    expect(error).toMatchObject({ exitCode: 78, hint: expect.stringContaining("a space at one end") });
    expect(error.message + error.hint).not.toContain("lait");
  });

  it.each([
    ["public_key", Buffer.alloc(32, 1).toString("base64")],
    ["form", "expanded"],
  ])("notices a changed %s", async (field, value) => {
    await expect(unlock({ ...fixture, [field]: value })).rejects.toThrow("or the file was changed");
  });

  it("refuses a file whose header was written for another key", async () => {
    const publicKey = { algorithm: "ed25519", bytes: Buffer.alloc(32, 1) };
    const text = await encodeKeyFile({ ...(await privateKey()), publicKey }, PASSPHRASE);
    await expect(unlock(text)).rejects.toThrow("holds another key than its public_key");
  });

  it.each([
    ["version", { version: 3 }],
    ["algorithm", { algorithm: "constructor" }],
    ["public_key", { public_key: "AAAA" }],
    ["ciphertext", { ciphertext: "" }],
    ["cipher.name", { cipher: null }],
    ["kdf.name", { kdf: { ...fixture.kdf, name: "scrypt" } }],
    ["kdf.memory_kib", { kdf: { ...fixture.kdf, memory_kib: 2 ** 31 } }],
    ["kdf.iterations", { kdf: { ...fixture.kdf, iterations: 1e6 } }],
    ["kdf.parallelism", { kdf: { ...fixture.kdf, parallelism: 0 } }],
  ])("refuses a bad %s before it asks for anything", async (field, change) => {
    const opened = open({ file: privateFile({ ...fixture, ...change }) }, { ask: expect.fail });
    expect(await failure(opened)).toMatchObject({
      exitCode: 78,
      message: expect.stringContaining(`, ${field} is not`),
    });
  });
});

describe("finding a secret", () => {
  it.each(Object.entries(SAVED_AS))("reads a file saved with %s", (_, save) => {
    expect(readSecretFile(privateFile(save(PASSPHRASE)), "passphrase")).toBe(PASSPHRASE);
  });

  it("refuses a file that is empty, has two lines or is open to others", () => {
    expect(() => readSecretFile(privateFile("\n"), "PIN")).toThrow("is empty");
    expect(() => readSecretFile(privateFile("one\ntwo\n"), "PIN")).toThrow("more than one line");
    const file = privateFile("1234");
    chmodSync(file, 0o644);
    expect(() => readSecretFile(file, "PIN")).toThrow("other users can read");
  });

  it("prefers the file, then the key's credential, then the shared one, then asks", async () => {
    const credentials = tempDir();
    vi.stubEnv("CREDENTIALS_DIRECTORY", credentials);
    onTestFinished(() => void vi.unstubAllEnvs());
    const source = { kind: "PIN", subject: "the token", name: "hub", ask: async () => "asked" };
    expect(await findSecret(source)).toBe("asked");
    // systemd shows credentials with this mode.
    chmodSync(privateFile("shared", join(credentials, "pin")), 0o440);
    expect(await findSecret(source)).toBe("shared");
    privateFile("own", join(credentials, "pin-hub"));
    expect(await findSecret(source)).toBe("own");
    expect(await findSecret({ ...source, file: privateFile("file") })).toBe("file");
  });

  it("names every way when there is none", async () => {
    const error = await failure(open({ file: privateFile(fixtureText) }));
    expect(error.exitCode).toBe(78);
    expect(error.hint).toMatch(/passphrase_file.*credential.*terminal.*standard input/);
  });
});
