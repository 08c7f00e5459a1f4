import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { mutant } from "../support/mutant.js";
import { launch, tempDir, until } from "../support/process.js";

const DEMO = fileURLToPath(new URL("../../scripts/demo.mjs", import.meta.url));

function commandLineOf(pid: string) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, "utf8");
  } catch {
    return "";
  }
}

/** Runs the demo to its end, and checks that it left no file and no process behind. */
async function runDemo(script: string, meddle = async (_demo) => {}) {
  const TMPDIR = tempDir();
  const demo = launch(process.execPath, [script], { env: { ...process.env, TMPDIR } });
  await meddle(demo);
  const code = await demo.exited;
  expect(readdirSync(TMPDIR)).toEqual([]);
  await until("the signer to be gone", () => !readdirSync("/proc").some((pid) => commandLineOf(pid).includes(TMPDIR)));
  return { code, stdout: demo.stdout, stderr: demo.stderr };
}

it("signs, and refuses a conflict before and after a crash", async () => {
  const { code, stdout, stderr } = await runDemo(DEMO);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout).toMatch(/proposal.*verifies.*refused, conflict.*kill -9.*refused, conflict.*Every check passed/s);
});

it("fails on a signer that answers the conflicting vote with a signature", async () => {
  const script = join(mutant(["guard/guard.js", "claim.value === recorded.value", "true"]), "../../../demo.mjs");
  cpSync(DEMO, script);
  const { code, stderr } = await runDemo(script);
  expect(stderr).toContain("it was signed, which is a double-sign");
  expect(code).toBe(1);
});

it("cleans up when it is interrupted", async () => {
  const { code, stderr } = await runDemo(DEMO, async (demo) => {
    await until("the signer to start", () => demo.stdout.includes("pawl start"));
    demo.child.kill("SIGINT");
  });
  expect(stderr).toContain("it got SIGINT");
  expect(code).toBe(1);
});
