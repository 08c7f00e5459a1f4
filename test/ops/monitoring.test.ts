// The files in monitoring/ and their manual, held to a real daemon, a real node and a real Prometheus.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork } from "../support/node.js";
import { freePort, launch, run, tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";
import { split, startAll } from "../threshold/cluster.js";
import { homeWithMetrics, scrape } from "./scrape.js";

const inRepo = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const read = (path: string) => readFileSync(inRepo(path), "utf8");
const alerts = parse(read("monitoring/alerts.yml")).groups.flatMap(({ rules }) => rules);
const dashboard = JSON.parse(read("monitoring/dashboard.json"));

/** The manual's table rows whose first cell is code that starts with `prefix`. */
const rowsOfManual = (prefix: string) =>
  read("docs/monitoring.md")
    .split("\n")
    .filter((line) => line.startsWith(`| \`${prefix}`))
    .map((line) =>
      line
        .replaceAll("`", "")
        .split(/ *\| */)
        .slice(1),
    );

it("the manual lists every alert with its severity", () => {
  const listed = rowsOfManual("Pawl").map((row) => row.slice(0, 2));
  expect(listed).toEqual(alerts.map(({ alert, labels }) => [alert, labels.severity]));
});

describeWith(["promtool"], "the alert rules", () => {
  it("pass their tests, in which each of them fires", async () => {
    for (const args of [
      ["check", "config", "--lint-fatal", inRepo("monitoring/prometheus.yml")],
      ["test", "rules", inRepo("test/ops/alerts.test.yml")],
    ]) {
      const { code, stdout, stderr } = await run("promtool", args);
      expect(code, stdout + stderr).toBe(0);
    }
    const tested = new Set(read("test/ops/alerts.test.yml").match(/\bPawl[A-Z]\w+/g));
    expect(tested).toEqual(new Set(alerts.map(({ alert }) => alert)));
  });
});

/** Runs the shipped config, faster and on free ports. Gives a function that runs a query. */
async function startPrometheus(target: string) {
  const [dir, address] = [tempDir(), `127.0.0.1:${await freePort()}`];
  const config = parse(read("monitoring/prometheus.yml"));
  config.global = { scrape_interval: "500ms", evaluation_interval: "500ms" };
  config.rule_files = config.rule_files.map((file) => inRepo(`monitoring/${file}`));
  config.scrape_configs[0].static_configs = [{ targets: [target] }];
  writeFileSync(join(dir, "prometheus.yml"), stringify(config));
  const args = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  launch("prometheus", args, { cwd: dir });
  return async (query: string) => {
    const { data, error } = await (
      await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
    ).json();
    if (error) throw new Error(`${query}: ${error}`);
    return data.result.map(({ metric }) => metric);
  };
}

const withoutGrafana = (query: string) =>
  query.replaceAll("$__rate_interval", "1m").replace(/\$(instance|validator)\b/g, ".+");

const GROUPING = /\b(?:by|without|on|ignoring) \(([^)]*)\)/g;

/** An alert's query is empty while all is well, so its parts are checked: selectors, their values, and labels. */
async function expectPartsToExist(query, expr: string, template = "") {
  const bare = expr.replace(GROUPING, "").replace(/\[\w+\]|offset \w+/g, "");
  const selectors = bare.match(/\b(?!(?:or|and|unless)\b)[a-z_]\w*\b(?! *\()(\{[^}]*\})?/g);
  const labels = new Set();
  for (const selector of selectors) {
    const alternatives = [...selector.matchAll(/(\w+)[=!]~"([\w|]+)"/g)].flatMap(([, label, values]) =>
      values.split("|").map((value) => `${selector.split("{")[0]}{${label}="${value}"}`),
    );
    for (const one of [selector, ...alternatives]) {
      // One scrape that comes late makes every series stale until the next.
      const series = await until(one, () => query(one).then((found) => found.length > 0 && found), 10_000);
      for (const label of series.flatMap(Object.keys)) labels.add(label);
    }
  }
  const used = [
    ...[...expr.matchAll(GROUPING)].flatMap(([, list]) => list.split(", ")),
    ...(expr.match(/\w+(?=(=~?|![=~])")/g) ?? []),
    ...(template.match(/(?<=\$labels\.)\w+/g) ?? []),
  ];
  expect([...labels], expr).toEqual(expect.arrayContaining(used));
}

describeWith(["go", "cc", "prometheus", "promtool"], "a validator that makes blocks", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("has the metrics that the manual, the dashboard and the alerts name", async () => {
    const laddr = `tcp://127.0.0.1:${await freePort()}`;
    const source = await homeWithMetrics({ nodes: [laddr] });
    // Only a cosigner has every metric.
    const [home, peer] = await split(source, 2, 2);
    peer.edit((config) => Object.assign(config.validator[0], { nodes: [] }));
    const query = await startPrometheus(home.config.metrics.listen);
    const validators = [{ ...source.key(), laddr }];
    const [node] = await createNetwork({ version: "0.38", chainId: CHAIN, validators, timeoutCommitMs: 500 });
    home.edit((config) => Object.assign(config.validator[0], { rpc: [node.rpcUrl], stop_height: 9_000_000 }));
    await startAll([home, peer]);
    node.start();
    const blocks =
      "increase(pawl_blocks_signed_total[1m]) > 0 and pawl_blocks_proposed_total > 0 and pawl_watch_up == 1 and pawl_voting_power_ratio == 1";
    await until("Prometheus to see blocks", async () => (await query(blocks)).length === 1);

    const { text, samples } = await scrape(home);
    expect(await run("promtool", ["check", "metrics"], { input: text })).toEqual({ code: 0, stdout: "", stderr: "" });
    const served = [...text.matchAll(/^# TYPE (\w+) (\w+)/gm)].map(([, metric, type]) => {
      const { labels } = samples.find(({ name }) => [metric, `${metric}_sum`].includes(`pawl_${name}`));
      return [metric, type, Object.keys(labels).join(", ")];
    });
    expect(rowsOfManual("pawl_").map((row) => row.slice(0, 3))).toEqual(served);

    for (const { expr, legendFormat } of dashboard.panels.flatMap(({ targets }) => targets)) {
      const [series] = await query(withoutGrafana(expr));
      expect(Object.keys(series ?? {}), expr).toEqual(expect.arrayContaining(legendFormat.match(/(?<=\{\{)\w+/g)));
      await expectPartsToExist(query, withoutGrafana(expr));
    }
    for (const variable of dashboard.templating.list.filter(({ type }) => type === "query")) {
      const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(variable.query);
      expect((await query(withoutGrafana(selector)))[0]).toHaveProperty(label);
    }
    for (const { expr, annotations } of alerts) await expectPartsToExist(query, expr, JSON.stringify(annotations));

    // No gRPC client has called, so one alert at least is on its way.
    const pending = await query('ALERTS{alertname="PawlClientDisconnected"}');
    expect(pending).toMatchObject([{ validator: CHAIN, client: "client" }]);
  });
});
