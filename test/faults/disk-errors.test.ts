import { expect, it } from "vitest";
import { A, B } from "../support/messages.js";
import { mutant, NO_SYNC } from "../support/mutant.js";
import { describeWith } from "../support/tools.js";
import { LASTING, LOSSES } from "./disk.js";
import { IGNORED_ERRORS } from "./patches.js";
import { SEED, trialOnDisk } from "./trial.js";

const ROUNDS = process.env.PAWL_LONG ? 500 : 12;
const FAULTS = [
  ["write", "ENOSPC"],
  ["write", "EIO"],
  ["sync", "ENOSPC"],
  ["sync", "EIO"],
];

/** Errors strike at any call, for a moment or for long, and a crash or a power cut follows. */
async function errorTest(rounds: number, main?: string) {
  const { trial, disk } = await trialOnDisk(main);
  for (let round = 0; round < rounds; round++) {
    const [call, error] = FAULTS[round % FAULTS.length];
    await trial.start();
    // Some rounds are long enough for a checkpoint.
    for (let burst = trial.pick([1, 3, 100]); burst > 0; burst--) {
      const times = trial.pick([1, 2, LASTING]);
      disk.fail(call, error, { after: trial.random(6), times });
      const limit = trial.signatures + 20;
      await trial.load(() => disk.failuresLeft <= Math.max(0, times - 5) || trial.signatures > limit);
      if (burst > 1 || trial.random(2) === 0) {
        disk.heal();
        await trial.signMore(2);
      }
    }
    await trial.kill();
    disk.heal();
    if (trial.random(2) === 0) {
      await trial.start();
      await trial.kill();
    }
    disk.cutPower(LOSSES[round % LOSSES.length], trial.random);
  }
  await trial.conclude();
  expect(trial.unavailable).toBeGreaterThan(0);
}

describeWith(["cc"], `a failing disk (PAWL_SEED=${SEED})`, () => {
  it.each(FAULTS)("costs only refusals when a %s gives %s", async (call, error) => {
    const { trial, disk } = await trialOnDisk();
    const outcome = async (position, block) => (await trial.ask(position, block)).refused ?? "signed";
    await trial.start();
    expect(await outcome(0, A)).toBe("signed");

    disk.fail(call, error);
    expect([await outcome(1, A), await outcome(1, A), await outcome(1, B)]).toEqual([
      "unavailable",
      "signed",
      "conflict",
    ]);

    disk.fail(call, error, { times: LASTING });
    for (const block of [A, A, B]) expect(await outcome(2, block)).toBe("unavailable");
    expect(await outcome(1, A)).toBe("signed");
    disk.heal();
    expect(await outcome(2, A)).toBe("signed");

    disk.fail(call, error, { times: LASTING });
    expect(await outcome(3, A)).toBe("unavailable");
    await trial.kill();
    // Exit code 78 would tell systemd not to try again.
    expect([await trial.tryStart(), await trial.daemon.exited]).toEqual([false, 1]);
    expect(trial.daemon.stderr).toContain("Check the disk");
    disk.heal();
    await trial.start();
    expect(await outcome(3, A)).toBe("signed");
    await trial.kill();
    disk.cutPower("all", trial.random);
    await trial.conclude();
  });

  it(`under conflicting load loses nothing, ${ROUNDS} times`, { timeout: 120_000 + ROUNDS * 30_000 }, () =>
    errorTest(ROUNDS),
  );

  it("shows a signer that ignores the errors", async () => {
    await expect(errorTest(8, mutant(IGNORED_ERRORS))).rejects.toThrow(/forgotten|two values/);
  });

  it("shows a store that does not sync", async () => {
    await expect(errorTest(4, mutant(NO_SYNC))).rejects.toThrow(/forgotten|two values|did not come back/);
  });
});
