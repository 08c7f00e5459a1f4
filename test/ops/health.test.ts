// Status, the doctor, /readyz and the metrics must agree when votes are refused.
import Database from "better-sqlite3";
import { expect, it } from "vitest";
import { validatorProblems } from "../../src/ops/problems.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { CHAIN, precommit, prevote } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";
import { until } from "../support/process.js";
import { homeWithMetrics, page, scrape } from "./scrape.js";

const set = (home, settings) => home.edit((config) => Object.assign(config.validator[0], settings));
const faults = async (home, level = "fail") =>
  (await home.json("doctor"))
    .filter((finding) => finding.level === level && !/^(file system|disk|key)/.test(finding.check))
    .map(({ check, message, fix }) => `${check}: ${message} | ${fix}`);

function failWrites(home) {
  const db = new Database(home.path("state.db"));
  for (const table of db.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all()) {
    db.exec(`CREATE TRIGGER fail_${table} BEFORE INSERT ON ${table} BEGIN SELECT RAISE(ABORT, 'no space'); END`);
  }
  db.close();
}

it.each([
  ["a wrong chain ID", { chain: "test-2" }, /forbidden: no validator of chain "test-2"/],
  ["a stop_height", { before: (home) => set(home, { stop_height: 5 }) }, /height 15 is above stop_height 5/],
  ["a state far above", { before: (home) => home.ok("state", "raise", "--height", "9000") }, /stale: 15\/0.* 9000/],
  ["failing writes", { after: failWrites }, /cannot be used: no space/],
])("names %s everywhere, with the last refusal", async (_, { chain = CHAIN, before, after }, cause) => {
  const home = await homeWithMetrics();
  await before?.(home);
  await home.start();
  after?.(home);
  const client = home.client();
  for (let height = 10; height <= 15; height++) await outcomeOf(client.signVote(chain, prevote(height)));

  const { code, stdout } = await home.run("status");
  expect(code).toBe(1);
  for (const row of ["Last refusal", "Problem:"]) expect(stdout).toMatch(new RegExp(`${row}.*${cause.source}`));
  expect(await faults(home)).toContainEqual(expect.stringMatching(cause));
  expect(await page(home, "/readyz")).toEqual({ status: 503, text: expect.stringMatching(cause) });
  const { value } = await scrape(home);
  expect([value("refusing"), value("last_refusal_timestamp_seconds") > 0]).toEqual([1, true]);
});

it("shows stop_height before it is reached, takes a replay for no problem, and is well once mended", async () => {
  const home = await homeWithMetrics();
  set(home, { stop_height: 50 });
  const daemon = await home.start();
  const client = home.client();
  await client.signVote(CHAIN, prevote(50));
  for (let height = 10; height < 50; height++) await outcomeOf(client.signVote(CHAIN, prevote(height)));
  expect(await home.run("status")).toMatchObject({ code: 0, stdout: expect.stringMatching(/Stop height +50/) });
  expect((await scrape(home)).value("stop_height")).toBe(50);
  expect((await page(home, "/readyz")).status).toBe(200);

  await outcomeOf(client.signVote(CHAIN, prevote(51)));
  expect((await home.json("status")).problems).toEqual([expect.stringMatching(/stop_height is 50.* and reload\.$/)]);
  expect((await home.json("status")).problems[0]).toContain("after a jump to a huge height, keep it");
  home.edit((config) => delete config.validator[0].stop_height);
  await daemon.reload();
  expect((await page(home, "/readyz")).status).toBe(200);
});

it("shows a state above the chain before any request, with or without the daemon", async () => {
  const home = await homeWithMetrics();
  await home.ok("state", "raise", "--height", "200");
  set(home, { rpc: [(await fakeRpc(home.path("keys/main.json"))).url] });
  const above = expect.stringContaining("end of height 200, above the chain, which is at height 20");
  expect(await faults(home)).toEqual([above]);
  await home.start();
  await until("the metric", async () => (await scrape(home)).value("state_above_chain") === 1);
  expect((await home.json("status")).problems).toContainEqual(above);
  expect(await page(home, "/readyz")).toEqual({ status: 503, text: above });
});

it("the doctor makes the look that a start makes, and writes nothing", async () => {
  const home = await homeWithMetrics();
  const rpc = await fakeRpc(home.path("keys/main.json"));
  set(home, { rpc: [rpc.url], watch_required: true });
  rpc.stuck = /status/;
  rpc.votes.set(15, { block_id_flag: 5, validator_address: home.key().address });
  expect(await faults(home, "warn")).toContainEqual(expect.stringMatching(/^last blocks.*aggregated/));
  rpc.put(precommit(19));
  expect(await faults(home)).toEqual([expect.stringMatching(/has no record of: 19\/0\/precommit.*recovery/)]);
  expect(await home.ok("audit", "list", "--kind", "halt")).toBe("");
  Object.assign(rpc, { stuck: undefined, earliest: 20 });
  expect(await faults(home)).toEqual([expect.stringContaining("pruned"), expect.stringContaining("watch_required")]);
});

const ago = (seconds?: number) => (seconds === undefined ? undefined : new Date(Date.now() - seconds * 1000).toJSON());

it.each([
  ["one slip", { code: "forbidden", count: 1, first: 1 }, []],
  ["one refusal that stopped the chain", { code: "forbidden", count: 1, first: 40, last: 40, signed: 41 }, [true]],
  ["refusals that ended long ago", { code: "unavailable", count: 9, first: 99, last: 70 }, [false]],
  ["a long replay that has nearly arrived", { code: "stale", count: 900, first: 2, height: 950 }, []],
  ["a replay that never arrives", { code: "stale", count: 900, first: 40, height: 950 }, [true]],
  ["a node far behind while another is served", { code: "stale", count: 900, first: 40, height: 5, signed: 1 }, []],
])("judges %s", (_, { code, count, first, last = 0, height = 1001, signed }, blocksSigning) => {
  const problems = validatorProblems({
    nodes: [],
    clients: [],
    state: { height: "1000", standing: "open", signed_at: ago(signed) },
    last_refusal: { code, height: `${height}`, time: ago(last), run: { count, since: ago(first) } },
  });
  expect(problems.map((problem) => problem.blocksSigning)).toEqual(blocksSigning);
});
