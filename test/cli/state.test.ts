import { randomBytes } from "node:crypto";
import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { age } from "../home/sources.js";
import { A, B, CHAIN, precommit, prevote, proposal, time } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";

function sql(path, statement) {
  const db = new Database(path);
  db.exec(statement);
  db.close();
}

/** Runs the daemon for these votes, and gives what became of each. */
async function session(home, votes, chain = CHAIN) {
  const [daemon, client] = [await home.start(), home.client()];
  const outcomes = [];
  for (const vote of votes) outcomes.push(await outcomeOf(client.signVote(chain, vote)));
  await daemon.stop();
  return outcomes;
}

describe("state that cannot be trusted", () => {
  it.each([
    ["a signature", (home) => session(home, [prevote(5)]), "lacks 5/0/prevote"],
    ["a hand-over", (home) => home.ok("handover", "--to", "node"), "lacks the hand-over at"],
  ])("is not shown as sound when a restore has undone %s", async (_, goOn, loss) => {
    const home = await makeHome();
    copyFileSync(home.path("state.db"), home.path("backup"));
    await goOn(home);
    expect((await home.json("state", "show"))[0]).not.toHaveProperty("rollback");
    renameSync(home.path("backup"), home.path("state.db"));
    expect((await home.json("state", "show"))[0].rollback).toContain(loss);
    expect(await home.ok("state", "show")).toMatch(new RegExp(`${CHAIN} cannot sign: .*${loss}`));
  });

  it.each([
    ["missing", (path) => rmSync(path), /is missing/],
    ["empty", (path) => truncateSync(path, 0), /is empty/],
    ["cut in half", (path) => truncateSync(path, statSync(path).size / 2), /malformed|integrity|truncated/],
    ["one byte short", (path) => truncateSync(path, statSync(path).size - 1), /malformed|integrity|truncated/],
    ["garbage", (path) => writeFileSync(path, randomBytes(16_384)), /not a database/],
    ["another program's", (path) => [rmSync(path), sql(path, "CREATE TABLE state (x)")], /not a Pawl state database/],
    ["without its tables", (path) => sql(path, "DROP TABLE audit"), /no such table/],
    ["without this validator", (path) => sql(path, "DELETE FROM state"), /has no sign state for [0-9A-F]{40}\/test-1/],
    [
      "changed by hand",
      (path) => sql(path, `UPDATE audit SET entry = replace(entry, '"round":0', '"round":1')`),
      /does not match/,
    ],
  ])("%s: no start, no change, and the way out", async (_, damage, cause) => {
    const home = await makeHome();
    const path = home.path("state.db");
    damage(path);
    const snapshot = () => [
      readdirSync(home.dir).filter((file) => file.startsWith("state.db")),
      existsSync(path) && readFileSync(path).subarray(100),
    ];
    const before = snapshot();
    const { code, stderr } = await home.run("start");
    expect(code).toBe(78);
    expect(stderr).toMatch(cause);
    expect(stderr).toMatch(/pawl state import FILE.*pawl state init --height H/);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(snapshot()).toEqual(before);
  });

  it("refuses a newer schema", async () => {
    const home = await makeHome();
    sql(home.path("state.db"), "PRAGMA user_version = 99");
    expect(await home.run("start")).toMatchObject({
      code: 78,
      stderr: expect.stringMatching(/schema version 99.*\n.*newer Pawl/),
    });
  });

  it("makes no new database beside the log of a lost one", async () => {
    const home = await makeHome();
    await (await home.start()).stop("SIGKILL");
    rmSync(home.path("state.db"));
    expect(await home.run("state", "init")).toMatchObject({
      code: 78,
      stderr: expect.stringContaining("state.db-wal is still there"),
    });
  });

  it("signs again after the recovery that it names", async () => {
    const home = await makeHome();
    await session(home, [prevote(10)]);
    rmSync(home.path("state.db"));
    await home.ok("state", "init", "--height", "12");
    expect(await session(home, [prevote(10, B), prevote(12), prevote(13)])).toEqual(["stale", "stale", "signed"]);
  });

  it("halts on a database restored from a copy, even with no RPC, until it is resumed", async () => {
    const home = await makeHome();
    await session(home, [prevote(10)]);
    copyFileSync(home.path("state.db"), home.path("backup"));
    await session(home, [prevote(20, A)]);
    renameSync(home.path("backup"), home.path("state.db"));
    expect((await home.json("doctor")).find(({ check }) => check.startsWith("state of"))).toMatchObject({
      level: "fail",
    });
    expect(JSON.parse(await home.ok("state", "export"))).toEqual({ height: "20", round: 2 ** 31 - 1, step: 3 });

    const [daemon, client] = [await home.start(), home.client()];
    expect((await daemon.logged("halted; see docs/recovery.md")).reason).toMatch(
      /rolled back: it is at 10\/0\/prevote, and lacks 20\/0\/prevote/,
    );
    expect(await outcomeOf(client.signVote(CHAIN, prevote(20, B)))).toBe("halted");
    await home.ok("resume");
    expect(await outcomeOf(client.signVote(CHAIN, precommit(20, B)))).toBe("stale");
    expect(await outcomeOf(client.signVote(CHAIN, prevote(21)))).toBe("signed");
    await daemon.logged("resumed");
    expect(await home.ok("resume")).toContain("not halted");
  });

  it("comes back from a huge jump the way docs/recovery.md says", async () => {
    const home = await makeHome();
    await session(home, [prevote(10), prevote(10n ** 15n)]);
    for (const name of ["state.db", "seen"]) renameSync(home.path(name), home.path(`${name}.jumped`));
    await home.ok("state", "init", "--height", "15");
    home.edit((config) => Object.assign(config.validator[0], { signed_ahead: [10 ** 15], max_height_jump: 1000 }));
    expect(await session(home, [prevote(16), prevote(10n ** 15n, B), prevote(5000)])).toEqual([
      "signed",
      "forbidden",
      "forbidden",
    ]);
  });
});

describe("one home, one daemon", () => {
  it.each(["state.db", "state.db-wal"])("stops signing when %s is replaced under it", async (file) => {
    const home = await makeHome();
    await home.start();
    const client = home.client();
    await client.signVote(CHAIN, prevote(5));
    copyFileSync(home.path(file), home.path("copy"));
    renameSync(home.path("copy"), home.path(file));
    if (file.endsWith("-wal")) await home.run("status");
    for (const height of [6, 6, 5]) expect(await outcomeOf(client.signVote(CHAIN, prevote(height)))).toBe("halted");
    expect(await home.run("status")).toMatchObject({ code: 1, stdout: expect.stringContaining("removed or replaced") });
  });

  it("names the holder, and starts unaided after kill -9", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    await home.client().signVote(CHAIN, prevote(5, A));
    expect(await home.run("start")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`process ${daemon.child.pid}`),
    });
    expect((await home.json("status")).pid).toBe(daemon.child.pid);
    await daemon.stop("SIGKILL");
    // A live process now has the dead daemon's number.
    writeFileSync(home.path("pawl.pid"), `${process.pid}\n`);
    expect(await session(home, [prevote(5, B)])).toEqual(["conflict"]);
  });
});

describe("the state verbs", () => {
  it("raise takes effect in a running daemon, and nothing lowers the state", async () => {
    const home = await makeHome();
    await home.start();
    const client = home.client();
    await client.signVote(CHAIN, prevote(499));
    await home.ok("state", "raise", "--height", "500");
    expect(await home.ok("state", "raise", "--height", "400")).toContain("Nothing was changed");
    writeFileSync(home.path("old.json"), '{"height":"7","round":0,"step":3}');
    age(home.path("old.json"));
    expect(await home.ok("state", "import", home.path("old.json"))).toMatch(
      /Nothing was changed: the state, end of height 500, is not lower than 7/,
    );
    expect((await home.run("state", "init")).code).toBe(1);
    expect(await outcomeOf(client.signProposal(CHAIN, proposal(500, A, { round: 1_000_000 })))).toBe("stale");
    expect(await outcomeOf(client.signProposal(CHAIN, proposal(501)))).toBe("signed");
    expect((await home.run("state", "export")).stderr).toContain("the signer is running");
  });

  it("--round leaves the later rounds of a stuck height open", async () => {
    const home = await makeHome();
    rmSync(home.path("state.db"));
    expect((await home.run("state", "init", "--round", "2")).code).toBe(2);
    await home.ok("state", "init", "--height", "7", "--round", "0");
    await home.ok("state", "raise", "--height", "7", "--round", "2");
    expect(await session(home, [precommit(7, A, { round: 2 }), prevote(7, A, { round: 3 })])).toEqual([
      "stale",
      "signed",
    ]);
  });

  it.each(["0", "-1", "1e6", "1,000", "9223372036854775808"])("raise refuses the height %s", async (height) => {
    expect((await (await makeHome()).run("state", "raise", "--height", height)).code).toBe(2);
  });

  it("export and import carry the last signature to another home", async () => {
    const old = await makeHome();
    await session(old, [precommit(2n ** 53n + 1n)]);
    writeFileSync(old.path("state.json"), await old.ok("state", "export"));
    age(old.path("state.json"));
    const home = await makeHome({ args: ["--key", old.path("keys/main.json"), "--state", old.path("state.json")] });
    await home.start();
    const client = home.client();
    expect((await client.signVote(CHAIN, precommit(2n ** 53n + 1n, A, { timestamp: time(9) }))).timestamp).toEqual(
      time(1),
    );
    expect(await outcomeOf(client.signVote(CHAIN, precommit(2n ** 53n + 1n, B)))).toBe("conflict");
  });

  it("state follows the key and the chain through renames and a change of chain ID", async () => {
    const home = await makeHome();
    await session(home, [prevote(10, A)]);
    renameSync(home.path("keys/main.json"), home.path("keys/renamed.json"));
    home.edit((config) => {
      config.key = { renamed: { file: "keys/renamed.json" } };
      Object.assign(config.validator[0], { key: "renamed", name: "hub", chain_id: "test-2" });
    });
    expect((await home.run("start")).code).toBe(78);
    await home.ok("state", "init");
    expect(await session(home, [prevote(1)], "test-2")).toEqual(["signed"]);
    home.edit((config) => Object.assign(config.validator[0], { chain_id: CHAIN }));
    expect(await session(home, [prevote(10, B)])).toEqual(["conflict"]);
  });
});
