// Builds the released Pawl from git history, for the tests and the benchmark.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const COMMIT = "eec4e9526390bbb592465adbdd035857c48dda26";
const root = fileURLToPath(new URL("../..", import.meta.url));
const cacheDir = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl");

/** A shallow clone or a source archive lacks it. */
export const hasRelease = () => spawnSync("git", ["cat-file", "-e", `${COMMIT}^{tree}`], { cwd: root }).status === 0;

/** A file of the release's dist/. It is built once for each checkout, whose node_modules it uses. */
export function releaseFile(file = "cli/main.js") {
  const checkout = createHash("sha256").update(root).digest("hex").slice(0, 16);
  const dir = join(cacheDir, `release-${COMMIT.slice(0, 7)}-${checkout}`);
  if (!existsSync(dir)) build(dir);
  return join(dir, "dist", file);
}

/** Builds under a temporary name, so that another process never runs half a build. */
function build(dir) {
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
