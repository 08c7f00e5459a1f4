// Runs "npm test" on Node.js 26, in a scratch copy with its own native modules. Arguments go to vitest.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { copyCheckout } from "./copy-checkout.mjs";

const scratch = mkdtempSync(join(tmpdir(), "pawl-node26-"));
const [runtime, copy] = [join(scratch, "runtime"), join(scratch, "pawl")];
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
// Ctrl-C reaches the child, whose failure then ends this script by way of the clean-up.
process.on("SIGINT", () => {});

function npm(args, options) {
  const { status } = spawnSync("npm", args, { stdio: "inherit", ...options });
  if (status !== 0) process.exit(status ?? 1);
}

npm(["install", "--prefix", runtime, "node@26"]);
// The package "node" installs one for this platform, which has the binary and its headers.
const headers = readdirSync(runtime, { recursive: true }).find((file) => file.endsWith("include/node/node.h"));
const nodedir = join(runtime, dirname(headers), "../..");
const env = { ...process.env, npm_config_nodedir: nodedir, PATH: join(nodedir, "bin") + delimiter + process.env.PATH };
console.log(`Testing on Node.js ${execFileSync("node", ["--version"], { env })}`);

copyCheckout(copy);
npm(["test", "--", ...process.argv.slice(2)], { cwd: copy, env });
