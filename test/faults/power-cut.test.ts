import { expect, it } from "vitest";
import { A, B } from "../support/messages.js";
import { BROKEN_GUARD, mutant, NO_SYNC } from "../support/mutant.js";
import { describeWith } from "../support/tools.js";
import { LOSSES } from "./disk.js";
import { NO_SYNC_AT_START } from "./patches.js";
import { SEED, trialOnDisk } from "./trial.js";

const CUTS = process.env.PAWL_LONG ? 1_000 : 30;

async function powerCutTest(cuts: number, main?: string) {
  const { trial, disk } = await trialOnDisk(main);
  for (let cut = 0; cut < cuts; cut++) {
    await trial.start();
    await trial.crash();
    if (trial.random(3) === 0) {
      // The power lasts until some way into the recovery from that crash.
      const call = trial.pick(["write", "sync"]);
      disk.fail(call, "kill", { after: trial.random(call === "sync" ? 6 : 16) });
      if (await trial.tryStart()) await trial.load(() => disk.failuresLeft === 0);
      await trial.kill();
    }
    disk.cutPower(LOSSES[cut % LOSSES.length], trial.random);
  }
  await trial.conclude();
}

/** The record is in the page cache alone when the daemon dies, and the next one finds it there. */
async function repeatThenCut(main?: string) {
  const { trial, disk } = await trialOnDisk(main);
  await trial.start();
  await trial.ask(0, A);
  disk.fail("sync", "kill");
  await expect(trial.ask(1, A)).rejects.toThrow("closed the connection");
  await trial.daemon.exited;
  await trial.start();
  expect(trial.signatures).toBe(2);
  await trial.kill();
  disk.cutPower("all", trial.random);
  await trial.start();
  expect((await trial.ask(1, B)).refused).toBe("conflict");
}

describeWith(["cc"], `a power cut (PAWL_SEED=${SEED})`, () => {
  it(`under conflicting load loses nothing, ${CUTS} times`, { timeout: 120_000 + CUTS * 20_000 }, () =>
    powerCutTest(CUTS),
  );

  it("keeps a signature that was first released as a repeat", () => repeatThenCut());

  it("shows a store that does not sync", async () => {
    await expect(powerCutTest(3, mutant(NO_SYNC))).rejects.toThrow(/forgotten|two values/);
  });

  it("shows a store that does not sync what it finds at start", async () => {
    await expect(repeatThenCut(mutant(NO_SYNC_AT_START))).rejects.toThrow("forgotten");
  });

  it("shows a broken guard", async () => {
    await expect(powerCutTest(6, mutant(BROKEN_GUARD))).rejects.toThrow("two values");
  });
});
