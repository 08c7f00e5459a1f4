import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { handOver, raise, resume, takeBack } from "../../src/ledger/floors.js";
import { moveState } from "../../src/ledger/move.js";
import { Trail } from "../../src/ledger/trail.js";
import { Witness } from "../../src/ledger/witness.js";
import { claimOf, endOfHeight, positionOf } from "../../src/protocols/tendermint/messages.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { A, B, NIL, precommit, prevote } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { CALLER, ledgerOn, sqliteStore, testSigner } from "../support/signer.js";

const kindsIn = async (trail) => (await trail.entries("", 100)).map(({ kind }) => kind);

/** Counts the calls of one of a store's methods. */
function count(store, method) {
  const [calls, real] = [[], store[method].bind(store)];
  store[method] = (...args) => calls.push(args) && real(...args);
  return calls;
}

describe("a claim without a signature", () => {
  it("rules out every other value, and is granted again for its own", async () => {
    const { pipeline, outcome, key, trail } = await testSigner();
    const claim = async (vote) => {
      const { code, kind } = await pipeline.claim({ type: "prevote", claim: claimOf(vote) }, CALLER);
      return code ?? kind;
    };
    expect([await claim(prevote(5, A)), await claim(prevote(5, A))]).toEqual(["signed", "repeated"]);
    expect([await claim(prevote(5, B)), await claim(prevote(4, A))]).toEqual(["conflict", "stale"]);
    expect([await outcome(prevote(5, NIL)), key.calls]).toEqual(["conflict", 0]);
    expect(await kindsIn(trail)).toEqual(["init", "claimed", "conflict", "conflict"]);
  });
});

it("leaves the position open for a caller that has gone while the key was signing", async () => {
  const { signer, outcome, key } = await testSigner();
  const request = { vote: prevote(5, A), chainId: "test-1" };
  expect(await signer.signVote(request, { name: "test", gone: () => key.calls > 0 })).toMatchObject({
    code: "unavailable",
  });
  expect(await outcome(prevote(5, B))).toBe("signed");
});

describe("a hand-over", () => {
  it("drops a signature that was on its way, and gives the same floor every time", async () => {
    const { outcome, store, id, key } = await testSigner();
    await outcome(precommit(5));
    const floors = [];
    key.beforeSigning = async () => floors.push(await handOver(ledgerOn(store, id), "tmkms", "test"));
    expect([await outcome(prevote(6)), await outcome(precommit(5))]).toEqual(["halted", "halted"]);

    await ledgerOn(store, id).halt("the next signer's own vote", positionOf(precommit(9)), "test");
    expect(await handOver(ledgerOn(store, id), "tmkms", "test")).toEqual(floors[0]);
    expect(floors[0]).toMatchObject({ position: positionOf(precommit(5)), signature: expect.any(String) });
  });

  it("closes the whole height of a halt's evidence", async () => {
    const { ledger } = await testSigner();
    await ledger.halt("a second signer", positionOf(precommit(9)), "test");
    expect((await handOver(ledger, "node", "test")).position).toEqual(endOfHeight(9n));
  });

  it("ends only by a take-back, which lowers nothing", async () => {
    const { ledger, trail, id, outcome } = await testSigner();
    await outcome(precommit(5));
    await handOver(ledger, "tmkms", "test");
    const [elsewhere, witness] = [new Trail(sqliteStore(), id, tendermint), new Witness(tempDir(), id, tendermint)];
    for (const command of [
      () => resume(ledger, endOfHeight(9n), "test"),
      () => raise(ledger, "import", { position: endOfHeight(9n) }, "test"),
      () => moveState(trail, elsewhere, witness, "test"),
    ]) {
      await expect(command()).rejects.toThrow("handed over to tmkms");
    }
    witness.close();
    await takeBack(ledger, { position: positionOf(prevote(2)) }, "test");
    expect([await outcome(precommit(5, B)), await outcome(prevote(6))]).toEqual(["stale", "signed"]);
    expect(await kindsIn(trail)).toEqual(["init", "signed", "handover", "takeback", "signed"]);
  });
});

describe("evidence", () => {
  it("halts once, and not again after a resume, though Pawl signed there itself", async () => {
    const { ledger, trail, outcome } = await testSigner();
    await outcome(precommit(21));
    const seen = positionOf(precommit(21));
    expect(await trail.accountsFor(seen, () => false)).toBe(false);
    await ledger.halt("a second signer", seen, "test");
    await resume(ledger, undefined, "test");
    expect(await trail.accountsFor(seen, () => false)).toBe(true);
    await ledger.halt("the same, through a slow RPC", seen, "test");
    expect(await outcome(prevote(22))).toBe("signed");
  });

  it("that is older than the trail costs no look into it", async () => {
    const { trail, store, id, ledger, outcome } = await testSigner();
    await outcome(precommit(500));
    await store.prune(id, ledger.cached.key);
    const lists = count(store, "list");
    for (const height of [1, 2, 3])
      expect(await trail.accountsFor(positionOf(precommit(height)), () => false)).toBe(true);
    expect(lists).toEqual([[id, "", 1]]);
  });

  it.each(["read", "list"])("is not one stale answer to a %s", async (method) => {
    const { store, id, ledger, outcome } = await testSigner();
    const stale = { read: await store.read(id), list: [] }[method];
    for (const block of [A, B, NIL]) await outcome(prevote(5, block));
    const real = store[method];
    let staleAnswers = method === "read" ? 1 : 2;
    store[method] = async (...args) => (staleAnswers-- > 0 ? stale : real.apply(store, args));
    expect((await ledger.reconcile()).standing).toEqual({ name: "open" });
    expect(staleAnswers).toBeLessThan(0);
  });
});

it("closes the height given to a resume, though nothing is halted", async () => {
  const { ledger, outcome } = await testSigner();
  await resume(ledger, endOfHeight(201n), "test");
  expect([await outcome(prevote(201)), await outcome(prevote(202))]).toEqual(["stale", "signed"]);
});

describe("stored entries", () => {
  async function storeWith(rows, id = "AB/test-1") {
    const store = sqliteStore();
    for (const [index, row] of rows.entries()) await store.swap(id, rows[index - 1]?.text, row);
    return store;
  }
  const fixture = JSON.parse(readFileSync(new URL("../fixtures/entries-v2.json", import.meta.url), "utf8"));

  it("of version 2 open whole", async () => {
    const trail = new Trail(await storeWith(fixture), "AB/test-1", tendermint);
    expect((await trail.entries("", 100)).map(({ kind, standing }) => `${kind}: ${standing.name}`)).toEqual([
      ...["init: open", "claimed: open", "handover: handed_over", "takeback: open"],
      ...["move-out: moving", "move-out: moved"],
    ]);
    expect((await trail.firstFrom(positionOf(prevote(5)))).claim).toEqual(claimOf(prevote(5)));
  });

  it("of a later version, or of another protocol, are not called damaged", async () => {
    const later = { ...fixture[1], text: fixture[1].text.replace('"version":2', '"version":3') };
    await expect(new Trail(await storeWith([later]), "AB/test-1", tendermint).read()).rejects.toThrow("version 3");
    const other = new Trail(await storeWith(fixture), "AB/test-1", { ...tendermint, tag: "other" });
    await expect(other.read()).rejects.toThrow("another protocol");
  });
});
