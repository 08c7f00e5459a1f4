import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { run, tempDir } from "../support/process.js";

const inRepo = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Runs a suite that needs `tool` on a machine whose only program is a Go of that version, if any. */
async function runSuite(tool: string, { go = "", CI = "" }) {
  const dir = tempDir();
  if (go) writeFileSync(join(dir, "go"), `#!/bin/sh\necho go version go${go} linux/amd64\n`, { mode: 0o755 });
  writeFileSync(
    join(dir, "one.test.mjs"),
    `import { describeWith } from ${JSON.stringify(inRepo("test/support/tools.ts"))};
     describeWith(["${tool}"], "the suite", () => it("runs", () => {}));`,
  );
  const args = [inRepo("node_modules/vitest/vitest.mjs"), "run", "--globals"];
  const { code, stdout, stderr } = await run(process.execPath, args, {
    cwd: dir,
    env: { PATH: dir, CI, NO_COLOR: "1" },
  });
  return { code, output: stdout + stderr };
}

it.each([
  ["etcd", "", /Skipped: "the suite" needs etcd: apt-get install etcd-server/],
  ["go", "", /Skipped: "the suite" needs go: install Go 1\.\d+ or later/],
  ["go", "1.9.7", /Skipped: "the suite" needs go: install Go 1\.\d+ or later/],
])("skips by name a suite that needs %s (Go on the machine: %j)", async (tool, go, message) => {
  const { code, output } = await runSuite(tool, { go });
  expect(output).toMatch(message);
  expect(output).toMatch(/Tests +1 skipped/);
  expect(code).toBe(0);
});

it("fails that suite under CI=true", async () => {
  const { code, output } = await runSuite("etcd", { CI: "true" });
  expect(output).toContain('Error: "the suite" needs etcd: apt-get install etcd-server');
  expect(code).toBe(1);
});

it("runs the suite with a newer Go", async () => {
  expect((await runSuite("go", { go: "1.100rc1", CI: "true" })).output).toMatch(/Tests +1 passed/);
});
