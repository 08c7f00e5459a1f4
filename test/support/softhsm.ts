import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, vi } from "vitest";
import { run, tempDir } from "./process.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const SOFTHSM_MODULE = process.env.SOFTHSM_MODULE ?? "/usr/lib/softhsm/libsofthsm2.so";
export const PIN = "right-pin-4821";

/** Sets a variable for this process and all that it starts, until the test ends. */
function setEnv(name: string, value: string) {
  vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** A home made by hsm/softhsm-setup.sh, ready for `pawl start`. */
export async function softHsmHome({ chainId = "test-1", nodes = [], algorithm = "ed25519" } = {}) {
  const home = join(tempDir(), "home");
  const env = { ...process.env, ALGORITHM: algorithm };
  const result = await run(join(ROOT, "hsm/softhsm-setup.sh"), [home, chainId, ...nodes], { env });
  expect(result.code, result.stderr).toBe(0);
  setEnv("SOFTHSM2_CONF", join(home, "softhsm2.conf"));
  return home;
}

/** Adds a token to the SoftHSM of this test, and gives its serial number. */
export function addToken(label: string) {
  const serials = () => execFileSync("softhsm2-util", ["--show-slots"], { encoding: "utf8" }).match(/\b[\da-f]{16}\b/g);
  const before: string[] = serials() ?? [];
  execFileSync("softhsm2-util", ["--init-token", "--free", "--label", label, "--pin", PIN, "--so-pin", "officer"]);
  return serials().find((serial) => !before.includes(serial));
}

/** An empty token, and the config of a key that is not on it yet. */
export function emptyToken() {
  const home = tempDir();
  const tokens = join(home, "tokens");
  mkdirSync(tokens);
  writeFileSync(join(home, "softhsm2.conf"), `directories.tokendir = ${tokens}\n`);
  writeFileSync(join(home, "pin"), `${PIN}\n`, { mode: 0o600 });
  setEnv("SOFTHSM2_CONF", join(home, "softhsm2.conf"));
  const serial = addToken("validators");
  const [folder] = readdirSync(tokens);
  return {
    home,
    serial,
    config: {
      kind: "token",
      name: "main",
      module: SOFTHSM_MODULE,
      token: "validators",
      label: "main",
      pin_file: join(home, "pin"),
      timeout_ms: 30_000,
    },
    pull: () => renameSync(join(tokens, folder), join(home, folder)),
    putBack: () => renameSync(join(home, folder), join(tokens, folder)),
  };
}

/** Builds a module that passes calls on to SoftHSM, except for the fault that is set. It needs cc. */
export function faultyModule() {
  const dir = tempDir();
  const module = join(dir, "faulty.so");
  const defines = [`-DREAL_MODULE="${SOFTHSM_MODULE}"`, `-DFOLDER="${dir}"`];
  const headers = join(ROOT, "node_modules/pkcs11js/includes");
  const source = join(ROOT, "test/keys/faulty-module.c");
  execFileSync("cc", ["-shared", "-fPIC", `-I${headers}`, ...defines, "-o", module, source, "-ldl"]);
  const calls = join(dir, "calls");
  return {
    module,
    /** The faults are named in faulty-module.c. */
    set(fault: string) {
      writeFileSync(join(dir, "next"), fault);
      renameSync(join(dir, "next"), join(dir, "fault"));
    },
    count: (call: "C_Initialize" | "C_Login" | "C_Sign") =>
      existsSync(calls) ? readFileSync(calls, "utf8").split(`${call}\n`).length - 1 : 0,
  };
}

const procFile = (pid, name: string) => {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
};

/** False for a process that has ended, whether or not its exit was collected. */
export const isAlive = (pid: number) => procFile(pid, "cmdline") !== "";

/** The IDs of the processes in which `parent` runs PKCS#11 modules. */
export const tokenProcesses = (parent = process.pid) =>
  readdirSync("/proc")
    .map(Number)
    .filter((pid) => procFile(pid, "status").includes(`\nPPid:\t${parent}\n`))
    .filter((pid) => procFile(pid, "cmdline").includes("process-main.js"));
