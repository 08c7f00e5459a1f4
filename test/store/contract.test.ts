// What every store must do, by itself and under the ledger and the signer.
import { describe, expect, it } from "vitest";
import { pruneOnce } from "../../src/ledger/audit.js";
import { raise, resume } from "../../src/ledger/floors.js";
import { positionKey } from "../../src/ledger/protocol.js";
import { endOfHeight } from "../../src/protocols/tendermint/messages.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { MAX_HEIGHT } from "../../src/protocols/tendermint/rules.js";
import { startEtcd } from "../support/etcd.js";
import { A, B, CHAIN, isSignatureOf, NIL, precommit, prevote, time } from "../support/messages.js";
import { auditOf, ledgerOn, sqliteStore, testKey, testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const ID = "AB12/test-1";
const row = (height, text = `entry ${height}`) => ({
  key: positionKey(tendermint, [BigInt(height), 0n, 2n]),
  text,
});

async function fill(store, id, rows) {
  for (const [index, next] of rows.entries()) await store.swap(id, rows[index - 1]?.text, next);
}

/** `open` gives two handles on one new store, and a store that has nothing to do with it. */
function contract(open) {
  async function siblings() {
    const [one, two] = await open();
    const key = testKey();
    return [await testSigner({ store: one, key }), await testSigner({ store: two, key })];
  }

  it("swaps only from the expected state, and returns what is stored", async () => {
    const [store, other] = await open();
    expect(await store.read(ID)).toBeUndefined();
    expect(await store.swap(ID, "entry 0", row(1))).toBeUndefined();
    expect(await store.swap(ID, "", row(1))).toBeUndefined();
    expect(await store.swap(ID, undefined, row(1))).toBe("entry 1");
    expect(await other.swap(ID, undefined, row(2))).toBe("entry 1");
    expect(await other.swap(ID, "entry 0", row(2))).toBe("entry 1");
    expect(await other.swap(ID, "entry 1", row(3, "é ☃ 𝄞"))).toBe("é ☃ 𝄞");
    expect(await store.swap(ID, "entry 1", row(3, "é ☃ 𝄞"))).toBe("é ☃ 𝄞");
    expect(await store.read(ID)).toBe("é ☃ 𝄞");
    expect(await store.list(ID, "", 10)).toEqual([row(1), row(3, "é ☃ 𝄞")]);
  });

  it("lets one of many racing swaps win, and tells all of them which", async () => {
    const stores = await open();
    await fill(stores[0], ID, [row(1)]);
    const racers = Array.from({ length: 20 }, (_, n) => stores[n % 2].swap(ID, "entry 1", row(n + 2)));
    const winners = [...new Set(await Promise.all(racers))];
    expect(winners).toHaveLength(1);
    expect((await stores[1].list(ID, "", 30)).map(({ text }) => text)).toEqual(["entry 1", ...winners]);
  });

  it("lists in order from any key, however far apart the rows are, and prunes only the trail", async () => {
    const [store, other] = await open();
    const rows = [1, 2, 255, 256, 257, 70_000, 2n ** 40n, MAX_HEIGHT].map((height) => row(height));
    await fill(store, ID, rows);
    for (const limit of [1, 2, 4, 100]) {
      expect(await store.list(ID, "", limit)).toEqual(rows.slice(0, limit));
      for (const [index, { key }] of rows.entries()) {
        expect(await store.list(ID, key, limit)).toEqual(rows.slice(index, index + limit));
        expect(await store.list(ID, `${key}0`, limit)).toEqual(rows.slice(index + 1, index + 1 + limit));
      }
    }
    for (const below of [rows[5].key, rows[5].key, rows[1].key, ""]) {
      await other.prune(ID, below);
      expect(await store.list(ID, "", 2)).toEqual(rows.slice(5, 7));
    }
    await store.prune(ID, "f");
    expect(await store.list(ID, "", 1)).toEqual([]);
    expect(await store.read(ID)).toBe(rows.at(-1).text);
  });

  it("keeps validators apart, whatever their chain IDs hold", async () => {
    const [store] = await open();
    const ids = ["A/x", "A/x/", "A/x/0", "A/x%2F", "A/x-1", "A/ж"];
    for (const id of ids) await fill(store, id, [row(1, `first ${id}`), row(2, id)]);
    await store.prune("A/x", "f");
    for (const id of ids.slice(1)) {
      expect(await store.read(id)).toBe(id);
      expect(await store.list(id, "", 10)).toEqual([row(1, `first ${id}`), row(2, id)]);
    }
  });

  it("has one fingerprint for one state", async () => {
    const [[one, two], [unrelated]] = [await open(), await open()];
    expect(one.fingerprint).toBe(two.fingerprint);
    expect(one.fingerprint).not.toBe(unrelated.fingerprint);
  });

  it("refuses a validator that has no state, and creates none", async () => {
    const [store] = await open();
    const ledger = ledgerOn(store, ID);
    await expect(ledger.open()).rejects.toMatchObject({
      exitCode: 78,
      message: expect.stringMatching(/has no sign state/),
    });
    await expect(ledger.advance({ lane: "", position: endOfHeight(1n), value: "" }, "test")).rejects.toThrow(
      /no sign state/,
    );
    expect(await store.read(ID)).toBeUndefined();
  });

  it("signs one of two values that two signers are asked for at once", async () => {
    const [one, two] = await siblings();
    for (let height = 1; height <= 20; height++) {
      const outcomes = await Promise.all([one.outcome(prevote(height, A)), two.outcome(prevote(height, NIL))]);
      expect(outcomes.sort()).toEqual(["conflict", "signed"]);
    }
    expect(await auditOf(one.ledger.trail, one.key.publicKey, CHAIN)).toMatchObject({
      signatures: 20,
      fault: undefined,
    });
  });

  it("gives the loser of a race for one value the winner's signature and timestamp", async () => {
    const signers = await siblings();
    const results = await Promise.all(signers.map(({ sign }, n) => sign(prevote(5, A, { timestamp: time(n) }))));
    expect(results.map(({ kind }) => kind).sort()).toEqual(["repeated", "signed"]);
    expect(Buffer.from(results[0].signature)).toEqual(Buffer.from(results[1].signature));
    for (const result of results) expect(isSignatureOf(signers[0].publicKey, prevote(5), result)).toBe(true);
  });

  it("repeats a sibling's recent signatures, and signs nothing new below them", async () => {
    const [one, two] = await siblings();
    for (const message of [prevote(5), precommit(5), prevote(7)]) await one.sign(message);
    expect(await two.outcome(prevote(6))).toBe("stale");
    expect(await two.outcome(precommit(5))).toBe("repeated");
    expect(await two.outcome(precommit(5, B))).toBe("conflict");
    expect(await two.outcome(precommit(7))).toBe("signed");
    expect(await one.outcome(prevote(MAX_HEIGHT))).toBe("signed");
    expect((await two.ledger.open()).position[0]).toBe(MAX_HEIGHT);
  });

  it("holds every signer to a halt, a resume and a raise made by another", async () => {
    const [one, two] = await siblings();
    await two.sign(prevote(5));
    await one.ledger.halt("a second signer", [8n, 0n, 3n], "test");
    expect(await two.outcome(prevote(5))).toBe("halted");
    expect(await two.outcome(prevote(9))).toBe("halted");
    await resume(one.ledger, undefined, "test");
    expect(await two.outcome(prevote(8, A, { round: 4 }))).toBe("stale");
    expect(await two.outcome(prevote(9))).toBe("signed");
    await raise(one.ledger, "raise", { position: endOfHeight(20n) }, "test");
    expect(await two.outcome(prevote(20))).toBe("stale");
    expect(await two.outcome(prevote(21))).toBe("signed");
  });

  it("stays bounded and whole while two signers prune at once", async () => {
    const signers = await siblings();
    for (let height = 1; height <= 330; height++) await signers[0].sign(prevote(height));
    await signers[1].ledger.reconcile();
    await Promise.all(
      signers.map(async ({ ledger }) => {
        while (await pruneOnce(ledger, 50));
      }),
    );
    const { entries, fault } = await auditOf(signers[1].ledger.trail, signers[1].key.publicKey, CHAIN);
    expect(fault).toBeUndefined();
    expect(entries).toBeGreaterThanOrEqual(50);
    expect(entries).toBeLessThan(150);
    expect(await signers[1].outcome(prevote(3, B))).toBe("stale");
  });
}

describe("the SQLite store", () =>
  contract(async () => {
    const store = sqliteStore();
    return [store, sqliteStore(store.location)];
  }));

describeWith(["etcd", "etcdctl"], "the etcd store", () =>
  contract(async () => {
    const etcd = await startEtcd({ electionMs: 100 });
    return [await etcd.store(), await etcd.store()];
  }),
);
