// The home's files, and the disk under them.
import * as fs from "node:fs";
import { join } from "node:path";
import { othersCanRead } from "../../common/files.js";
import { isOwnGroup, otherMembers } from "../../common/groups.js";
import type { Config } from "../../config/config.js";
import { secretFilesOf } from "../../keys/open.js";
import { databasePath } from "../../store/open.js";
import { folderOf, riskOf } from "../../store/sqlite/placement.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const SYNC_SAMPLES = 21;
/** On a slow disk one sample tells enough, and more would be in a running signer's way. */
const SAMPLING_MS = 200;
const SLOW_SYNC_MS = 10;
const LOW_SPACE_BYTES = 1 << 30;

/** What a starting signer says of its files and its disk, though it starts all the same. */
export function warningsAtStart(config: Config): Finding[] {
  const disk = config.store ? [] : [checkFileSystem(folderOf(databasePath(config.home)))];
  return [...checkModes(config), ...disk].filter(({ level }) => level !== "ok");
}

export function checkModes({ home, path, keys, validators, grpc, store, threshold }: Config): Finding[] {
  const secrets = [
    ...keys.flatMap(secretFilesOf),
    ...validators.map(({ identity }) => identity),
    ...[grpc?.key, store?.key, threshold?.key, join(home, "tls/ca.key"), join(home, "tls/client.key")],
  ];
  const present = (paths: (string | undefined)[]): string[] =>
    [...new Set(paths)].filter((file): file is string => !!file && fs.existsSync(file));
  const readable = present(secrets).filter(othersCanRead);
  // Whoever can write these can change what is signed, or swap the state.
  const trusted = present([home, path, join(home, "state.db"), grpc?.client_ca, threshold?.ca]);
  const writable = trusted.filter((file) => {
    const { mode, gid } = fs.statSync(file);
    return (mode & (isOwnGroup(gid) ? 0o002 : 0o022)) !== 0;
  });
  const findings = [
    ...readable.map((file) => fail("file modes", `other users can read ${file}`, `Run: chmod 600 ${file}`)),
    ...writable.map((file) => fail("file modes", `other users can change ${file}`, `Run: chmod go-w ${file}`)),
    ...present(secrets).flatMap((file) => checkGroup(file, "read")),
    ...trusted.flatMap((file) => checkGroup(file, "change")),
  ];
  return findings.length > 0 ? findings : [ok("file modes", "no other user can read the secrets or change the state")];
}

/** The signer's own group may have access, but it should have nobody else in it. */
function checkGroup(file: string, access: "read" | "change"): Finding[] {
  const { mode, gid } = fs.statSync(file);
  const members = mode & (access === "read" ? 0o040 : 0o020) && isOwnGroup(gid) ? otherMembers(gid) : [];
  if (members.length === 0) return [];
  const message = `the other members of group ${gid} (${members.join(", ")}) can ${access} ${file}`;
  return [warn("file modes", message, `Give the signer a group of its own, or run: chmod g-rw ${file}`)];
}

/** `file` is the state database. */
export function checkDisk(file: string): Finding[] {
  const folder = folderOf(file);
  const { bavail, bsize } = fs.statfsSync(folder);
  const free = `${Math.floor((bavail * bsize) / 2 ** 20)} MiB free`;
  const syncMs = measureSync(folder);
  const speed = `a sync takes ${syncMs.toFixed(2)} ms`;
  return [
    checkFileSystem(folder),
    bavail * bsize < LOW_SPACE_BYTES
      ? warn("disk space", free, "Free some space, or lower audit.keep. A full disk stops signing.")
      : ok("disk space", free),
    syncMs > SLOW_SYNC_MS
      ? warn("disk sync", speed, "Every signature waits for one. Use a local SSD that the node does not share.")
      : ok("disk sync", speed),
  ];
}

function checkFileSystem(folder: string): Finding {
  const [check, risk] = ["file system", riskOf(folder)];
  if (risk?.kind === "container") return warn(check, risk.message, "Put the home on a volume.");
  if (risk) return fail(check, risk.message, "Stop the signer, and move the home to a local disk.");
  return ok(check, process.platform === "linux" ? "not a memory or network file system" : "not checked on this system");
}

/** The median time to overwrite one block and sync it. */
function measureSync(folder: string): number {
  const probe = join(folder, `doctor.${process.pid}.tmp`);
  const fd = fs.openSync(probe, "wx");
  try {
    const times: number[] = [];
    for (const end = performance.now() + SAMPLING_MS; times.length < SYNC_SAMPLES; ) {
      const start = performance.now();
      fs.writeSync(fd, Buffer.alloc(4096, times.length), 0, 4096, 0);
      fs.fsyncSync(fd);
      times.push(performance.now() - start);
      if (performance.now() > end) break;
    }
    return times.sort((a, b) => a - b)[times.length >> 1] ?? 0;
  } finally {
    fs.closeSync(fd);
    fs.rmSync(probe);
  }
}
