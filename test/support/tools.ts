import { spawnSync } from "node:child_process";
import { describe, it } from "vitest";

const tools = {
  go: "install Go 1.26 or later from https://go.dev/dl",
  cc: "apt-get install build-essential",
  strace: "apt-get install strace",
  "softhsm2-util": "apt-get install softhsm2",
  etcd: "apt-get install etcd-server",
  etcdctl: "apt-get install etcd-client",
  prometheus: "apt-get install prometheus",
  promtool: "apt-get install prometheus",
  "systemd-analyze": "apt-get install systemd",
  "systemd-notify": "apt-get install systemd",
  script: "apt-get install bsdutils",
};

const isInstalled = (tool) => spawnSync("sh", ["-c", 'command -v "$0"', tool]).status === 0;

/** A suite that needs outside tools. Without them it is skipped by name, or fails under CI=true. */
export function describeWith(needed: (keyof typeof tools)[], name: string, suite: () => void) {
  const missing = needed.find((tool) => !isInstalled(tool));
  if (!missing) return describe(name, suite);
  const reason = `"${name}" needs ${missing}: ${tools[missing]}`;
  return it(reason, (context) => {
    if (process.env.CI === "true") throw new Error(reason);
    process.stderr.write(`Skipped: ${reason}\n`);
    context.skip();
  });
}
