// The released Pawl, built from git history, for tests that what it made and what it speaks still work.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { it, onTestFinished } from "vitest";
import { CHAIN } from "./messages.js";
import { Home, startService } from "./pawl.js";
import { freePort, run, tempDir } from "./process.js";
import { describeWith } from "./tools.js";

const COMMIT = "eec4e9526390bbb592465adbdd035857c48dda26";
const root = fileURLToPath(new URL("../..", import.meta.url));
const cacheDir = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl");

/** Like `describeWith`. A shallow clone or a source archive lacks the release, so there it is skipped even in CI. */
export function describeWithRelease(tools: Parameters<typeof describeWith>[0], name: string, suite: () => void) {
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{tree}`], { cwd: root }).status === 0)
    return describeWith(tools, name, suite);
  const reason = `"${name}" needs commit ${COMMIT.slice(0, 7)} in git history: git fetch --unshallow`;
  return it(reason, (context) => {
    process.stderr.write(`Skipped: ${reason}\n`);
    context.skip();
  });
}

/** A file of the release's dist/. It is built once for each checkout, whose node_modules it uses. */
export function releaseFile(file = "cli/main.js") {
  const checkout = createHash("sha256").update(root).digest("hex").slice(0, 16);
  const dir = join(cacheDir, `release-${COMMIT.slice(0, 7)}-${checkout}`);
  if (!existsSync(dir)) build(dir);
  return join(dir, "dist", file);
}

/** Builds under a temporary name, so that another process never runs half a build. */
function build(dir: string) {
  mkdirSync(cacheDir, { recursive: true });
  const partial = mkdtempSync(`${dir}.`);
  try {
    const archive = join(partial, "source.tar");
    execFileSync("git", ["archive", "-o", archive, COMMIT, "src", "package.json", "tsconfig.json"], { cwd: root });
    execFileSync("tar", ["-xf", archive], { cwd: partial });
    symlinkSync(join(root, "node_modules"), join(partial, "node_modules"));
    // Unchecked, since the types of today's packages need not fit it.
    execFileSync(join(root, "node_modules/.bin/tsc"), ["--noCheck", "--declaration", "false"], { cwd: partial });
    renameSync(partial, dir);
  } catch (error) {
    // Another worker may have finished first.
    if (!existsSync(dir)) throw error;
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
}

/** A home on which the release runs every verb and the daemon. `new Home(released.dir)` is that home upgraded. */
export class ReleasedHome extends Home {
  override run(...args: string[]) {
    return run(process.execPath, [releaseFile(), ...args, "--home", this.dir]);
  }

  override start(options = {}) {
    return startService(["start", "--home", this.dir], { main: releaseFile(), ...options });
  }
}

/** The release's "pawl init", with a plaintext key and gRPC. */
export async function makeReleasedHome(...args: string[]) {
  const home = new ReleasedHome(join(tempDir(), "home"));
  await home.ok("init", "--chain", CHAIN, "--plaintext", "--grpc", `127.0.0.1:${await freePort()}`, ...args);
  return home;
}

/** The release's library client, closed when the test ends. */
export async function releasedClient(home: Home) {
  const { PawlClient } = await import(/* @vite-ignore */ pathToFileURL(releaseFile("index.js")).href);
  const pems = Object.fromEntries(Object.entries(home.tls()).map(([name, path]) => [name, readFileSync(path)]));
  const client = new PawlClient({ address: home.config.grpc.listen, timeoutMs: 30_000, ...pems });
  onTestFinished(() => client.close());
  return client;
}
