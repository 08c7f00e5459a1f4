import { setImmediate as yieldTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, it } from "vitest";
import { A, B, History, NIL, precommit, prevote, proposal, time } from "../support/messages.js";
import { sqliteStore, testKey, testSigner } from "../support/signer.js";

const request = fc.record({
  process: fc.nat(2),
  make: fc.constantFrom(proposal, prevote, precommit),
  ahead: fc.integer({ min: -1, max: 1 }),
  round: fc.nat(1),
  block: fc.constantFrom(A, B, NIL),
  nanos: fc.nat(3),
});
const burst = fc.record({
  requests: fc.array(request, { minLength: 1, maxLength: 12 }),
  keyDelays: fc.array(fc.nat(3), { minLength: 1, maxLength: 5 }),
  restart: fc.option(fc.nat(2)),
  advance: fc.boolean(),
});

const ORDER = { 32: 0, 1: 1, 2: 2 };
const rank = ({ height, round, type }) => Number(height) * 100 + round * 10 + ORDER[type];

/** `sign` asks one of the signers, and is told how many requests the burst has. */
const scenarioWith =
  (sign, seen = new Set()) =>
  async (bursts) => {
    const key = testKey();
    const first = await testSigner({ key });
    const open = () => testSigner({ key, store: sqliteStore(first.store.location) });
    const signers = [first, await open(), await open()];
    const history = new History();
    let [height, highest] = [2, 0];
    for (const { requests, keyDelays, restart, advance } of bursts) {
      key.beforeSigning = async () => {
        for (let turn = keyDelays[key.calls % keyDelays.length]; turn > 0; turn--) await yieldTurn();
      };
      const [floor, refused] = [highest, []];
      const ask = async ({ process, make, ahead, round, block, nanos }) => {
        const message = make(height + ahead, block, { round, timestamp: time(nanos) });
        const outcome = await sign(signers[process], message, requests.length);
        seen.add(outcome.code ?? outcome.kind);
        if (outcome.kind === "refused") {
          if (outcome.code !== "invalid") refused.push(rank(message));
          return;
        }
        if (outcome.kind === "signed") expect(rank(message)).toBeGreaterThan(floor);
        highest = Math.max(highest, rank(message));
        history.add(message, outcome);
      };
      await Promise.all(requests.map(ask));
      // Safety must not come from refusing: whatever was refused must have lost to a signature at or above it.
      expect(
        refused.filter((position) => position > highest),
        "refused for nothing",
      ).toEqual([]);
      if (restart !== null) {
        await signers[restart].store.close();
        signers[restart] = await open();
      }
      if (advance) height++;
    }
    await Promise.all(signers.map(({ store }) => store.close()));
    expect(history.doubleSigns).toEqual([]);
  };

it("finds no position with two values, across three signers on one database, races and restarts", async () => {
  const seen = new Set();
  const scenario = scenarioWith((signer, message) => signer.sign(message), seen);
  await fc.assert(fc.asyncProperty(fc.array(burst, { minLength: 1, maxLength: 15 }), scenario), {
    seed: Number(process.env.PAWL_SEED ?? 1),
    numRuns: process.env.PAWL_LONG ? 5_000 : 100,
  });
  expect([...seen].sort()).toEqual(["conflict", "invalid", "repeated", "signed", "stale"]);
}, 1_800_000);

it.each([1, 2, 5, 12])("catches a signer that refuses only in bursts of %i", async (size) => {
  const timid = (signer, message, count) =>
    count === size ? { kind: "refused", code: "stale" } : signer.sign(message);
  const requests = Array(size).fill({ process: 0, make: prevote, ahead: 0, round: 0, block: A, nanos: 0 });
  await expect(scenarioWith(timid)([{ requests, keyDelays: [0], restart: null }])).rejects.toThrow(
    "refused for nothing",
  );
});
