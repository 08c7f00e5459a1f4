import { readFileSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { nextEntry } from "../../src/ledger/entry.js";
import { parseEntry } from "../../src/ledger/record.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { A, B, CHAIN, NIL, precommit, prevote, proposal } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";
import { until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

const list = async (home, ...filters) =>
  (await home.ok("audit", "list", ...filters))
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

async function usedHome() {
  const home = await makeHome();
  const [daemon, client] = [await home.start(), home.client()];
  await client.signProposal(CHAIN, proposal(1));
  await client.signVote(CHAIN, prevote(1, NIL));
  await client.signVote(CHAIN, prevote(1, B)).catch(() => {});
  await home.ok("state", "raise", "--height", "5");
  await client.signVote(CHAIN, precommit(6, A));
  await daemon.stop();
  return { home, head: daemon.logs("audit head").at(-1) };
}

function withDatabase(home, use) {
  const db = new Database(home.path("state.db"));
  use(db);
  db.close();
}

describe("the audit trail", () => {
  it("lists signatures, conflicts and commands, and filters them", async () => {
    const { home, head } = await usedHome();
    expect(await list(home)).toMatchObject([
      { seq: 1, kind: "init", caller: expect.stringMatching(/^cli:/) },
      { kind: "signed", caller: "grpc:client", height: "1", round: 0, type: "proposal", block: "AA".repeat(32) },
      { kind: "signed", type: "prevote", block: "nil" },
      { kind: "conflict", detail: expect.stringContaining("not for BBBB") },
      { kind: "raise", height: "5" },
      { seq: head.seq, kind: "signed", height: "6", hash: head.hash },
    ]);
    const seqs = async (...filters) => (await list(home, ...filters)).map(({ seq }) => seq);
    expect(await seqs("--kind", "conflict", "raise")).toEqual([4, 5]);
    expect(await seqs("--height", "1", "--caller", "grpc")).toEqual([2, 3, 4]);
    expect(await seqs("--from-height", "2", "--to-height", "5")).toEqual([5]);
    expect(await seqs("--until", "2020-01-01")).toEqual([]);
    expect(await seqs("--since", "2020-01-01")).toHaveLength(6);
    expect(await home.json("audit", "verify", "--head", head.hash)).toMatchObject([
      { ok: true, entries: 6, signatures: 3 },
    ]);
  });

  it("exposes a changed, a removed and a forged entry", async () => {
    const { home, head } = await usedHome();
    const original = readFileSync(home.path("state.db"));
    const rewriteLast = (change) => (db) => {
      const [last, before] = db
        .prepare("SELECT entry FROM audit ORDER BY key DESC")
        .pluck()
        .all()
        .map((text) => parseEntry(tendermint, text));
      const { key, text } = nextEntry(tendermint, "", before, { ...last, floor: undefined, ...change });
      db.prepare("DELETE FROM audit WHERE key = ?").run(key);
      db.prepare("UPDATE state SET entry = ?").run(text);
    };
    for (const [tamper, fault] of [
      [
        (db) => db.exec("UPDATE audit SET entry = replace(entry, 'grpc:client', 'grpc:other')"),
        "entry 3 does not link to entry 2",
      ],
      [(db) => db.exec("DELETE FROM audit WHERE entry LIKE '%conflict%'"), "entry 5 follows entry 3"],
      [(db) => db.exec(`DELETE FROM audit WHERE entry LIKE '{"seq":6%'`), "does not end in the state"],
      [rewriteLast({ signature: Buffer.alloc(64).toString("base64") }), "entry 6 has a signature that does not verify"],
      [rewriteLast({ caller: "grpc:other" }), "the trail was rewritten"],
    ]) {
      writeFileSync(home.path("state.db"), original);
      withDatabase(home, tamper);
      expect(await home.run("audit", "verify", "--head", head.hash)).toMatchObject({
        code: 1,
        stdout: expect.stringContaining(fault),
      });
    }
  });

  it("is pruned to its bound while signing goes on", async () => {
    const node = await socketNode("unix");
    const home = await makeHome({ nodes: [node.url] });
    home.edit((config) => Object.assign(config, { audit: { keep: 1000 } }));
    await home.start();
    const peer = await node.accept();
    for (let height = 1; height <= 1500; height++)
      expect((await peer.sign(prevote(height))).signature).toHaveLength(64);
    await until("pruning", async () => (await home.json("audit", "verify"))[0].first > 400);
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true, head: { seq: 1501 } }]);
    expect((await list(home)).length).toBeGreaterThanOrEqual(1000);
    expect((await home.json("state", "show"))[0].position).toBe("1500/0/prevote");
  });
});
