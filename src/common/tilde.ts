import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";

/** Reads "~/" as a shell would. Where `base` really has a folder named "~" with that path in it, that still counts. */
export function expandTilde(path: string, base = "."): string {
  if (!path.startsWith("~/") || existsSync(resolve(base, path))) return path;
  try {
    return join(homedir(), path.slice(2));
  } catch {
    // A container's user may have no folder. The path is then reported as missing.
    return path;
  }
}
