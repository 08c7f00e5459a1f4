// What the steps of the build share.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("..", import.meta.url));
/** Pawl's own folder, in the .deb and in the image. It is laid out as the npm package is. */
export const APP = "/usr/lib/pawl";
export const HOME = "/var/lib/pawl";
/** As Debian and OCI both spell it. */
export const ARCHITECTURE = { x64: "amd64", arm64: "arm64" }[process.arch];

export const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));
export const MANIFEST = readJson(join(CHECKOUT, "package.json"));

/** Gives the command's output. If it fails, the error has what it said. */
export const run = (command, args, options) =>
  execFileSync(command, args, { encoding: "utf8", stdio: "pipe", maxBuffer: 1 << 26, ...options });

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

export function write(file, content, mode = 0o644) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content, { mode });
}

export function link(file, target) {
  mkdirSync(dirname(file), { recursive: true });
  symlinkSync(target, file);
}

/** The regular files below a folder, by their path in it. */
export const filesIn = (dir) =>
  run("find", [".", "-type", "f", "-printf", "%P\\0"], { cwd: dir }).split("\0").slice(0, -1).sort();

/** The time that goes into the packages: the last commit's, not the clock's. */
export function buildTime() {
  const inGit = readdirSync(CHECKOUT).includes(".git");
  const seconds =
    process.env.SOURCE_DATE_EPOCH ?? (inGit && run("git", ["log", "-1", "--format=%ct"], { cwd: CHECKOUT }));
  return seconds ? new Date(seconds * 1000) : new Date();
}
