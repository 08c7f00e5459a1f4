import { Counter, Gauge, Histogram, Registry } from "prom-client";
import { expect, it } from "vitest";
import { mapInSlices } from "../../src/common/slices.js";
import { Metrics } from "../../src/ops/metrics.js";
import { makePage } from "../../src/ops/pages.js";

const validator = (name) => ({ name, chain_id: "c", key: "k", address: "A", nodes: [], clients: [] });

/** Counts the turns of the event loop while `work` runs. */
async function turnsDuring(work) {
  let [turns, done] = [0, false];
  const count = () => done || setImmediate(() => ++turns && count());
  count();
  await work();
  done = true;
  return turns;
}

it("writes counters, histograms and gauges as Prometheus's own client does, whatever a name holds", async () => {
  const name = 'a "b" \\ c\nd';
  const [metrics, registry] = [new Metrics(), new Registry()];
  const define = (Kind, name, label, more = {}) =>
    new Kind({ name, help: "-", labelNames: ["validator", ...label], registers: [registry], ...more });
  const buckets = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1];
  const durations = define(Histogram, "pawl_sign_duration_seconds", ["phase"], { buckets });
  const requests = define(Counter, "pawl_requests_total", ["outcome"]);
  define(Gauge, "pawl_started", []).set({ validator: name }, 1);
  for (const ms of [0, 0.00001, 1, 1.5, 1_000, 5_000]) {
    metrics.observe(name, { outcome: { kind: "signed" }, keyMs: ms, storeMs: ms, totalMs: ms });
    for (const phase of ["key", "store", "total"]) durations.observe({ validator: name, phase }, ms / 1000);
    requests.inc({ validator: name, outcome: "signed" });
  }
  const page = Buffer.concat(await makePage(metrics.render({ validators: [validator(name)], certificates: [] })));
  const expected = (await registry.metrics()).split("\n").filter((line) => !line.startsWith("# HELP"));
  expect(page.toString().split("\n")).toEqual(expect.arrayContaining(expected));
});

it("lets the event loop turn while it makes the page of a thousand validators", async () => {
  const status = { validators: Array.from({ length: 1_000 }, (_, index) => validator(`v${index}`)), certificates: [] };
  expect(await turnsDuring(() => makePage(new Metrics().render(status)))).toBeGreaterThan(5);
});

it("starts every item though the first still waits, and rejects with the first fault once all have ended", async () => {
  let release = () => {};
  const ended = [];
  const work = async (item) => {
    if (item === 0)
      await new Promise((resolve) => {
        release = resolve;
      });
    if (item === 2) release();
    ended.push(item);
    if (item > 0) throw new Error(`item ${item}`);
  };
  await expect(mapInSlices([0, 1, 2], work)).rejects.toThrow("item 1");
  expect(ended).toEqual([1, 2, 0]);
});
