// The real tmkms and Horcrux, built once into the cache. Plain JavaScript, for the benchmark's sake.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { goBinary } from "./go.mjs";

export const TMKMS_VERSION = "0.15.0";
export const HORCRUX_MODULE = "github.com/strangelove-ventures/horcrux/v3";

const tmkmsRoot = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl", `tmkms-${TMKMS_VERSION}`);
export const TMKMS = join(tmkmsRoot, "bin/tmkms");

/** Needs Rust 1.85, and takes about four minutes. */
export async function tmkmsBinary() {
  const install = ["install", "tmkms", "--version", TMKMS_VERSION, "--features", "softsign", "--locked", "--quiet"];
  if (!existsSync(TMKMS)) await promisify(execFile)("cargo", [...install, "--root", tmkmsRoot]);
  return TMKMS;
}

export const horcruxBinary = () => goBinary("horcrux", `${HORCRUX_MODULE}/cmd/horcrux`);
