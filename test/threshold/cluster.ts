// Cosigners as an operator makes and runs them.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fetchStatus } from "../../src/ops/admin.js";
import { Home } from "../support/pawl.js";
import { freePort, tempDir, until } from "../support/process.js";

export async function splitArgs(threshold: number, count: number, out = join(tempDir(), "out")) {
  const addresses = [];
  while (addresses.length < count) addresses.push(`127.0.0.1:${await freePort()}`);
  const cosigners = addresses.flatMap((address) => ["--cosigner", address]);
  const homes = addresses.map((_, index) => new Home(join(out, `${index + 1}`)));
  return { args: ["split", "--threshold", `${threshold}`, ...cosigners, "--out", out], homes, out };
}

export async function split(source: Home, threshold = 2, count = 3, secret = ["--plaintext"]) {
  const { args, homes } = await splitArgs(threshold, count);
  await source.ok(...args, ...secret);
  return homes;
}

/** Waits until each of these running cosigners reaches exactly the others among them, for every validator. */
export function meshed(homes: Home[]) {
  const ids = homes.map((home) => home.config.threshold.id);
  const isMeshed = async ({ dir }) =>
    (await fetchStatus(dir)).validators.every(({ threshold }) =>
      threshold.peers.every(({ id, reachable }) => reachable === ids.includes(id)),
    );
  return until("the cosigners to meet", async () => (await Promise.all(homes.map(isMeshed))).every(Boolean));
}

export async function startAll(homes: Home[], optionsOf = (_index: number) => ({})) {
  const daemons = await Promise.all(homes.map((home, index) => home.start(optionsOf(index))));
  await meshed(homes);
  return daemons;
}

/** With `seen/`, as when a disk is lost. */
export function loseLedger(home: Home, others = ["seen", "kept"]) {
  for (const name of ["state.db", "state.db-wal", "state.db-shm", ...others]) {
    rmSync(home.path(name), { recursive: true, force: true });
  }
}
