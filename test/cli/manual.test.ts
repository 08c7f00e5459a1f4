import { readFileSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { withInstalledPaths } from "../../src/common/manual.js";
import { makeHome, pawl } from "../support/pawl.js";
import { run } from "../support/process.js";

const RECOVERY = fileURLToPath(new URL("../../docs/recovery.md", import.meta.url));

it("an error and a log line lead to the installed page", async () => {
  const home = await makeHome();
  rmSync(home.path("state.db"));
  expect((await pawl(["start", "--home", home.dir])).stderr).toContain(` ${RECOVERY}`);

  const script = `import { createLog } from "${new URL("../../dist/common/log.js", import.meta.url)}";
    createLog("info").error({ reason: "No.\\ndocs/recovery.md says why." }, "stopped");`;
  const { stderr } = await run(process.execPath, ["--input-type=module", "-e", script]);
  expect(JSON.parse(stderr)).toMatchObject({ msg: "stopped", manual: RECOVERY });
});

it("leaves an operator's own paths alone", () => {
  const text = "cannot read /srv/docs/recovery.md, ./docs/keys.md or /etc/systemd/journald.conf";
  expect(withInstalledPaths(text)).toBe(text);
});

it("pawl manual lists the pages, prints one, and names them for a wrong one", async () => {
  expect((await pawl(["manual"])).stdout).toMatch(
    /^install +Installing\n.*^security +Security\n.*\nglossary +Glossary\n$/ms,
  );
  expect((await pawl(["manual", "recovery"])).stdout).toBe(readFileSync(RECOVERY, "utf8"));
  expect(await pawl(["manual", "../README"])).toMatchObject({ code: 2, stderr: expect.stringContaining("recovery") });
});
