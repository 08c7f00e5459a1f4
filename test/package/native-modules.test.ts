import { expect, it } from "vitest";
import { pawl } from "../support/pawl.js";
import { tempDir } from "../support/process.js";

const env = { ...process.env, NODE_OPTIONS: "--no-addons" };

it.each([
  ["--help", /^Usage: pawl/],
  ["version", /^pawl \d+\.\d+\.\d+/],
])("pawl %s needs no native module", async (arg, output) => {
  expect(await pawl([arg], { env })).toEqual({ code: 0, stdout: expect.stringMatching(output), stderr: "" });
});

it("a verb that does need one fails there", async () => {
  const { code, stderr } = await pawl(["init", "--chain", "a", "--plaintext", "--home", tempDir()], { env });
  expect(stderr).toMatch(/native module .* was not built/);
  expect(code).toBe(78);
});
