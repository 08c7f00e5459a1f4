import { chmodSync } from "node:fs";
import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { describe, expect, it, vi } from "vitest";
import { memoryKey } from "../../src/keys/file/memory-key.js";
import { readForeignKey } from "../../src/keys/key-file.js";
import { failure, hex, open, privateFile, SAVED_AS, secretOf, vectorOf } from "./helpers.js";

const [ed, secp, eth, mlDsa] = ["ed25519", "secp256k1", "secp256k1eth", "ml_dsa_65"].map(vectorOf);
const seed = secretOf(ed).subarray(0, 32);
const { head, prefix, pointBytes } = ed25519.utils.getExtendedPublicKey(seed);
const base64 = (...parts) => Buffer.concat(parts).toString("base64");
const withSecret = ({ key_file }, bytes) => ({ ...key_file, priv_key: { ...key_file.priv_key, value: base64(bytes) } });
const flipped = (bytes, index) => bytes.map((byte, at) => (at === index ? byte ^ 1 : byte));
const read = (content, options = {}) => readForeignKey(privateFile(content), { warn() {}, ...options });

async function expectKey(content, vector, options = {}) {
  const key = await memoryKey(await read(content, options), "plaintext");
  expect(key.publicKey.algorithm).toBe(vector.type);
  expect(hex(await key.sign(Buffer.from(vector.message, "hex")))).toBe(vector.signature);
}

describe("recognising a key by its content", () => {
  const uncompressed = base64(secp256k1.Point.fromHex(eth.public_key).toBytes(false));
  it.each([
    ["node_key.json", ed, { priv_key: ed.key_file.priv_key }],
    [
      "Tendermint 0.19's priv_validator.json",
      ed,
      {
        pub_key: { type: "AC26791624DE60", value: ed.key_file.pub_key.value },
        last_height: 7,
        priv_key: { type: "954568A3288910", value: ed.key_file.priv_key.value },
      },
    ],
    [
      "CometBFT 2's secp256k1eth file",
      eth,
      {
        pub_key: { type: "cometbft/PubKeySecp256k1eth", value: uncompressed },
        priv_key: { type: "cometbft/PrivKeySecp256k1eth", value: eth.key_file.priv_key.value },
      },
    ],
    ["a seed", ed, base64(seed)],
    ["a seed and its public key", ed, base64(seed, pointBytes)],
    ["a raw seed", ed, Buffer.from(seed)],
    ["a raw seed and its public key", ed, Buffer.concat([seed, pointBytes])],
    ["an expanded key", ed, base64(head, prefix)],
    ["a YubiHSM export", ed, base64(head.toReversed(), prefix, pointBytes)],
    ["hex", eth, hex(secretOf(eth))],
    ["upper-case hex after 0x", eth, `0x${hex(secretOf(eth)).toUpperCase()}`],
    ["ML-DSA in wrapped base64", mlDsa, base64(secretOf(mlDsa)).replace(/.{76}/g, "$&\n")],
  ])("reads %s", (_, vector, content) => expectKey(content, vector));

  it("takes the algorithm of 32 bare bytes from the caller", () =>
    expectKey(base64(secretOf(secp)), secp, { algorithm: "secp256k1" }));

  it("tells the two kinds of 64 bytes apart, and asks for a check of the kind that cannot check itself", async () => {
    const warn = vi.fn();
    expect((await read(base64(seed, pointBytes), { warn })).expanded).toBe(false);
    expect(warn).not.toHaveBeenCalled();
    expect((await read(base64(head, prefix), { warn })).expanded).toBe(true);
    expect(warn).toHaveBeenCalledWith(expect.stringContaining("check that the public key"));
  });

  it.each(Object.entries(SAVED_AS))("reads files saved with %s", async (_, save) => {
    await expectKey(save(JSON.stringify(ed.key_file, null, 2)), ed);
    await expectKey(save(base64(seed)), ed);
  });
});

describe("a bad key file", () => {
  const typed = (type) => ({ priv_key: { ...ed.key_file.priv_key, type } });
  it.each([
    ["another key's pub_key", { ...secp.key_file, pub_key: eth.key_file.pub_key }, "pub_key and priv_key disagree"],
    ["a changed public half", withSecret(ed, flipped(secretOf(ed), 40)), "halves of priv_key disagree"],
    ["bare halves that disagree", base64(flipped(secretOf(ed), 40)), "neither a seed"],
    ["a short secret", withSecret(ed, seed.subarray(1)), "not a valid ed25519 key"],
    ["a scalar out of range", withSecret(secp, Buffer.alloc(32, 0xff)), "not a valid secp256k1 key"],
    ["a damaged ML-DSA key", withSecret(mlDsa, flipped(secretOf(mlDsa), 70)), "not a valid ml_dsa_65 key"],
    ["sr25519", typed("tendermint/PrivKeySr25519"), "unsupported key type tendermint/PrivKeySr25519"],
    ["the key in place of its type", typed(ed.key_file.priv_key.value), "unsupported key type"],
    ["JSON cut short", JSON.stringify(ed.key_file).slice(0, -3), "not valid JSON"],
    ["a state file", { height: "1", round: 0, step: 0 }, "holds no private key"],
    ["a Horcrux shard", { pubKey: "", privateShard: base64(seed), id: 1 }, "pawl migrate"],
    ["32 bytes of text", "ceci n'est pas la clé, pardon.\n", "not a key file"],
    ["64 bytes of UTF-16 text", Buffer.from(`\uFEFF${"no key. ".repeat(4).trim()}`, "utf16le"), "not a key file"],
    ["nothing", "\n", "is empty"],
    ["a seed cut short", base64(seed).slice(0, 40), "not a key file"],
  ])("with %s is refused, and no key bytes are shown", async (_, content, cause) => {
    const file = privateFile(content);
    const error = await failure(open({ file }));
    const text = `${error.message} ${error.hint}`.replaceAll(file, "");
    expect(text).toContain(cause);
    expect(text).not.toMatch(/[A-Za-z0-9+]{16}/);
    expect(error.exitCode).toBe(78);
  });

  it("is refused if it is not of the algorithm that was named", async () => {
    await expect(read(ed.key_file, { algorithm: "secp256k1" })).rejects.toThrow("is ed25519, not secp256k1");
  });

  it("is refused if others can read it, but can still be imported", async () => {
    const file = privateFile(ed.key_file);
    chmodSync(file, 0o604);
    expect(await failure(open({ file }))).toMatchObject({ exitCode: 78, hint: `Run: chmod 600 ${file}` });
    const warn = vi.fn();
    expect(hex((await readForeignKey(file, { warn })).publicKey.bytes)).toBe(ed.public_key);
    expect(warn).toHaveBeenCalledWith(expect.stringContaining(`chmod 600 ${file}`));
  });
});
