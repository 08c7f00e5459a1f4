import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempDir } from "./process.js";

/** Compiles a C file for LD_PRELOAD. */
export function preload(source: URL) {
  const library = join(tempDir(), "preload.so");
  execFileSync("cc", ["-shared", "-fPIC", "-o", library, fileURLToPath(source), "-ldl"]);
  return library;
}
