// Spin checks each model exhaustively, and must find the fault in each broken variant.
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { run, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

/** Each model's -D options that must make an assertion fail. */
const VARIANTS = {
  ledger: [
    ...["NO_COMPARE", "RELEASE_BEFORE_RECORD", "RELEASE_WITHOUT_REPLY", "REPEAT_ANY_VALUE", "FLOOR_LOWERS"],
    ...["PRINT_BEFORE_CLOSE", "TAKE_BACK_WITHOUT_STATE", "OPEN_BEFORE_CLOSE", "NOTHING_AFTER_A_MOVE"],
  ],
  reservation: [
    ...["RESERVATION_NOT_SYNCED", "RESTART_KEEPS_HEIGHTS_OPEN", "RESERVATION_SHRINKS", "GIVE_BACK_BEFORE_WRITING"],
    ...["COMMAND_IGNORES_RESERVATION", "HANDOVER_IGNORES_RESERVATION", "SIGNS_PAST_A_FAILED_WRITE"],
  ],
  threshold: [
    ...["THRESHOLD_OF_HALF", "GUARD_IN_ROUND_TWO", "RECORD_AFTER_COMMITMENT"],
    ...["REJOIN_EMPTY", "REJOIN_FROM_ONE_PEER", "NOTHING_SIGNED"],
  ],
};

async function check(model, variant?) {
  const cwd = tempDir();
  const step = async (command, ...args) => {
    const { code, stdout, stderr } = await run(command, args, { cwd });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  };
  const file = fileURLToPath(new URL(`../../spec/${model}.pml`, import.meta.url));
  await step("spin", ...(variant ? [`-D${variant}`] : []), "-a", file);
  // A fault is found in less time than optimising takes.
  await step("cc", variant ? "-O0" : "-O1", "-w", "-DSAFETY", "-o", "pan", "pan.c");
  // -E: a process may wait for ever, since only safety is checked.
  return step("./pan", "-E", "-m100000");
}

for (const [model, variants] of Object.entries(VARIANTS)) {
  describeWith(["spin", "cc"], `the ${model} model`, () => {
    it("has no double-sign in any state", async () => {
      const report = await check(model);
      expect(report).toContain("errors: 0");
      expect(report).not.toMatch(/Search not completed|depth too small|out of memory/);
    });

    it.each(variants)("fails with %s", async (variant) => {
      expect(await check(model, variant)).toMatch(/^pan:1: assertion violated (?!.*array index)/m);
    });
  });
}
