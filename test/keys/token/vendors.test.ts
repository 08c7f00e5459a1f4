import { cpSync, existsSync, readdirSync, renameSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { readForeignKey } from "../../../src/keys/key-file.js";
import { verify, verifyDigest } from "../../../src/keys/public-key.js";
import {
  generateOnToken,
  importOntoToken,
  listToken,
  proveTokenKey,
  readTokenPublicKey,
} from "../../../src/keys/token/access.js";
import { Home } from "../../support/pawl.js";
import { run, tempDir, until } from "../../support/process.js";
import { PIN } from "../../support/softhsm.js";
import { describeWith } from "../../support/tools.js";
import { failure, hex, open, privateFile, vectorOf } from "../helpers.js";
import { ROOT, VENDORS, vendorToken } from "./vendors.js";

const MESSAGE = Buffer.from("a vote");
const signs = async (key) => verify(key.publicKey, MESSAGE, await key.sign(MESSAGE));
const vectorKey = (algorithm: string) => readForeignKey(privateFile(vectorOf(algorithm).key_file), { warn() {} });
const labelled = (config, label: string) => ({ ...config, name: label, label, id: undefined });

async function tokenWithKey(vendor: string) {
  const token = vendorToken(vendor);
  await generateOnToken(token.config, "ed25519", token);
  return token;
}

describeWith(["softhsm2-util", "cc"], "a vendor's module", () => {
  it.each(VENDORS)("as strict as %s's generates, imports and signs, with the config in hsm/", async (vendor) => {
    const { home, config, sessions } = await tokenWithKey(vendor);
    const key = await open(config, { home });
    expect(await signs(key)).toBe(true);
    expect(await readTokenPublicKey(config, { home })).toEqual(key.publicKey);
    await key.close();
    const imported = await importOntoToken(labelled(config, "imported"), await vectorKey("ed25519"), { home });
    expect(hex(imported.bytes)).toBe(vectorOf("ed25519").public_key);
    expect(sessions()).toBe(0);
  });

  it("signs digests with a secp256k1 key", async () => {
    const { home, config } = vendorToken("yubihsm");
    await importOntoToken(config, await vectorKey("secp256k1"), { home });
    const key = await open(config, { home });
    // Half of a token's signatures have a high s, which verifyDigest refuses.
    for (let fill = 1; fill <= 12; fill++) {
      const digest = Buffer.alloc(32, fill);
      expect(await verifyDigest(key.publicKey, digest, await key.signDigest(digest))).toBe(true);
    }
  });

  it("that cannot make a key as asked says why, and keeps no part of it", async () => {
    const { home, config, set } = vendorToken("nethsm");
    const extractable = await failure(generateOnToken(config, "ed25519", { home, extractable: true }));
    expect(extractable.message).toContain("lets no key be extracted");
    set("full");
    const full = await failure(importOntoToken(config, await vectorKey("ed25519"), { home }));
    expect(full.message).toContain("CKR_DEVICE_MEMORY (0x31) from C_CreateObject");
    set("no-ed25519");
    expect((await failure(generateOnToken(config, "ed25519", { home }))).hint).toContain("offers no mechanism");
    expect((await listToken(config, { home })).keys).toEqual([]);
  });

  it("that makes a key and reports a failure is not asked for a second", async () => {
    const { home, config, set } = vendorToken("nshield");
    set("lost-reply");
    await expect(generateOnToken(config, "ed25519", { home })).rejects.toThrow("it made a key");
    expect((await listToken(config, { home })).keys).toHaveLength(1);
  });

  it("may take 20 seconds to start, but no longer than setup_timeout_ms", async () => {
    const { home, config, set, unset } = vendorToken("luna");
    set("silent-member");
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const patient = listToken({ ...config, timeout_ms: undefined, setup_timeout_ms: undefined }, { home });
    const hasty = failure(listToken({ ...config, setup_timeout_ms: 19_000 }, { home }));
    vi.advanceTimersByTime(21_000);
    vi.useRealTimers();
    unset("silent-member");
    expect((await hasty).message).toContain("no answer within 19000 ms");
    expect((await patient).keys).toEqual([]);
  });
});

describeWith(["softhsm2-util", "cc"], "a YubiHSM", () => {
  it("has keys with only an ID, which can be backed up only if they were made so", async () => {
    const { home, config } = vendorToken("yubihsm");
    const token = ["--module", config.module, "--token", "YubiHSM", "--pin-file", config.pin_file];
    const cli = new Home(home);
    const sealed = await cli.run("keys", "generate", "a", ...token, "--id", "0x000B", "--json");
    const wrappable = await cli.run("keys", "generate", "b", ...token, "--id", "000c", "--extractable", "--json");
    expect(sealed.stderr).toMatch(/can never be backed up.*--extractable/);
    expect(wrappable.stderr).toContain("Back it up now");
    const [a, b] = [sealed, wrappable].map(({ stdout }) => JSON.parse(stdout));
    expect(a.toml).toContain('id = "000b"');
    expect((await cli.json("keys", "list", ...token)).tokens[0].keys).toMatchObject([
      { label: "", id: "000b", address: a.address, extractable: false },
      { label: "", id: "000c", address: b.address, extractable: true },
    ]);
    const again = generateOnToken({ ...config, label: "new", id: "000b" }, "ed25519", { home });
    await expect(again).rejects.toThrow("already holds a key with the ID 000b");
  });

  it("reads its config in the home, or where a variable names it from Pawl's own folder", async () => {
    const { home, config } = vendorToken("yubihsm");
    const elsewhere = join(home, "elsewhere.conf");
    renameSync(join(home, "yubihsm_pkcs11.conf"), elsewhere);
    const { message, hint } = await failure(listToken(config, { home }));
    expect(message).toContain("CKR_FUNCTION_FAILED (0x6) from C_Initialize");
    expect(hint).toContain(home);
    vi.stubEnv("YUBIHSM_PKCS11_CONF", relative(".", elsewhere));
    expect((await listToken(config, { home, folder: join(home, "tokens") })).serial).toBe("07550140");
  });

  it("gets its session back after a message that is too long, and a signature that is too slow", async () => {
    const { home, config, set, unset, sessions } = await tokenWithKey("yubihsm");
    const key = await open({ ...config, timeout_ms: 1_000 }, { home });
    await expect(key.sign(Buffer.alloc(2_100))).rejects.toThrow("2100 bytes: CKR_DATA_LEN_RANGE (0x21) from C_Sign");
    set("busy");
    await expect(key.sign(MESSAGE)).rejects.toThrow("no answer within");
    unset("busy");
    await until("a signature", () => signs(key));
    expect(sessions()).toBe(1);
  });

  it("keeps a healthy key signing through 100 verbs and three failing keys, and has every session back", async () => {
    const { home, config, set, count, sessions } = await tokenWithKey("yubihsm");
    const healthy = await open(config, { home });
    const failing = [];
    for (const label of ["failing-1", "failing-2", "failing-3"]) {
      await generateOnToken(labelled(config, label), "ed25519", { home });
      failing.push(await open(labelled(config, label), { home }));
    }
    set("failing");
    for (const key of failing)
      await expect(key.sign(MESSAGE)).rejects.toThrow("CKR_VENDOR_DEFINED (0x80000BAD) from C_SignInit");

    // What "keys list", "keys show", "doctor" and a refused "keys generate" each do on the token.
    const verbs = [
      () => listToken(config, { home }),
      () => readTokenPublicKey(config, { home }),
      () => proveTokenKey(config, { home }),
      () => expect(generateOnToken(config, "ed25519", { home })).rejects.toThrow("already holds"),
    ];
    for (let round = 0; round < 25; round++) {
      await Promise.all(verbs.map((verb) => verb()));
      expect(await signs(healthy)).toBe(true);
    }
    await until("the failing keys to log in more often than there are sessions", () => count("a failure") > 6 + 16);
    await Promise.all(failing.map((key) => key.close()));
    await until("the healthy key's session to be the only one", () => sessions() === 1);
    expect(await signs(healthy)).toBe(true);
    await healthy.close();
    expect(sessions()).toBe(0);
  });
});

describeWith(["softhsm2-util", "cc"], "a login", () => {
  it.each([
    ["yubihsm", "000ashort", "CKR_ARGUMENTS_BAD (0x7)"],
    ["yubihsm", `0009${PIN}`, "CKR_OBJECT_HANDLE_INVALID (0x82)"],
    ["nethsm", "wrong-password", "CKR_USER_TYPE_INVALID (0x103)"],
    ["luna", "wrong-password", "CKR_VENDOR_DEFINED (0x80000A01)"],
  ])("that %s refuses for the PIN %s is named as such, and tried once", async (vendor, pin, code) => {
    const { home, config, set, count } = vendorToken(vendor);
    set("own-codes");
    privateFile(pin, config.pin_file);
    const { message, exitCode } = await failure(listToken(config, { home }));
    expect(message).toContain(`the login failed: ${code} from C_Login`);
    expect(exitCode).toBe(78);
    await expect(listToken(config, { home })).rejects.toThrow("will not try it again");
    expect(count("C_Login")).toBe(1);
  });

  it.each([
    ["locked", "its PIN is locked", 0],
    ["final-try", "one more wrong PIN will lock it", 0],
    ["unplugged", "the login failed: CKR_DEVICE_REMOVED (0x32) from C_Login", 1],
  ])("on a token that is %s fails, and works once that is over", async (condition, cause, logins) => {
    const { home, config, set, unset, count } = vendorToken("nshield");
    set(condition);
    await expect(listToken(config, { home })).rejects.toThrow(cause);
    expect(count("C_Login")).toBe(logins);
    unset(condition);
    expect((await listToken(config, { home })).keys).toEqual([]);
  });

  it("uses a PIN pad unless a PIN is set, and does not repeat what the pad refused", async () => {
    const { home, config, set, count } = await tokenWithKey("luna");
    const atPad = () => open({ ...config, pin_file: undefined }, { home, ask: expect.fail });
    set("pin-pad");
    expect(await signs(await atPad())).toBe(true);
    set("mistyped");
    expect(await signs(await open(config, { home }))).toBe(true);
    await expect(atPad()).rejects.toThrow("refused the PIN from its PIN pad");
    const logins = count("C_Login");
    await expect(atPad()).rejects.toThrow("will not try it again");
    expect(count("C_Login")).toBe(logins);
  });
});

describeWith(["systemd-analyze"], "the drop-ins in hsm/", () => {
  it("are one for each vendor, and systemd finds no fault in them", async () => {
    const unit = join(tempDir(), "pawl.service");
    cpSync(join(ROOT, "systemd/pawl.service"), unit);
    const vendors = readdirSync(join(ROOT, "hsm")).filter((name) => existsSync(join(ROOT, "hsm", name, "pawl.toml")));
    expect(vendors).toEqual(VENDORS.toSorted());
    for (const name of vendors) cpSync(join(ROOT, "hsm", name, `${name}.conf`), join(`${unit}.d`, `${name}.conf`));
    const verified = await run("systemd-analyze", ["verify", "--recursive-errors=no", unit]);
    expect(verified).toEqual({ code: 0, stdout: "", stderr: "" });
  });
});
