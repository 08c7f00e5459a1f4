// The benchmark's entry point. docs/performance.md has the method.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { defineCases } from "./cases.mjs";
import { chart } from "./chart.mjs";
import { describeMachine, ownVersions } from "./machine.mjs";
import { measure } from "./measure.mjs";
import { killAll } from "./processes.mjs";
import { caseSection, headline, judge, markdown, targetSection } from "./report.mjs";
import { Absent, CACHE, ownProgram, ROOT, TOOLS } from "./tools.mjs";

/** What --publish writes between the markers of each page. */
const PAGES = { "docs/performance.md": markdown, "README.md": headline };
const CASE_IDS = Object.keys(defineCases([], 1));
const BETWEEN_MARKERS = /(?<=<!-- figures -->).*(?=<!-- \/figures -->)/s;

const list = (text, earlier = []) => [...earlier, ...text.split(",")];
const repeated = (text, earlier = []) => [...earlier, text];

function parseScale(text) {
  if (Number(text) > 0 && Number(text) <= 20) return Number(text);
  throw new InvalidArgumentError("Give a number above 0, and at most 20.");
}

function parseBuild(text, earlier = []) {
  const [, name, root] = text.match(/^([\w-]+)=(.+)$/) ?? [];
  if (name && !earlier.some((build) => build.name === name)) return [...earlier, { name, root: resolve(root) }];
  throw new InvalidArgumentError("Give NAME=CHECKOUT, with a new name each time.");
}

const options = new Command("npm run bench --")
  .description("Time Pawl beside other signers. A full run takes up to half an hour, once the peers are built.")
  .option("--case <ids>", `only these cases: ${CASE_IDS.join(", ")}`, list)
  .option("--only <ids>", "only these contestants, such as pawl,go,floor", list)
  .option("--scale <factor>", "multiply the counts of requests", parseScale, 1)
  .option("--dir <folder>", "keep all state under this folder, on the disk to measure", CACHE)
  .option("--out <folder>", "write result.json, result.md, result.svg and profiles here", join(ROOT, "bench/results"))
  .option("--node-flag <flag>", "start Pawl with this flag of node, such as --cpu-prof; may be repeated", repeated)
  .option("--also <name=checkout>", "add another built checkout of Pawl; may be repeated", parseBuild)
  .option("--keep", "keep the cases of the last run in --out, and run only the others, or those given with --case")
  .addOption(
    new Option("--publish", "put the figures and the chart in docs/ and the README").conflicts([
      "only",
      "nodeFlag",
      "also",
    ]),
  )
  .parse()
  .opts();

function checkKnown(what, asked = [], known) {
  const unknown = asked.find((id) => !known.includes(id));
  if (unknown !== undefined) throw new Error(`no ${what} "${unknown}": use ${[...new Set(known)].join(", ")}`);
}

function chosenCases() {
  const builds = [{ root: ROOT }, ...(options.also ?? [])];
  const unbuilt = builds.find(({ root }) => !existsSync(join(root, "dist/cli/main.js")));
  if (unbuilt) throw new Error(`${unbuilt.root} has no built Pawl: run "npm run setup" there`);
  const nodeFlags = options.nodeFlag ?? [];
  const all = defineCases(
    builds.map((build) => ({ ...build, nodeFlags })),
    options.scale,
  );
  checkKnown("case", options.case, Object.keys(all));
  const cases = [...new Set(options.case ?? Object.keys(all))].map((id) => ({ id, ...all[id] }));
  const kindOf = ({ id }) => id.split("@")[0];
  const kinds = cases.flatMap(({ contestants }) => contestants.map(kindOf));
  checkKnown("contestant", options.only, kinds);
  return cases
    .map((one) => ({
      ...one,
      labels: Object.fromEntries(one.contestants.map(({ id, label }) => [id, label])),
      contestants: one.contestants.filter((contestant) => (options.only ?? kinds).includes(kindOf(contestant))),
    }))
    .filter(({ contestants }) => contestants.length > 0);
}

/** Builds everything before anything is timed. */
async function findTools(cases) {
  console.error("Building the driver and the peers. The first time, this takes about ten minutes.");
  for (const name of ["driver", "floor"]) await ownProgram(name);
  const tools = {};
  for (const name of new Set(cases.flatMap(({ contestants }) => contestants.flatMap(({ tool }) => tool ?? [])))) {
    tools[name] = await TOOLS[name]().catch((error) => {
      if (!(error instanceof Absent)) throw error;
      console.error(`${name} is absent: ${error.message}. ${error.cause?.message ?? ""}`);
      return { reason: error.message };
    });
  }
  return tools;
}

async function runCase({ contestants, targets, ...one }, tools, stateDir) {
  console.error(`${new Date().toTimeString().slice(0, 8)} Running ${one.id}`);
  const workingDir = (id) =>
    options.nodeFlag && one.labels[id].startsWith("Pawl") ? folder(options.out, `${one.id}-${id}`) : undefined;
  const dir = join(stateDir, one.id);
  const present = contestants.filter(({ tool }) => !tools[tool]?.reason);
  const rows = present.length > 0 ? await measure({ ...one, contestants: present }, { dir, tools, workingDir }) : [];
  rmSync(dir, { recursive: true, force: true });
  const absent = contestants
    .filter((contestant) => !present.includes(contestant))
    .map(({ label, tool }) => ({ label, reason: tools[tool].reason }));
  return { ...one, rows, absent, targets: targets.map((target) => judge(target, rows)) };
}

function folder(...parts) {
  mkdirSync(resolve(...parts), { recursive: true });
  return resolve(...parts);
}

function keptResult(out) {
  const path = join(out, "result.json");
  if (!existsSync(path)) throw new Error(`--keep needs the result of an earlier run, and there is no ${path}`);
  const kept = JSON.parse(readFileSync(path, "utf8"));
  if (kept.scale !== options.scale) throw new Error(`--keep needs the --scale of the last run, ${kept.scale}`);
  return kept;
}

function publish(result) {
  const missing = CASE_IDS.filter((id) => !result.cases.some((one) => one.id === id));
  if (missing.length > 0) throw new Error(`--publish needs every case, and lacks ${missing.join(", ")}`);
  for (const [page, render] of Object.entries(PAGES)) {
    const text = readFileSync(join(ROOT, page), "utf8");
    writeFileSync(
      join(ROOT, page),
      text.replace(BETWEEN_MARKERS, () => `\n\n${render(result).trimEnd()}\n\n`),
    );
  }
  writeFileSync(join(ROOT, "docs/performance.svg"), chart(result));
}

async function main() {
  if (process.platform !== "linux") throw new Error("the benchmark reads /proc, so it needs Linux");
  if (options.publish && options.scale < 1) throw new Error("--publish needs a --scale of 1 or more");
  if (options.publish && options.case && !options.keep) throw new Error("--publish with --case needs --keep");
  const unmarked = Object.keys(PAGES).find((page) => !BETWEEN_MARKERS.test(readFileSync(join(ROOT, page), "utf8")));
  if (options.publish && unmarked)
    throw new Error(`${unmarked} needs the lines <!-- figures --> and <!-- /figures -->`);
  const out = folder(options.out);
  const kept = options.keep ? keptResult(out) : { versions: {}, cases: [] };
  const cases = chosenCases().filter(({ id }) => options.case || !kept.cases.some((one) => one.id === id));
  const stateDir = mkdtempSync(join(folder(options.dir), "bench-"));
  process.on("exit", () => {
    killAll();
    rmSync(stateDir, { recursive: true, force: true, maxRetries: 5 });
  });
  const machine = describeMachine(stateDir);
  if (/^(tmpfs|ramfs)$/.test(machine.fileSystem)) {
    throw new Error(`${options.dir} is in memory, where a sync costs nothing: give --dir a folder on a disk`);
  }

  const versions = { ...kept.versions, ...ownVersions() };
  const tools = await findTools(cases);
  for (const [name, { version }] of Object.entries(tools)) if (version) versions[name] = version;
  const date = new Date().toISOString().slice(0, 10);
  const result = { date, scale: options.scale, machine, versions, cases: kept.cases };
  const failed = [];
  for (const one of cases) {
    try {
      const measured = await runCase(one, tools, stateDir);
      result.cases = CASE_IDS.flatMap((id) => [measured, ...result.cases].find((any) => any.id === id) ?? []);
      console.log(`\n${caseSection(measured)}\n`);
    } catch (error) {
      console.error(`${one.id} failed: ${error.message}`);
      failed.push(one.id);
    }
    // After each case, so that a later failure loses nothing.
    writeFileSync(join(out, "result.json"), `${JSON.stringify(result, null, 2)}\n`);
    writeFileSync(join(out, "result.md"), `${markdown(result)}\n${targetSection(result)}\n`);
    writeFileSync(join(out, "result.svg"), chart(result));
  }
  console.log(targetSection(result));
  console.error(`\nThe results are in ${out}`);
  if (failed.length > 0) throw new Error(`${failed.join(", ")} failed. To run only that again, add --keep`);
  if (options.publish) publish(result);
}

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
main().catch((error) => {
  console.error(`bench: ${error.message}`);
  process.exit(1);
});
