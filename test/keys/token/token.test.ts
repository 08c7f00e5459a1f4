import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { readForeignKey } from "../../../src/keys/key-file.js";
import { readPublicKey } from "../../../src/keys/open.js";
import { verify } from "../../../src/keys/public-key.js";
import { generateOnToken, importOntoToken, listToken } from "../../../src/keys/token/access.js";
import { curveOf, TOKEN_ALGORITHMS, unwrapPoint } from "../../../src/keys/token/encodings.js";
import { run, tempDir } from "../../support/process.js";
import { addToken, emptyToken, PIN, SOFTHSM_MODULE, tokenProcesses } from "../../support/softhsm.js";
import { describeWith } from "../../support/tools.js";
import { DIST, failure, hex, open, privateFile, secretOf, vectorOf } from "../helpers.js";

/** Does to the token's one private key what an operator's own tool might. */
function onPrivateKey(statement: string) {
  const source = `const p = require("pkcs11js"), api = new p.PKCS11();
    api.load("${SOFTHSM_MODULE}"); api.C_Initialize();
    const session = api.C_OpenSession(api.C_GetSlotList(true)[0], p.CKF_SERIAL_SESSION | p.CKF_RW_SESSION);
    api.C_Login(session, p.CKU_USER, "${PIN}");
    api.C_FindObjectsInit(session, [{ type: p.CKA_CLASS, value: p.CKO_PRIVATE_KEY }]);
    const key = api.C_FindObjects(session);
    api.C_FindObjectsFinal(session);
    try { ${statement} } catch (error) { console.log(error.message); }
    api.C_Finalize();`;
  return execFileSync(process.execPath, ["--input-type=commonjs", "--eval", source], { encoding: "utf8" }).trim();
}

describeWith(["softhsm2-util"], "a key on a token", () => {
  it.each(TOKEN_ALGORITHMS)("is generated as %s, cannot be read out, and signs as nodes want", async (algorithm) => {
    const { home, config } = emptyToken();
    const publicKey = await generateOnToken(config, algorithm, { home });
    const reading = "api.C_GetAttributeValue(session, key, [{ type: p.CKA_VALUE }]);";
    expect(onPrivateKey(reading)).toBe("CKR_ATTRIBUTE_SENSITIVE");
    const key = await open({ ...config, algorithm });
    expect(key).toMatchObject({ publicKey, custody: "pkcs11" });
    // Half of a token's ECDSA signatures have a high s, and half need v = 1. verify is strict on both.
    const messages = [...Array.from({ length: 30 }, (_, length) => Buffer.alloc(length, 7)), Buffer.alloc(1 << 20)];
    const signatures = await Promise.all(messages.map((message) => key.sign(message)));
    for (const [index, message] of messages.entries()) {
      expect(await verify(publicKey, message, signatures[index])).toBe(true);
    }
    await key.close();
    expect(tokenProcesses()).toEqual([]);
  });

  it.each(TOKEN_ALGORITHMS)("is imported as %s, and stays the same key", async (algorithm) => {
    const { home, config } = emptyToken();
    const vector = vectorOf(algorithm);
    const privateKey = await readForeignKey(privateFile(vector.key_file), { warn() {} });
    expect(hex((await importOntoToken(config, privateKey, { home })).bytes)).toBe(vector.public_key);
    const [listed] = (await listToken(config, { home })).keys;
    expect([listed.label, hex(listed.publicKey.bytes), listed.extractable]).toEqual(["main", vector.public_key, false]);
    await expect(generateOnToken(config, algorithm, { home })).rejects.toThrow('already holds a key labelled "main"');
    expect((await listToken(config, { home })).keys).toEqual([listed]);
  });

  it("leaves nothing behind when an import fails its test signature", async () => {
    const { home, config } = emptyToken();
    const publicKey = { algorithm: "secp256k1", bytes: Buffer.from(vectorOf("secp256k1eth").public_key, "hex") };
    const mismatched = { algorithm: "secp256k1", secret: secretOf(vectorOf("secp256k1")), publicKey };
    await expect(importOntoToken(config, mismatched, { home })).rejects.toThrow("does not verify");
    expect((await generateOnToken(config, "ed25519", { home })).algorithm).toBe("ed25519");
  });

  it("fails at start if it may not sign", async () => {
    const { home, config } = emptyToken();
    await generateOnToken(config, "ed25519", { home });
    onPrivateKey("api.C_SetAttributeValue(session, key, [{ type: p.CKA_SIGN, value: false }]);");
    const message = expect.stringContaining("failed a test signature: CKR_KEY_FUNCTION_NOT_PERMITTED");
    expect(await failure(open(config))).toMatchObject({ exitCode: 78, message });
    expect(tokenProcesses()).toEqual([]);
  });

  it("is found by its token's label or serial number, among other tokens, with no PIN", async () => {
    const { home, config, serial } = emptyToken();
    const publicKey = await generateOnToken(config, "ed25519", { home });
    const read = (change) => readPublicKey({ ...config, pin_file: undefined, ...change }, { home, ask: expect.fail });
    addToken("other");
    expect(await read({})).toEqual(publicKey);
    addToken("validators");
    await expect(read({})).rejects.toThrow("several tokens match");
    expect(await read({ token: undefined, serial })).toEqual(publicKey);
  });

  it("gives exit code 1 for an absent token, and 78 for what a restart will not mend", async () => {
    const { home, config, pull } = emptyToken();
    await generateOnToken(config, "ed25519", { home });
    const expectFailure = async (change, exitCode, cause) =>
      expect(await failure(open({ ...config, ...change }))).toMatchObject({
        exitCode,
        message: expect.stringContaining(cause),
      });
    await expectFailure({ label: "other" }, 78, 'no private key labelled "other"');
    await expectFailure({ algorithm: "secp256k1" }, 78, "the key is ed25519, not secp256k1");
    await expectFailure({ module: join(home, "missing.so") }, 78, "cannot load the PKCS#11 module");
    pull();
    await expectFailure({}, 1, "not present");
  });

  it("keeps the PIN out of its process's arguments and environment, and that process out of core files", async () => {
    const { home, config } = emptyToken();
    await generateOnToken(config, "ed25519", { home });
    await open(config);
    const proc = (name) => readFileSync(`/proc/${tokenProcesses()[0]}/${name}`, "utf8");
    expect(proc("cmdline") + proc("environ")).not.toContain(PIN);
    expect(proc("coredump_filter")).toBe("00000000\n");
    expect(readFileSync("/proc/self/maps", "utf8")).not.toContain("pkcs11.node");
  });
});

it("uses file keys where pkcs11js is missing, and says what a token needs", async () => {
  const root = tempDir();
  cpSync(DIST, join(root, "dist"), { recursive: true });
  cpSync(join(DIST, "../package.json"), join(root, "package.json"));
  mkdirSync(join(root, "node_modules"));
  for (const name of readdirSync(join(DIST, "../node_modules")).filter((entry) => entry !== "pkcs11js")) {
    symlinkSync(join(DIST, "../node_modules", name), join(root, "node_modules", name));
  }
  const env = { ...process.env, NODE_PATH: "", PAWL_HOME: root };
  const generate = (...args) =>
    run(process.execPath, [join(root, "dist/cli/main.js"), "keys", "generate", ...args], { env });
  expect((await generate("--plaintext")).code).toBe(0);
  const onToken = await generate("other", "--module", SOFTHSM_MODULE, "--token", "validators");
  expect(onToken).toMatchObject({ code: 78, stderr: expect.stringContaining("needs the package pkcs11js") });
});

describe("a token's spelling of a public key", () => {
  const bytes = (text: string) => Buffer.from(text, "hex");

  it.each([
    ["ed25519", vectorOf("ed25519").public_key],
    ["ed25519", `041e${"11".repeat(30)}`],
    ["ed25519", `031e00${"11".repeat(29)}`],
    ["secp256k1", vectorOf("secp256k1").public_key],
    ["secp256k1", `043f${"11".repeat(63)}`],
  ])("is the same %s point raw or wrapped, even if it looks like DER: %s", (curve, point) => {
    const size = point.length / 2;
    for (const wrapper of ["", `04${size.toString(16)}`, `03${(size + 1).toString(16)}00`]) {
      expect(unwrapPoint(curve, bytes(wrapper + point))).toEqual(bytes(point));
    }
    expect(unwrapPoint(curve, bytes(`0520${point}`))).toBeUndefined();
    expect(unwrapPoint(curve, bytes(point.slice(2)))).toBeUndefined();
  });

  it("names the curve by object identifier or in words", () => {
    const named = (name: string) => Buffer.from([0x13, name.length, ...Buffer.from(name)]);
    const spellings = [bytes("06032b6570"), bytes("06092b06010401da470f01"), named("edwards25519"), named("Ed25519")];
    expect(spellings.map(curveOf)).toEqual(Array(4).fill("ed25519"));
    expect([bytes("06052b8104000a"), named("secp256k1")].map(curveOf)).toEqual(["secp256k1", "secp256k1"]);
    expect([bytes("06082a8648ce3d030107"), named("curve25519")].map(curveOf)).toEqual([undefined, undefined]);
  });
});
