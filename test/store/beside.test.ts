// Other processes beside a signer, on one SQLite database.
import { hash } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, it, onTestFinished } from "vitest";
import { Disk } from "../faults/disk.js";
import { A, B, CHAIN, prevote } from "../support/messages.js";
import { makeHome, outcomeOf, pawl } from "../support/pawl.js";
import { testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const READERS = [["state", "show"], ["state", "export"], ["audit", "list"], ["audit", "verify"], ["status"]];

async function signing(options = {}) {
  const home = await makeHome();
  const sign = (height, block = A) => outcomeOf(home.client().signVote(CHAIN, prevote(height, block)));
  return { home, sign, daemon: await home.start(options) };
}

/** Every file's content, but for the log's index, where readers too leave their marks. */
const filesOf = (home) =>
  readdirSync(home.dir, { recursive: true }).map((name) => [
    name,
    !name.endsWith("-shm") && statSync(home.path(name)).isFile() && hash("sha256", readFileSync(home.path(name))),
  ]);

function takeWriteLock(path: string) {
  const db = new Database(path).exec("BEGIN IMMEDIATE");
  onTestFinished(() => void db.close());
  return db;
}

describe("a verb that only reads", () => {
  it("needs no write lock beside a signer, nor does a second start", async () => {
    const { home, sign } = await signing();
    await sign(1);
    takeWriteLock(home.path("state.db"));
    const results = await Promise.all([...READERS, ["doctor"], ["start"]].map((verb) => home.run(...verb)));
    expect(results.map(({ stdout, stderr }) => stdout + stderr).join()).not.toContain("locked");
    expect(results.map(({ code }) => code)).toEqual([...READERS.map(() => 0), 0, 1]);
    expect(results.at(-1).stderr).toContain("another signer");
  });

  it.each(["SIGTERM", "SIGKILL"])("leaves the home as %s left it", async (signal) => {
    const { home, sign, daemon } = await signing();
    await sign(1);
    await daemon.stop(signal);
    rmSync(home.path("seen"), { recursive: true });
    const before = filesOf(home);
    for (const verb of READERS) expect((await home.run(...verb)).stdout).not.toBe("");
    expect(filesOf(home)).toEqual(before);
  });
});

describeWith(["cc"], "a signature that a kill left unsynced", () => {
  it("outlasts a power cut once a reader has shown it", async () => {
    const home = await makeHome();
    const disk = new Disk(home.dir);
    const daemon = await home.start({ env: disk.env });
    disk.fail("sync", "kill");
    await expect(home.client().signVote(CHAIN, prevote(7))).rejects.toThrow();
    await daemon.exited;
    const exported = async (options = {}) => (await pawl(["state", "export", "--home", home.dir], options)).stdout;
    const shown = await exported({ env: disk.env });
    expect(JSON.parse(shown)).toMatchObject({ height: "7", signature: expect.any(String) });
    disk.cutPower("all", () => 0);
    expect(await exported()).toBe(shown);
  });
});

it("a vote waits for another writer's commit, and the process does not", async () => {
  const { store, outcome, ledger } = await testSigner();
  const writer = takeWriteLock(store.location);
  const vote = outcome(prevote(1));
  // Only a turn of this process's event loop can end the other commit.
  await new Promise(setImmediate);
  expect(await store.read(ledger.trail.id)).toContain('"init"');
  writer.exec("COMMIT");
  expect(await vote).toBe("signed");
});

it.each(["SIGTERM", "SIGKILL"])("the log's index may be removed under a signer that ends by %s", async (signal) => {
  const { home, sign, daemon } = await signing();
  const raiseUnseen = async (height) => {
    daemon.child.kill("SIGSTOP");
    rmSync(home.path("state.db-shm"));
    await home.ok("state", "raise", "--height", `${height}`);
    daemon.child.kill("SIGCONT");
  };
  await sign(1);
  await raiseUnseen(5);
  expect([await sign(5), await sign(6)]).toEqual(["stale", "signed"]);
  if (signal === "SIGTERM") await raiseUnseen(9);
  await daemon.stop(signal);
  rmSync(home.path("seen"), { recursive: true });
  await home.start();
  expect(await sign(signal === "SIGTERM" ? 9 : 6, B)).toBe(signal === "SIGTERM" ? "stale" : "conflict");
  await home.ok("audit", "verify");
});
