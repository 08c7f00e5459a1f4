import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { PawlError, SetupError } from "../../../src/common/errors.js";
import { readPublicKey } from "../../../src/keys/open.js";
import { AccessDenied } from "../../../src/keys/outside/holder.js";
import { openOutsideKey } from "../../../src/keys/outside/outside-key.js";
import { KeyRecord } from "../../../src/keys/outside/record.js";
import { tempDir, until } from "../../support/process.js";
import { failure, privateFile, SAVED_AS } from "../helpers.js";

const CONFIG = { kind: "token", name: "main", module: "/absent.so", token: "validators", label: "main" };
const [OURS, OTHER] = [1, 2].map((fill) => ({ algorithm: "ed25519", bytes: Buffer.alloc(32, fill) }));
const log = { info() {}, error() {} };

/** A holder whose `state` is the key that it holds, or the error that reaching it gives. */
function setUp(stateless = false) {
  const home = tempDir();
  const holder = {
    custody: "pkcs11",
    subject: "the holder",
    stateless,
    state: OURS,
    lose: undefined,
    reach: async () => (holder.state instanceof Error ? Promise.reject(holder.state) : holder.state),
    lost: () => new Promise((resolve) => (holder.lose = resolve)),
    sign: async () => "signature",
    close: async () => {},
  };
  const open = async (config = {}, options = {}) => {
    const key = await openOutsideKey({ ...CONFIG, ...config }, holder, { home, log, ...options });
    onTestFinished(() => key.close());
    return key;
  };
  return { home, holder, open };
}

it.each([new PawlError("it is away"), new AccessDenied("it is away")])(
  "opens during an outage once the key is on record, and heals: %o",
  async (outage) => {
    const { home, holder, open } = setUp();
    holder.state = outage;
    expect(await failure(open())).toBe(outage);
    holder.state = OURS;
    await open();
    holder.state = outage;
    expect(await readPublicKey(CONFIG, { home })).toEqual(OURS);
    expect(await failure(open({}, { trial: true }))).toBe(outage);
    const key = await open();
    expect([key.publicKey, key.problem()]).toEqual([OURS, "it is away"]);
    await expect(key.sign(Buffer.of(1))).rejects.toThrow("it is away");
    holder.state = OURS;
    expect(await until("a signature", () => key.sign(Buffer.of(1)))).toBe("signature");
  },
);

it("fails the open on a fault that only the operator can mend, and records nothing in a trial", async () => {
  const { home, holder, open } = setUp();
  await open({}, { trial: true });
  expect(existsSync(join(home, "public-keys"))).toBe(false);
  await open();
  holder.state = new SetupError("wrong PIN");
  expect(await failure(open())).toBe(holder.state);
});

it("refuses another key in the same place, whatever the table's name, until the record is removed", async () => {
  const { holder, open } = setUp();
  await open();
  holder.state = OTHER;
  const error = await failure(open({ name: "renamed", pin_file: "new", timeout_ms: 500 }));
  expect(error).toMatchObject({ exitCode: 78, message: expect.stringContaining("is now another key") });
  expect((await open({ label: "next" })).publicKey).toEqual(OTHER);
  rmSync(/rm (\S+)$/.exec(error.hint)[1]);
  expect((await open()).publicKey).toEqual(OTHER);
});

it("asks a service during an outage, but not while it holds another key", async () => {
  const { holder, open } = setUp(true);
  const key = await open();
  holder.state = new PawlError("it is away");
  holder.lose(holder.state);
  await until("the problem", () => key.problem());
  expect(await key.sign(Buffer.of(1))).toBe("signature");
  holder.state = OTHER;
  await until("the swap to show", () => key.problem().includes("another key"));
  await expect(key.sign(Buffer.of(1))).rejects.toThrow("another key");
});

it("reads a record of version 1 under its name, however it was saved, and refuses a damaged one", () => {
  const record = new KeyRecord(tempDir(), CONFIG);
  const text = readFileSync(new URL("../../fixtures/public-key-v1.json", import.meta.url), "utf8");
  record.write(OURS);
  expect(record.path).toMatch(/public-keys\/1d6c353e671aa410\.json$/);
  for (const save of Object.values(SAVED_AS)) {
    privateFile(save(text), record.path);
    expect(record.read()).toEqual(OURS);
  }
  for (const damaged of ["", text.slice(0, -9), text.replace("AQEB", "AQEC"), text.replace(": 1,", ": 2,")]) {
    writeFileSync(record.path, damaged);
    expect(() => record.read()).toThrow("is damaged or from a later release");
  }
});
