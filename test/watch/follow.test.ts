// The watch in this process, where the store's reads and the RPC's requests can be counted.
import { expect, it, onTestFinished } from "vitest";
import { createLog } from "../../src/common/log.js";
import { loadConfig } from "../../src/config/load.js";
import { claimOf } from "../../src/protocols/tendermint/messages.js";
import { openStore } from "../../src/store/open.js";
import { largestShare } from "../../src/watch/power.js";
import { Tally } from "../../src/watch/tally.js";
import { ChainWatch } from "../../src/watch/watch.js";
import { CHAIN, NIL, precommit } from "../support/messages.js";
import { until } from "../support/process.js";
import { ledgerOn } from "../support/signer.js";
import { watched } from "./watched.js";

async function prepared() {
  const { home, rpc } = await watched();
  const { address, publicKey: bytes } = home.key();
  const store = await openStore({ home: home.dir });
  const ledger = ledgerOn(store, `${address}/${CHAIN}`);
  await ledger.open();
  const begin = async (more = {}) => {
    const parts = { publicKey: { algorithm: "ed25519", bytes }, address, ledger, tally: new Tally(ledger.trail) };
    const watch = new ChainWatch({ ...parts, ...more }, loadConfig(home.dir).validators[0], createLog("silent"));
    onTestFinished(() => watch.close().then(() => store.close()));
    await until("the first look", () => watch.status().state === "ok");
    return watch;
  };
  const halt = () => until("a halt", () => ledger.cached.standing.reason);
  return { rpc, address, ledger, begin, halt };
}

it("does not leave the tip's unsettled commit in a cache, and so sees the settled one", async () => {
  const { rpc, begin, halt } = await prepared();
  rpc.cache = (url) => /^\/commit\?height=\d+/.exec(url)?.[0];
  await begin();
  rpc.put(precommit(20));
  rpc.tip = 21;
  expect(await halt()).toContain("20/0/precommit");
});

it("catches up under a rate limit, and asks for no commit twice", async () => {
  const { rpc, begin, halt } = await prepared();
  const watch = await begin();
  let [windowEnd, used, turnedDown] = [0, 0, 0];
  rpc.limit = () => {
    if (performance.now() > windowEnd) [windowEnd, used] = [performance.now() + 400, 0];
    return ++used > 12 && ++turnedDown;
  };
  rpc.put(precommit(22));
  rpc.tip = 70;
  expect(await halt()).toContain("22/0/precommit");
  await until("recovery", () => watch.status().state === "ok");
  const commits = rpc.answered.filter((url) => url.startsWith("/commit?"));
  expect([commits.length, new Set(commits).size]).toEqual([59, 59]);
  expect(turnedDown).toBeGreaterThan(0);
  expect(turnedDown).toBeLessThan(50);
});

it("counts aggregated votes as present but unverifiable", async () => {
  const { rpc, address, begin } = await prepared();
  for (const flag of [4, 5, 6, 7]) rpc.votes.set(10 + flag, { block_id_flag: flag, validator_address: address });
  const watch = await begin();
  await until("the counts", () => watch.status().recent.length === 9);
  expect(watch.status()).toMatchObject({ state: "ok", signed: 2, nil: 2, unverifiable: 4 });
});

it("leaves it to the function that it is given whether a precommit is accounted for", async () => {
  const { rpc, begin, halt } = await prepared();
  rpc.put(precommit(19));
  await begin({ isAccountedFor: async ({ vote }) => vote.height === 19n });
  rpc.put(precommit(21));
  expect(await halt()).toContain("21/0/precommit");
});

it("accounts for a precommit by a claim that has no signature, but only for the same value", async () => {
  const { rpc, ledger, begin, halt } = await prepared();
  for (const height of [19, 21]) await ledger.advance(claimOf(precommit(height)), "test");
  rpc.put(precommit(19));
  await begin();
  rpc.put(precommit(21, NIL));
  expect(await halt()).toContain("21/0/precommit for nil");
});

it("learns the validator's share of a set of two pages", async () => {
  const watch = await (await prepared()).begin();
  const power = await until("the share", () => watch.status().voting_power);
  expect(power).toEqual({ own: "25", total: "125", share: 0.2, third_or_more: false });
});

it("tells a third from just under it at any size, and goes by the RPC that shows most", () => {
  const third = 2n ** 58n;
  const [under, exact] = [third - 1n, third].map((own) => ({ own, total: 3n * third }));
  const verdicts = [[under], [under, exact], []].map((powers) => largestShare(powers)?.third_or_more);
  expect(verdicts).toEqual([false, true, undefined]);
});
