import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { homeWithMetrics, scrape } from "../ops/scrape.js";
import { CHAIN, prevote } from "../support/messages.js";

it("rehearses after a start, and leaves no trace in the home, the metrics or the log above debug", async () => {
  const home = await homeWithMetrics();
  home.edit((config) => Object.assign(config, { log: { level: "debug" } }));
  const daemon = await home.start();
  const files = () => readdirSync(home.dir, { recursive: true }).sort();
  const [before, trail] = [files(), await home.ok("audit", "list")];
  const { votes } = await daemon.logged("rehearsed");
  expect(votes).toBeGreaterThan(0);

  const afterReady = daemon.logs().slice(daemon.logs().findIndex(({ msg }) => msg === "ready") + 1);
  expect(afterReady.filter(({ level }) => level !== "debug")).toEqual([]);
  const counts = (await scrape(home)).samples.filter(({ name }) => /^requests_total|^sign_duration/.test(name));
  expect(new Set(counts.map(({ value }) => value))).toEqual(new Set([0]));
  expect([files(), await home.ok("audit", "list")]).toEqual([before, trail]);
  expect((await home.client().signVote(CHAIN, prevote(1))).signature).toHaveLength(64);
});
