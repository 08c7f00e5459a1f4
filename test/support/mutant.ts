// A copy of the built program with a fault put in, to show that a test can fail.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempDir } from "./process.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A file under dist/, what to find in it, and what to put there instead. */
export type Patch = readonly [file: string, pattern: string | RegExp, replacement: string];

/** Commits are written, but never synced. */
export const NO_SYNC: Patch = ["store/sqlite/file.js", "SYNCHRONOUS_FULL = 2", "SYNCHRONOUS_FULL = 0"];
/** A request that conflicts with an earlier signature is signed all the same. */
export const BROKEN_GUARD: Patch = ["signer/ratchet.js", 'case "conflict": {', "$& return {};"];

/** Gives the copy's entry point, for `home.start({ main })`. The copy is removed when the test ends. */
export function mutant(...patches: Patch[]) {
  const root = tempDir();
  for (const name of ["dist", "package.json"]) cpSync(join(ROOT, name), join(root, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(root, "node_modules"));
  for (const [file, pattern, replacement] of patches) {
    const path = join(root, "dist", file);
    const text = readFileSync(path, "utf8");
    const patched = text.replace(pattern, replacement);
    if (patched === text) throw new Error(`dist/${file} has no ${pattern} to patch`);
    writeFileSync(path, patched);
  }
  return join(root, "dist/cli/main.js");
}
