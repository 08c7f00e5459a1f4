import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { planMigration } from "../../src/home/migrate/plan.js";
import { secp256k1 } from "../../src/keys/algorithms/secp256k1.js";
import { verify } from "../../src/keys/public-key.js";
import { generateOnToken } from "../../src/keys/token/access.js";
import { hex, open, privateFile, vectorOf } from "../keys/helpers.js";
import { vendorToken } from "../keys/token/vendors.js";
import { startAwsEmulator } from "../support/key-services.js";
import { CHAIN } from "../support/messages.js";
import { Home } from "../support/pawl.js";
import { tempDir } from "../support/process.js";
import { emptyToken, PIN, SOFTHSM_MODULE } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { base64, tmkmsState, writeTree } from "./sources.js";

const newHome = () => new Home(join(tempDir(), "home"));
const NODE = "tcp://127.0.0.1:26700";
const FLOOR = { height: "9", round: 0, step: 2 };

/** Opens each key of a home as "pawl start" does, and gives the public keys that signed. */
async function signingKeys({ dir }: Home) {
  const signed = [];
  for (const config of loadConfig(dir).keys) {
    const key = await open({ ...config, timeout_ms: 30_000 }, { home: dir });
    const message = Buffer.from("a vote");
    if (await verify(key.publicKey, message, await key.sign(message))) signed.push(hex(key.publicKey.bytes));
  }
  return signed;
}

/** A tmkms.toml whose chains have these providers, a node each, and one state. */
function tmkms(chains: string[], providers, files = {}) {
  const validator = chains.map((chain_id, index) => ({ chain_id, addr: `tcp://127.0.0.1:${26_700 + index}` }));
  const chain = chains.map((id) => ({ id, state_file: "state.json" }));
  return writeTree({ "tmkms.toml": { chain, providers, validator }, "state.json": tmkmsState(), ...files });
}

it("takes a tmkms account key for a secp256k1 validator's only where tmkms votes with it", async () => {
  const secret = secp256k1.generate();
  const softsign = [{ chain_ids: ["band-1", "ledger-1"], key_type: "account", path: "account.key" }];
  const providers = { softsign, ledgertm: [{ chain_ids: ["ledger-1"] }] };
  const { validators } = await planMigration([
    tmkms(["band-1", "ledger-1"], providers, { "account.key": base64(secret) }),
  ]);
  expect(validators.map(({ name, key }) => [name, key.publicKey.algorithm, hex(key.publicKey.bytes)])).toEqual([
    ["band-1", "secp256k1", hex(secp256k1.publicKeyOf(secret))],
  ]);
});

describeWith(["softhsm2-util", "cc"], "pawl migrate, with keys on a token,", () => {
  // The stand-in reads no address from its config, and connects to nothing.
  const yubihsm = (auth, keys, adapter = { type: "usb" }) => [{ adapter, auth, keys, serial_number: "0007550140" }];

  it("carries tmkms's YubiHSM keys over with their nodes, state and password", async () => {
    const token = vendorToken("yubihsm");
    const hub = await generateOnToken({ ...token.config, id: "0001" }, "ed25519", token);
    const band = await generateOnToken({ ...token.config, id: "012c" }, "secp256k1", token);
    const keys = [
      { chain_ids: ["hub-1", "hub-2"], key: 1 },
      { chain_ids: ["band-1"], key: 300, type: "account" },
    ];
    const device = yubihsm({ key: 10, password_file: "password" }, keys, { type: "http", addr: "tcp://127.0.0.1:9" });
    const source = tmkms(["hub-1", "hub-2", "band-1"], { yubihsm: device }, { password: `${PIN} \n` });
    const home = newHome();
    const migrate = (...args) => home.run("migrate", source, "--module", token.config.module, "--json", ...args);
    expect((await migrate("--dry-run")).code).toBe(0);
    expect(existsSync(home.dir)).toBe(false);

    const { code, stdout, stderr } = await migrate();
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout).validators).toMatchObject(
      [hub, hub, band].map((key, index) => ({
        base64: base64(key.bytes),
        position: "1234/2/precommit",
        nodes: [`tcp://127.0.0.1:${26_700 + index}`],
      })),
    );
    expect(stdout + stderr + readFileSync(home.path("pawl.toml"), "utf8")).not.toContain(PIN);
    expect(statSync(home.path("keys/pin")).mode & 0o777).toBe(0o600);
    expect(readFileSync(home.path("yubihsm_pkcs11.conf"), "utf8")).toBe("connector = http://127.0.0.1:9\n");
    expect(token.sessions()).toBe(0);
    // The public keys are on record, so the state can be read with the device away.
    token.set("unplugged");
    expect(await home.ok("state", "show", "--validator", "band-1")).toContain("1234");
    token.unset("unplugged");
    expect(await signingKeys(home)).toEqual([hex(hub.bytes), hex(band.bytes)]);
  });

  it("tries tmkms's password once, and makes no home if it is wrong", async () => {
    const token = vendorToken("yubihsm");
    const device = yubihsm({ key: 10, password: "not-the-password" }, [{ chain_ids: [CHAIN], key: 1 }]);
    const [source, home] = [tmkms([CHAIN], { yubihsm: device }), newHome()];
    for (const cause of ["the login failed", "will not try it again"]) {
      const { code, stderr } = await home.run("migrate", source, "--module", token.config.module);
      expect([code, stderr]).toEqual([78, expect.stringContaining(cause)]);
      expect(stderr).not.toContain("not-the-password");
    }
    expect(token.count("C_Login")).toBe(1);
    expect(existsSync(home.path("pawl.toml"))).toBe(false);
  });

  it("carries cosmos/kms's keys over, by label, slot or ID, and leaves out one that it cannot reach", async () => {
    const token = emptyToken();
    const first = await generateOnToken(token.config, "ed25519", token);
    const second = await generateOnToken({ ...token.config, label: undefined, id: "0a0b" }, "ed25519", token);
    const pkcs11 = (chain: string, table) => ({
      chain_ids: [chain],
      backend: "pkcs11",
      module: SOFTHSM_MODULE,
      ...table,
    });
    // SoftHSM numbers a slot by the last 31 bits of its token's serial number.
    const slot = Number.parseInt(token.serial.slice(-8), 16) & 0x7fffffff;
    const chains = ["a-1", "b-1", "c-1"];
    vi.stubEnv("TOKEN_PIN", PIN);
    const source = writeTree({
      "kms.yaml": {
        chains: chains.map((id) => ({ id, state_file: "state.json" })),
        keys: [
          pkcs11("a-1", { token_label: "validators", key_label: "main", pin: PIN }),
          pkcs11("b-1", { slot, key_id: "0A0B", pin_env: "TOKEN_PIN" }),
          pkcs11("c-1", { token_label: "absent", key_label: "main", pin: PIN }),
        ],
        validators: [{ chain_id: "a-1", addr: NODE }],
      },
      "state.json": FLOOR,
    });
    const home = newHome();
    const { validators, not_carried_over } = await home.json("migrate", source);
    expect(validators).toMatchObject([
      { base64: base64(first.bytes), position: "9/0/prevote", nodes: [NODE] },
      { base64: base64(second.bytes) },
    ]);
    expect(not_carried_over).toEqual([expect.stringMatching(/^chain c-1: .* it is not present/)]);
    expect(home.config.key).toEqual({
      main: expect.objectContaining({ label: "main", pin_file: "keys/pin" }),
      "key-2": { module: SOFTHSM_MODULE, token: "validators", serial: token.serial, id: "0A0B", algorithm: "ed25519" },
    });
  });
});

describeWith(["ministack"], "pawl migrate, with a key in the emulator of AWS KMS,", () => {
  it("carries cosmos/kms's key over with its node and state", async () => {
    const { kms, table } = await startAwsEmulator();
    const { KeyId } = (await kms.createKey({ KeySpec: "ECC_SECG_P256K1", KeyUsage: "SIGN_VERIFY" })).KeyMetadata;
    const source = writeTree({
      "kms.yaml": {
        chains: [{ id: CHAIN, state_file: "state.json" }],
        keys: [{ chain_ids: [CHAIN], backend: "awskms", algorithm: "secp256k1", key_id: KeyId, profile: "", ...table }],
        validators: [{ chain_id: CHAIN, addr: NODE }],
      },
      "state.json": FLOOR,
    });
    const home = newHome();
    const [validator] = (await home.json("migrate", source)).validators;
    expect(validator).toMatchObject({ algorithm: "secp256k1", position: "9/0/prevote", nodes: [NODE] });
    expect(await signingKeys(home)).toEqual([validator.hex.toLowerCase()]);
  });
});

describeWith(["softhsm2-util"], "pawl init, with a token,", () => {
  const init = (home: Home, { config }, ...args: string[]) =>
    home.run(
      "init",
      "--chain",
      CHAIN,
      "--node",
      NODE,
      "--module",
      config.module,
      "--token",
      config.token,
      "--pin-file",
      config.pin_file,
      ...args,
    );

  it("makes a new key there, and takes an existing one only with its state", async () => {
    const [token, first, second] = [emptyToken(), newHome(), newHome()];
    const made = await init(first, token);
    expect([made.code, made.stderr]).toEqual([0, expect.stringContaining("can never be backed up")]);
    const again = await init(second, token);
    expect([again.code, again.stderr]).toEqual([1, expect.stringMatching(/already holds a key.*--state FILE/s)]);
    const mistyped = await init(second, token, "--label", "mian", "--fresh");
    expect([mistyped.code, mistyped.stderr]).toEqual([78, expect.stringContaining('no private key labelled "mian"')]);
    expect(existsSync(second.dir)).toBe(false);

    expect(
      (await init(second, token, "--state", join(writeTree({ "state.json": FLOOR }), "state.json"))).stdout,
    ).toContain("9/0/prevote");
    const keys = await signingKeys(first);
    expect(keys).toHaveLength(1);
    expect(await signingKeys(second)).toEqual(keys);
  });

  it("moves a key file onto it, and keeps no copy in the home", async () => {
    const [token, home, vector] = [emptyToken(), newHome(), vectorOf("secp256k1")];
    const { code, stderr } = await init(home, token, "--key", privateFile(vector.key_file), "--fresh");
    expect(code, stderr).toBe(0);
    expect(existsSync(home.path("keys/main.json"))).toBe(false);
    expect(await signingKeys(home)).toEqual([vector.public_key]);
  });
});
