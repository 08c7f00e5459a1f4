// The programs that run BDLS, Lachesis and AlephBFT on the adapters. Go and Cargo rebuild only what has changed.
import { execFile } from "node:child_process";
import { mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const cacheDir = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl");

async function build(folder, command, args) {
  mkdirSync(cacheDir, { recursive: true });
  const cwd = fileURLToPath(new URL(`../../${folder}`, import.meta.url));
  await promisify(execFile)(command, args, { cwd, env: { ...process.env, GOWORK: "off" } });
}

export async function goHarness() {
  const binary = join(cacheDir, "adapters-harness");
  await build("test/interop/adapters", "go", ["build", "-buildvcs=false", "-ldflags=-s -w", "-o", binary, "."]);
  return binary;
}

export async function rustHarness() {
  const target = join(cacheDir, "cargo");
  await build("adapters/rust", "cargo", ["build", "--locked", "--example", "committee", "--target-dir", target]);
  return join(target, "debug/examples/committee");
}

export const jsonLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));
