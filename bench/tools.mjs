// The programs that a run needs. Each gives its path and version, or throws Absent.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { goBinary, nodeBinary } from "../test/support/go.mjs";
import { COMMIT, hasRelease, releaseFile } from "../test/support/release-build.mjs";
import { HORCRUX_MODULE, horcruxBinary, TMKMS_VERSION, tmkmsBinary } from "../test/support/signers.mjs";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));
export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl");

/** Its message gets published, so details, which may hold paths, go in `cause`. */
export class Absent extends Error {}

/** The first version number that a program prints. */
export function versionOf(program, flag = "--version") {
  if (spawnSync(program, [flag]).error) throw new Absent(`${program} is not installed`);
  return execFileSync(program, [flag], { encoding: "utf8" }).match(/\d+\.\d+[.\d]*/)?.[0];
}

const built = (building, how) =>
  building.catch((cause) => {
    throw new Absent(`${how} failed`, { cause });
  });

const required = (dir, module) =>
  readFileSync(join(ROOT, dir, "go.mod"), "utf8").match(new RegExp(`${module} v(\\S+)`))[1];

export const ownProgram = (name) => goBinary(join(ROOT, "bench/go"), `./${name}`, ["-tags=bls12381"]);

const fileSigner = (release, module) => async () => ({
  path: await built(nodeBinary(release, "priv_val_server"), "go build"),
  version: required(`test/interop/nodes/${release}`, module),
});

export const TOOLS = {
  async "Pawl's release"() {
    if (!hasRelease()) throw new Absent("this checkout lacks its commit");
    return { path: releaseFile(".."), version: COMMIT.slice(0, 7) };
  },
  async OpenBao() {
    const path = join(CACHE, "key-services/bin/bao");
    if (!existsSync(path)) throw new Absent("test/support/install-key-services.sh has not installed OpenBao");
    return { path, version: versionOf(path) };
  },
  async cc() {
    versionOf("cc");
    return { path: "cc" };
  },
  "CometBFT priv_val_server": fileSigner("0.38", "github.com/cometbft/cometbft"),
  "Tendermint priv_val_server": fileSigner("0.35", "github.com/tendermint/tendermint"),
  Horcrux: async () => ({
    path: await built(horcruxBinary(), "go build"),
    version: required("test/interop/horcrux", HORCRUX_MODULE),
  }),
  tmkms: async () => ({ path: await built(tmkmsBinary(), "cargo install"), version: TMKMS_VERSION }),
  async "cosmos/kms"() {
    throw new Absent("the Go module proxy does not serve it");
  },
  etcd: async () => ({ path: "etcd", version: versionOf("etcd") }),
  SoftHSM: async () => ({ version: versionOf("softhsm2-util") }),
};
