// One case: start the driver and fresh contestants, time them, and end them all.
//
// A contestant has a `transport` on which the driver listens for it, or else serves gRPC. Its `prepare` gets a
// folder, the `nodes` to dial and its tool's `program`, and gives the `commands` to start, with the `address` and
// `tls` folder of a gRPC server, and any URL to `scrape` during its turns. All that it launches counts toward its
// CPU and memory.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { CHAIN } from "./homes.mjs";
import { cpuNanosBetween, launch, run, stopAll, usage } from "./processes.mjs";
import { ownProgram } from "./tools.mjs";

/** For what a process still does after its first signature, such as Pawl's rehearsal. */
const SETTLE_MS = 5_000;

export async function measure({ plan, contestants }, { dir, tools, workingDir }) {
  const deaths = [];
  const watched = (name, child) => {
    const death = child.ended.then((fault) => Promise.reject(child.failure(`${name} ${fault ?? "ended"}`)));
    death.catch(() => {});
    deaths.push(death);
    return child;
  };
  mkdirSync(dir);
  try {
    const driver = watched("the driver", launch([await ownProgram("driver")], { log: `${dir}/log`, pipes: true }));
    driver.stdin.on("error", () => {});
    const replies = createInterface(driver.stdout)[Symbol.asyncIterator]();
    const ask = async (command) => {
      driver.stdin.write(`${JSON.stringify(command)}\n`);
      const { value } = await Promise.race([replies.next(), ...deaths]);
      const { result, error } = JSON.parse(value ?? (await Promise.race(deaths)));
      if (error) throw new Error(error);
      return result;
    };

    // All listeners first: one could otherwise take a port that a config has been promised.
    const entrants = [];
    for (const [index, contestant] of contestants.entries()) {
      const { id: name, transport, validators = 1 } = contestant;
      const own = join(dir, `${index}`);
      mkdirSync(own);
      const nodes = transport && (await ask({ op: "listen", name, transport, validators, dir: own }));
      entrants.push({ ...contestant, dir: own, log: join(own, "log"), nodes, children: [] });
    }
    for (const entrant of entrants) {
      const { id, log, children } = entrant;
      entrant.launch = (command, env) =>
        children.push(watched(id, launch(command, { log, env, cwd: workingDir(id) ?? entrant.dir })));
      const program = tools[entrant.tool]?.path;
      const step = (command) => run(command, { log: join(dir, "steps.log") });
      entrant.prepared = await entrant.prepare({ ...entrant, program, run: step });
    }
    // Or the first syncs would pay for what was just prepared.
    execFileSync("sync", ["--file-system", dir]);
    for (const entrant of entrants) {
      const { commands, env, address, tls, scrape, afterStart } = entrant.prepared;
      const { id: name, dropsExtensions } = entrant;
      const connected = ask({ op: "connect", name, chain: CHAIN, address, tls, scrape, dropsExtensions });
      const start = performance.now();
      for (const command of commands) entrant.launch(command, env);
      await connected;
      entrant.startUp = performance.now() - start;
      await afterStart?.();
    }
    await sleep(SETTLE_MS);

    const timed = (rounds) => ask({ op: "run", names: entrants.map(({ id }) => id), ...plan, rounds });
    await timed(plan.warmUpRounds);
    const before = entrants.map(({ children }) => usage(children));
    const timings = await timed(plan.rounds);
    return entrants.map((entrant, index) => figures(entrant, timings[entrant.id], before[index]));
  } finally {
    await stopAll();
  }
}

/** Times are in microseconds, but start-up in milliseconds; memory is in megabytes of 10^6 bytes. */
function figures({ id, label, note, children, startUp }, { micros, seconds }, before) {
  const after = usage(children);
  const sorted = Float64Array.from(micros).sort();
  const percentile = (share) => sorted[Math.ceil(share * sorted.length) - 1];
  return {
    id,
    label,
    note,
    samples: sorted.length,
    p50: percentile(0.5),
    p99: percentile(0.99),
    rate: sorted.length / seconds,
    cpu: cpuNanosBetween(before, after) / 1e3 / sorted.length,
    memory: after.bytes / 1e6,
    startUp,
  };
}
