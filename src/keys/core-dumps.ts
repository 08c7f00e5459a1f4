import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";

/** Keeps this process's memory, and its children's, out of core files. It does nothing without Linux's /proc. */
export function forbidCoreDumps(): void {
  try {
    // This holds even where the kernel pipes cores to a collector, which the size limit does not stop.
    writeFileSync("/proc/self/coredump_filter", "0");
  } catch {
    // The limit below may still be set.
  }
  try {
    if (/^Max core file size +0 /m.test(readFileSync("/proc/self/limits", "utf8"))) return;
    // Node.js has no setrlimit.
    spawnSync("prlimit", [`--pid=${process.pid}`, "--core=0:0"], { stdio: "ignore" });
  } catch {
    // Not Linux.
  }
}
