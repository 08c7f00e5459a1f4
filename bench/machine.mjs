// What the figures depend on. Nothing here names a path or a host.
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { availableParallelism, cpus, machine, release, totalmem, type } from "node:os";
import { join } from "node:path";
import { ROOT, versionOf } from "./tools.mjs";

export function describeMachine(dir) {
  const mounts = execFileSync("findmnt", ["--noheadings", "--output=FSTYPE", "--target", dir], { encoding: "utf8" });
  return {
    cpu: cpus()[0].model.trim(),
    cores: availableParallelism(),
    virtual: /^flags.* hypervisor/m.test(readFileSync("/proc/cpuinfo", "utf8")),
    memoryGiB: Math.round(totalmem() / 2 ** 30),
    system: `${type()} ${release().match(/^[\d.]+/)} ${machine()}`,
    fileSystem: mounts.trim().split("\n").at(-1),
  };
}

export function ownVersions() {
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const git = spawnSync("git", ["describe", "--always", "--dirty"], { cwd: ROOT, encoding: "utf8" });
  return {
    Pawl: git.status === 0 ? `${version} (${git.stdout.trim()})` : version,
    "Node.js": process.versions.node,
    Go: versionOf("go", "version"),
  };
}
