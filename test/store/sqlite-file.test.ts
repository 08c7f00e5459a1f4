import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyTrail } from "../../src/ledger/audit.js";
import { Ledger } from "../../src/ledger/ledger.js";
import { createDatabase, MIGRATIONS, openDatabase } from "../../src/store/sqlite/file.js";
import { A, B, precommit, prevote } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { sqliteStore, testKey, testSigner } from "../support/signer.js";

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
    expect((await ledger.entries("", 100)).map(({ kind }) => kind)).toEqual([
      "init",
      "signed",
      "halt",
      "resume",
      "signed",
      "conflict",
    ]);
    expect(await verifyTrail(ledger, key.publicKey, "test-1")).toMatchObject({ signatures: 2, fault: undefined });
    const height = 2n ** 53n + 1n;
    expect([
      await outcome(precommit(height, A)),
      await outcome(precommit(height, B)),
      await outcome(prevote(height + 1n)),
    ]).toEqual(["repeated", "conflict", "signed"]);
    expect((await new Ledger(store, ledger.id.replace("test-1", "halted-1")).open()).halt).toEqual({
      reason: "a second signer",
      seen: { height: 9n, round: 1, step: 3 },
    });
  });

  it("migrates all the way or not at all, and is then too new for the release before", () => {
    const path = copyOf(1);
    const later = [...MIGRATIONS, "ALTER TABLE state ADD COLUMN note TEXT DEFAULT 'kept'"];
    expect(() => openDatabase(path, { migrations: [...later, "NONSENSE"] })).toThrow(/syntax error/);
    openDatabase(path).close();
    const db = openDatabase(path, { migrations: later });
    expect(db.prepare("SELECT note FROM state").pluck().all()).toEqual(["kept", "kept"]);
    db.close();
    expect(() => openDatabase(path)).toThrow(`schema version ${later.length}`);
  });
});
