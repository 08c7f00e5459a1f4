import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { writeTree } from "../home/sources.js";
import { run } from "../support/process.js";

const built = (file) => JSON.stringify(new URL(`../../dist/${file}`, import.meta.url).href);

it.runIf(process.geteuid() === 0)("a home of another user is named as that, with no advice to make one", async () => {
  const dir = writeTree({ "home/pawl.toml": "" });
  chmodSync(dir, 0o755);
  chmodSync(join(dir, "home"), 0o700);
  // The code is loaded first, since the other user may not be able to read this checkout.
  const script = `
    const uses = [
      (await import(${built("config/load.js")})).loadConfig,
      (await import(${built("home/create.js")})).checkHomeIsFree,
      (await import(${built("ops/admin.js")})).fetchStatus,
    ];
    process.setuid(65534);
    for (const use of uses) try { await use(process.argv[1]); } catch (error) { console.log(error.message, error.hint); }`;
  const { stdout } = await run(process.execPath, ["--input-type=module", "-e", script, join(dir, "home")]);
  const said = expect.stringMatching(/home belongs to another user, root, .* sudo -u root pawl \.\.\. --home \S+$/);
  expect(stdout.trim().split("\n")).toEqual([said, said, said]);
});
