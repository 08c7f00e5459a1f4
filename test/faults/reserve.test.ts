// reserve_heights through power cuts. Signatures may be forgotten here, but none may get a rival.
import { rmSync } from "node:fs";
import { expect, it } from "vitest";
import { mutant, type Patch } from "../support/mutant.js";
import { describeWith } from "../support/tools.js";
import { LOSSES } from "./disk.js";
import { SEED, trialOnDisk } from "./trial.js";

const CUTS = process.env.PAWL_LONG ? 500 : 12;
const RESERVE = 4;
const POSITIONS_PER_HEIGHT = 6;

const NOT_WAITING: Patch = ["ledger/reservation.js", "if (this.#mayLeaveEarly(next))", "if (true)"];
const NOT_CLOSING: Patch = ["ledger/entry.js", "withFloor(last, last.reserved)", "last"];
/** Stands for a disk that is slow enough for the signer to run well ahead of it. */
const SLOW_DISK: Patch = [
  "store/sqlite/writer-main.js",
  'if (job.name === "swapAll")',
  "await new Promise((go) => setTimeout(go, 200)); $&",
];

async function powerCutTest(cuts: number, main?: string) {
  const { trial, disk } = await trialOnDisk(main);
  trial.home.edit((config) => Object.assign(config.validator[0], { reserve_heights: RESERVE }));
  disk.settle();
  for (let cut = 0; cut < cuts; cut++) {
    const highestAsked = trial.next;
    await trial.startAndContradict();
    await trial.signMore(1);
    // The three nodes may each have had one more request on its way, and be one ahead now.
    expect(trial.next - highestAsked).toBeLessThanOrEqual((RESERVE + 2) * POSITIONS_PER_HEIGHT + 3);
    await trial.signMore(trial.random(40));
    await trial.crash();
    disk.cutPower(LOSSES[cut % LOSSES.length], trial.random);
    // The witness must not be what saves it.
    if (main || cut % 2 === 0) rmSync(trial.home.path("seen"), { recursive: true, force: true });
  }
  await trial.startAndContradict();
  expect(await trial.daemon.stop()).toBe(0);
  await trial.home.ok("audit", "verify");
}

describeWith(["cc"], `a power cut with reserved heights (PAWL_SEED=${SEED})`, () => {
  it(`costs those heights and never a second value, ${CUTS} times`, { timeout: 120_000 + CUTS * 20_000 }, () =>
    powerCutTest(CUTS),
  );

  it("does so on a slow disk too", () => powerCutTest(3, mutant(SLOW_DISK)));

  it.each([
    ["does not wait for its reservation", NOT_WAITING],
    ["leaves the reserved heights open", NOT_CLOSING],
  ])("shows a signer that %s", async (_, patch) => {
    await expect(powerCutTest(3, mutant(SLOW_DISK, patch))).rejects.toThrow("two values");
  });
});
