import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { lockHome } from "../../src/home/lock.js";
import { createDatabase, MIGRATIONS, openDatabase } from "../../src/store/sqlite/file.js";
import { A, B, precommit, prevote } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { auditOf, ledgerOn, sqliteStore, testKey, testSigner } from "../support/signer.js";

const fixtures = new URL("../fixtures/", import.meta.url);
const { keys } = JSON.parse(readFileSync(new URL("../vectors/keys.json", import.meta.url), "utf8"));

function copyOf(version) {
  const path = join(tempDir(), "state.db");
  copyFileSync(new URL(`state-v${version}.db`, fixtures), path);
  return path;
}

describe("the state database", () => {
  it("syncs every commit", () => {
    const path = join(tempDir(), "state.db");
    createDatabase(path);
    const db = openDatabase(path);
    expect(["synchronous", "journal_mode", "application_id"].map((name) => db.pragma(name, { simple: true }))).toEqual([
      2,
      "wal",
      0x5061776c,
    ]);
    db.close();
    expect(readdirSync(join(path, ".."))).toEqual(["state.db"]);
  });

  it.each(MIGRATIONS.map((_, index) => index + 1))("opens the fixture of version %i whole", async (version) => {
    const key = testKey(Buffer.from(keys[0].key_file.priv_key.value, "base64"));
    const { ledger, outcome, store } = await testSigner({ key, store: sqliteStore(copyOf(version)) });
    expect((await ledger.trail.entries("", 100)).map(({ kind }) => kind)).toEqual([
      "init",
      "signed",
      "halt",
      "resume",
      "signed",
      "conflict",
    ]);
    expect(await auditOf(ledger.trail, key.publicKey, "test-1")).toMatchObject({ signatures: 2, fault: undefined });
    const height = 2n ** 53n + 1n;
    expect([
      await outcome(precommit(height, A)),
      await outcome(precommit(height, B)),
      await outcome(prevote(height + 1n)),
    ]).toEqual(["repeated", "conflict", "signed"]);
    expect((await ledgerOn(store, ledger.trail.id.replace("test-1", "halted-1")).open()).standing).toEqual({
      name: "halted",
      reason: "a second signer",
      seen: [9n, 1n, 3n],
    });
  });

  it("is migrated only under the home's lock, and never by a reader", () => {
    const path = copyOf(MIGRATIONS.length);
    const migrations = [...MIGRATIONS, "CREATE TABLE later (note TEXT)"];
    const lock = () => lockHome(dirname(path));
    const versionAfter = (access) => {
      const db = openDatabase(path, { migrations, ...access });
      const version = db.pragma("user_version", { simple: true });
      db.close();
      return version;
    };
    const unlock = lock();
    expect(() => versionAfter({ lock })).toThrow("another signer");
    unlock();
    expect(() => versionAfter({})).toThrow("an earlier release's schema");
    expect(versionAfter({ readOnly: true, lock })).toBe(MIGRATIONS.length);
    expect(versionAfter({ lock })).toBe(migrations.length);
    lock()();
  });

  it("migrates all the way or not at all, and is then too new for the release before", () => {
    const path = copyOf(1);
    const later = [...MIGRATIONS, "ALTER TABLE state ADD COLUMN note TEXT DEFAULT 'kept'"];
    expect(() => openDatabase(path, { serving: true, migrations: [...later, "NONSENSE"] })).toThrow(/syntax error/);
    openDatabase(path).close();
    const db = openDatabase(path, { serving: true, migrations: later });
    expect(db.prepare("SELECT note FROM state").pluck().all()).toEqual(["kept", "kept"]);
    db.close();
    expect(() => openDatabase(path)).toThrow(`schema version ${later.length}`);
  });
});
