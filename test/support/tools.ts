import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { describe, it } from "vitest";
import { TMKMS } from "./signers.mjs";

const goModule = new URL("../interop/vectors/", import.meta.url);
const goMinor = Number(/^go 1\.(\d+)/m.exec(readFileSync(new URL("go.mod", goModule), "utf8"))[1]);

const KEY_SERVICES = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl/key-services");
export const keyServiceTool = (name: string) => join(KEY_SERVICES, "bin", name);

const tools = {
  bao: "run test/support/install-key-services.sh",
  ministack: "run test/support/install-key-services.sh",
  go: `install Go 1.${goMinor} or later from https://go.dev/dl`,
  cargo: "install Rust from https://rustup.rs",
  cc: "apt-get install build-essential",
  strace: "apt-get install strace",
  spin: "apt-get install spin",
  "softhsm2-util": "apt-get install softhsm2",
  etcd: "apt-get install etcd-server",
  etcdctl: "apt-get install etcd-client",
  prometheus: "apt-get install prometheus",
  promtool: "apt-get install prometheus",
  "systemd-analyze": "apt-get install systemd",
  "systemd-notify": "apt-get install systemd",
  script: "apt-get install bsdutils",
  python3: "apt-get install python3",
  unshare: "apt-get install util-linux, and allow user namespaces",
  tmkms: "install Rust 1.85 or later, and run node test/interop/build-signers.mjs",
  git: "apt-get install git",
  zsh: "apt-get install zsh",
  fish: "apt-get install fish",
  "dpkg-shlibdeps": "apt-get install dpkg-dev",
  skopeo: "apt-get install skopeo",
  umoci: "apt-get install umoci",
  "docker-compose": "apt-get install docker-compose",
  "kubernetes-validate": "pip install kubernetes-validate",
  root: "run the tests as root",
};

function isUsable(tool: string) {
  if (tool === "bao" || tool === "ministack") return existsSync(keyServiceTool(tool));
  if (tool === "tmkms") return existsSync(TMKMS);
  if (tool === "root") return process.getuid() === 0;
  if (tool === "unshare") return spawnSync("unshare", ["-Urm", "true"]).status === 0;
  if (tool !== "go") return spawnSync("/bin/sh", ["-c", 'command -v "$0"', tool]).status === 0;
  // Inside a module, an older Go that can fetch the release that it needs answers as that release.
  const { stdout } = spawnSync("go", ["version"], { cwd: goModule, encoding: "utf8" });
  return Number(/go1\.(\d+)/.exec(stdout ?? "")?.[1]) >= goMinor;
}

/** A suite that needs outside tools. Without them it is skipped by name, or fails under CI=true. */
export function describeWith(needed: (keyof typeof tools)[], name: string, suite: () => void) {
  const missing = needed.find((tool) => !isUsable(tool));
  if (!missing) return describe(name, suite);
  const reason = `"${name}" needs ${missing}: ${tools[missing]}`;
  return it(reason, (context) => {
    if (process.env.CI === "true") throw new Error(reason);
    process.stderr.write(`Skipped: ${reason}\n`);
    context.skip();
  });
}
