// A fresh clone and both ways to install, with the commands of the manual. Run it with "npm run test:install".
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { copyCheckout } from "../../scripts/copy-checkout.mjs";
import { block, fill } from "../support/manual.js";
import { run, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const SHIPPED = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).files;
const TIMEOUT_MS = 30 * 60_000;

/** A user's shell has neither the checkout's tools nor the settings of the npm that runs these tests. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(nodedir|registry))/.test(name)),
  ),
  PATH: process.env.PATH.split(":")
    .filter((dir) => !dir.includes("node_modules"))
    .join(":"),
  NODE_ENV: "production",
};

async function sh(script: string, cwd: string) {
  const { code, stdout, stderr } = await run("sh", ["-ec", script], { cwd, env });
  expect(code, `${script}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

function freshClone() {
  const dir = tempDir();
  copyCheckout(dir);
  return dir;
}

/** Runs a block of the manual, then removes the clone. Gives the prefix. */
async function installAsTheManualSays(script: string, clone: string) {
  const prefix = tempDir();
  expect(script).toContain("--prefix /usr/local ");
  await sh(script.replace("/usr/local", prefix).replace("/path/to/pawl", clone), clone);
  rmSync(clone, { recursive: true });
  return prefix;
}

const CONSUMER = `
import { PawlClient, PREVOTE, type Vote, voteSignBytes } from "pawl-signer";
const vote: Vote = { type: PREVOTE, height: 1n, round: 0 };
export const bytes: Uint8Array = voteSignBytes("a", vote);
export const sign = async (client: PawlClient): Promise<Uint8Array> => (await client.signVote("a", vote)).signature;
// @ts-expect-error A height is a bigint.
voteSignBytes("a", { ...vote, height: 1 });
`;

async function expectWorkingInstall(prefix: string) {
  // From here, "pawl-signer" resolves to the installed package.
  const lib = join(prefix, "lib");
  const files = await sh(
    "find . -name node_modules -prune -o -type f -printf '%P\\n'",
    join(lib, "node_modules/pawl-signer"),
  );
  const tracked = (paths: string) => sh(`git ls-files --cached --others --exclude-standard ${paths}`, ROOT);
  const built = (await tracked("src ':!*.d.ts'")).replace(/^src(.*)\.ts$/gm, "dist$1.js\ndist$1.d.ts");
  const shipped = await tracked(`package.json README.md LICENSE ${SHIPPED.join(" ")}`);
  expect(files.split("\n").sort()).toEqual((built + shipped).split("\n").sort());

  await sh("bin/pawl init --home home --chain a --plaintext", prefix);
  cpSync(join(ROOT, "scripts/demo.mjs"), join(lib, "demo.mjs"));
  expect(await sh("node demo.mjs", lib)).toContain("Every check passed");

  writeFileSync(join(lib, "consumer.mts"), CONSUMER);
  const tools = join(ROOT, "node_modules");
  const options = `--noEmit --strict --module nodenext --types node --typeRoots "${tools}/@types"`;
  await sh(`"${tools}/.bin/tsc" ${options} consumer.mts`, lib);
}

describeWith(["git", "cc", "python3"], "with NODE_ENV=production", () => {
  it("a fresh clone sets itself up for the demo and the tests, and installs", { timeout: TIMEOUT_MS }, async () => {
    const clone = freshClone();
    const script = fill(block("README.md", "try"), {
      "npm test": "NO_COLOR=1 npm test -- test/package/native-modules",
    });
    expect(await sh(script, clone)).toMatch(/Every check passed.*Tests +\d+ passed/s);
    expect(await sh("git status --short", clone)).toBe("");

    const prefix = tempDir();
    await sh(`export npm_config_prefix=${prefix}\n${block("README.md", "install")}`, clone);
    rmSync(clone, { recursive: true });
    await sh("bin/pawl init --home home --chain a --plaintext", prefix);
  });

  it("the tarball installs, and runs without pkcs11js", { timeout: TIMEOUT_MS }, async () => {
    const prefix = await installAsTheManualSays(block("docs/install.md", "tarball"), freshClone());
    rmSync(join(prefix, "lib/node_modules/pawl-signer/node_modules/pkcs11js"), { recursive: true });
    await expectWorkingInstall(prefix);
  });

  it("a git URL installs", { timeout: TIMEOUT_MS }, async () => {
    await expectWorkingInstall(await installAsTheManualSays(block("docs/install.md", "git URL"), freshClone()));
  });

  it("a git URL without --install-links fails, and says so", { timeout: TIMEOUT_MS }, async () => {
    const prefix = tempDir();
    const args = ["install", "--global", "--prefix", prefix, `git+file://${freshClone()}`];
    const { code, stderr } = await run("npm", args, { cwd: prefix, env });
    expect(stderr).toContain("Run the same command with --install-links");
    expect(code).toBe(1);
    expect(existsSync(join(prefix, "bin/pawl"))).toBe(false);
  });
});
