// Plain JavaScript with no test runner in it, so that scripts and the benchmark can build Go programs too.
import { execFile } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { basename, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const cacheDir = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "pawl");
const interopDir = fileURLToPath(new URL("../interop", import.meta.url));
const builds = new Map();

function fingerprint(dir, args) {
  const files = readdirSync(dir, { recursive: true })
    .filter((file) => statSync(join(dir, file)).isFile())
    .sort()
    .map((file) => [file, readFileSync(join(dir, file), "base64")]);
  const inputs = JSON.stringify([process.platform, process.arch, args, files]);
  return createHash("sha256").update(inputs).digest("hex").slice(0, 16);
}

/** Builds under a temporary name, so that another process never runs half a binary. */
async function build(dir, args, binary) {
  mkdirSync(cacheDir, { recursive: true });
  const partial = `${binary}.${randomUUID()}`;
  try {
    await promisify(execFile)("go", ["build", "-buildvcs=false", "-ldflags=-s -w", "-o", partial, ...args], {
      cwd: dir,
      env: { ...process.env, GOWORK: "off" },
    });
    renameSync(partial, binary);
  } finally {
    rmSync(partial, { force: true });
  }
}

/** The path of a Go program, built once per content of its module. A relative `moduleDir` starts at test/interop. */
export async function goBinary(moduleDir, pkg, flags = []) {
  const dir = resolve(interopDir, moduleDir);
  const args = [...flags, pkg];
  const binary = join(cacheDir, `${basename(resolve(dir, pkg))}-${fingerprint(dir, args)}`);
  if (!existsSync(binary) && !builds.has(binary)) builds.set(binary, build(dir, args, binary));
  await builds.get(binary);
  return binary;
}

const TENDERMINT = "github.com/tendermint/tendermint";
const COMETBFT = "github.com/cometbft/cometbft";

/** One entry per folder of test/interop/nodes. */
const releases = {
  0.34: { module: TENDERMINT, node: "cometbft" },
  0.35: { module: TENDERMINT, node: "tendermint" },
  0.37: { module: COMETBFT, node: "cometbft" },
  0.38: { module: COMETBFT, node: "cometbft" },
  "0.40": { module: COMETBFT, node: "cometbft" },
  "1.0": { module: COMETBFT, node: "cometbft", flags: ["-tags=bls12381"] },
  sei: { module: TENDERMINT, node: "tendermint" },
};

export const nodeVersions = Object.keys(releases);

/** The unmodified node of a release, or with "priv_val_server" its file signer. */
export async function nodeBinary(version, program) {
  const release = releases[version];
  if (!release) throw new Error(`No node of version ${version}: use one of ${nodeVersions.join(", ")}`);
  return goBinary(join("nodes", version), `${release.module}/cmd/${program ?? release.node}`, release.flags);
}

export const vectorsBinary = () => goBinary("vectors", ".", ["-tags=bls12381"]);

/** geth 1.13 uses parts of Go's runtime that are now private, and links only with that check off. */
const LINK_FLAGS = ["-ldflags=-s -w -checklinkname=0"];
export const gethBinary = () => goBinary("ethereum", "github.com/ethereum/go-ethereum/cmd/geth", LINK_FLAGS);
export const ethereumVectorsBinary = () => goBinary("ethereum", ".", LINK_FLAGS);

export const grpcTools = async () => ({
  grpcurl: await goBinary("grpc-tools", "github.com/fullstorydev/grpcurl/cmd/grpcurl"),
  probe: await goBinary("grpc-tools", "github.com/grpc-ecosystem/grpc-health-probe"),
});

/** A cold build outlasts a test's time limit, so give it its own: `beforeAll(() => buildNodes(), BUILD_TIMEOUT_MS)`. */
export const BUILD_TIMEOUT_MS = 30 * 60_000;

/** One at a time: Go already uses every core, and later releases reuse what earlier ones compiled. */
export async function buildNodes(versions = nodeVersions) {
  for (const version of versions) await nodeBinary(version);
}
