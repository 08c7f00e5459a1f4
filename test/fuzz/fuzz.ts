// Runs a property on seeded input, and fails on a hang or on an allocation that the input does not explain.
import { Worker } from "node:worker_threads";
import fc from "fast-check";
import { it } from "vitest";
import { PawlError } from "../../src/common/errors.js";

const SEED = Number(process.env.PAWL_SEED ?? 1);
const SCALE = process.env.PAWL_LONG ? 30 : 1;
/** No input here reaches 1 MB. */
const MAX_GROWTH_BYTES = 128 << 20;

// A loop that never yields would stop the test runner's own timer too, so another thread keeps watch.
const WATCHDOG = `
  const { progress, name } = require("node:worker_threads").workerData;
  while (Atomics.wait(progress, 0, Atomics.load(progress, 0), 60_000) !== "timed-out");
  require("node:fs").writeSync(2, "One input has hung for a minute in: " + name + "\\n");
  process.kill(process.pid, "SIGKILL");`;

function allocated() {
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export async function holds(name: string, input, property, runs: number) {
  const progress = new Int32Array(new SharedArrayBuffer(4));
  const watchdog = new Worker(WATCHDOG, { eval: true, workerData: { progress, name: `${name}, seed ${SEED}` } });
  const watched = async (value) => {
    Atomics.add(progress, 0, 1);
    Atomics.notify(progress, 0);
    const before = allocated();
    await property(value);
    const growth = allocated() - before;
    if (growth > MAX_GROWTH_BYTES) throw new Error(`One input took ${growth} bytes of memory`);
  };
  try {
    await fc.assert(fc.asyncProperty(input, watched), { seed: SEED, numRuns: runs });
  } finally {
    await watchdog.terminate();
  }
}

/** `prepare` runs once, inside the test, and its result is the property's second argument. */
export function fuzz(name: string, input, property, { runs = 500, prepare = () => undefined } = {}) {
  it(name, { timeout: 300_000 * SCALE }, async () => {
    const prepared = await prepare();
    await holds(name, input, (value) => property(value, prepared), runs * SCALE);
  });
}

/** The result, or undefined after an error that `isExpected`. Any other error is a crash. */
async function unless(isExpected, parse) {
  try {
    return await parse();
  } catch (error) {
    if (isExpected(error)) return undefined;
    throw error;
  }
}

/** For files: the CLI explains only a PawlError. None of `secrets` may show in it. */
export const orExplained = (parse, secrets: string[] = []) =>
  unless(
    (error) =>
      error instanceof PawlError && !secrets.some((secret) => `${error.message}${error.hint}`.includes(secret)),
    parse,
  );

/** For a peer's bytes: the connection or call ends with a stated reason, not with a slip such as a TypeError. */
export const orRejected = (parse) =>
  unless((error) => error.constructor === Error || error.message === "premature EOF", parse);
