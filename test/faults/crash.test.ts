import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { BROKEN_GUARD, mutant } from "../support/mutant.js";
import { newTrial, SEED } from "./trial.js";

const CRASHES = Number(process.env.PAWL_CRASHES ?? 200);

async function crashTest(crashes: number, main?: string) {
  const trial = await newTrial(main);
  let startMs = 0;
  for (let crash = 0; crash < crashes; crash++) {
    if (startMs > 0 && trial.random(8) === 0) {
      // Late in the start, which is when the last crash is being recovered from.
      trial.launch();
      await sleep((startMs * (60 + trial.random(40))) / 100);
      await trial.kill();
    } else {
      const before = performance.now();
      await trial.start();
      startMs = performance.now() - before;
      await trial.crash();
    }
    expect(await trial.daemon.exited).toBe("SIGKILL");
  }
  await trial.conclude();
}

describe(`kill -9 under conflicting load (PAWL_SEED=${SEED})`, () => {
  it(`loses nothing, ${CRASHES} times`, { timeout: 120_000 + CRASHES * 10_000 }, async () => {
    expect(CRASHES).toBeGreaterThan(0);
    await crashTest(CRASHES);
  });

  it("shows a broken guard", async () => {
    await expect(crashTest(10, mutant(BROKEN_GUARD))).rejects.toThrow("two values");
  });

  it("shows a store that keeps its writes in memory", async () => {
    const main = mutant(["store/sqlite/store.js", "const db = openDatabase(path, access);", '$& db.exec("BEGIN");']);
    await expect(crashTest(10, main)).rejects.toThrow(/rolled back|forgotten/);
  });
});
