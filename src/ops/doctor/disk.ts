// The home's files, and the disk under them.
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { othersCanRead } from "../../common/files.js";
import type { Config } from "../../config/config.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const SYNC_SAMPLES = 21;
const SLOW_SYNC_MS = 10;
const LOW_SPACE_BYTES = 1 << 30;

/** Linux's magic numbers. */
const IN_MEMORY = new Map([
  [0x01021994, "tmpfs"],
  [0x858458f6, "ramfs"],
]);
const OVER_NETWORK = new Map([
  [0x6969, "NFS"],
  [0x517b, "SMB"],
  [0xff534d42, "CIFS"],
  [0xfe534d42, "SMB2"],
  [0x00c36400, "Ceph"],
  [0x01021997, "9p"],
  [0x65735546, "FUSE"],
]);
const OVERLAY = 0x794c7630;

export function checkModes({ home, path, keys, validators, grpc, store }: Config): Finding[] {
  const secrets = [
    ...keys.flatMap((key) => (key.kind === "file" ? [key.file, key.passphrase_file] : [key.pin_file])),
    ...validators.map(({ identity }) => identity),
    ...[grpc?.key, store?.key, join(home, "tls/ca.key"), join(home, "tls/client.key")],
  ];
  const present = (paths: (string | undefined)[]): string[] =>
    [...new Set(paths)].filter((file): file is string => !!file && fs.existsSync(file));
  const readable = present(secrets).filter(othersCanRead);
  // Whoever can write these can change what is signed, or swap the state.
  const trusted = present([home, path, join(home, "state.db"), grpc?.client_ca]);
  const writable = trusted.filter((file) => (fs.statSync(file).mode & 0o022) !== 0);
  const findings = [
    ...readable.map((file) => fail("file modes", `other users can read ${file}`, `Run: chmod 600 ${file}`)),
    ...writable.map((file) => fail("file modes", `other users can change ${file}`, `Run: chmod go-w ${file}`)),
  ];
  return findings.length > 0 ? findings : [ok("file modes", "no other user can read the secrets or change the state")];
}

/** `file` is the state database; it may be a link to another disk. */
export function checkDisk(file: string): Finding[] {
  const folder = dirname(fs.existsSync(file) ? fs.realpathSync(file) : file);
  const { type, bavail, bsize } = fs.statfsSync(folder);
  const free = `${Math.floor((bavail * bsize) / 2 ** 20)} MiB free`;
  const syncMs = measureSync(folder);
  const speed = `a sync takes ${syncMs.toFixed(2)} ms`;
  return [
    checkFileSystem(folder, type >>> 0),
    bavail * bsize < LOW_SPACE_BYTES
      ? warn("disk space", free, "Free some space, or lower audit.keep. A full disk stops signing.")
      : ok("disk space", free),
    syncMs > SLOW_SYNC_MS
      ? warn("disk sync", speed, "Every signature waits for one. Use a local SSD that the node does not share.")
      : ok("disk sync", speed),
  ];
}

function checkFileSystem(folder: string, type: number): Finding {
  const [check, fix] = ["file system", "Stop the signer, and move the home to a local disk."];
  const [memory, network] = [IN_MEMORY.get(type), OVER_NETWORK.get(type)];
  if (memory) return fail(check, `${folder} is in memory (${memory}): a reboot loses the sign state`, fix);
  if (network) return fail(check, `${folder} is on ${network}, where SQLite's locks and syncs cannot be trusted`, fix);
  if (type === OVERLAY)
    return warn(
      check,
      `${folder} is in a container's own layer, and goes when the container does`,
      "Put the home on a volume.",
    );
  return ok(check, process.platform === "linux" ? "not a memory or network file system" : "not checked on this system");
}

/** The median time to overwrite one block and sync it. */
function measureSync(folder: string): number {
  const probe = join(folder, `doctor.${process.pid}.tmp`);
  const fd = fs.openSync(probe, "wx");
  try {
    const times = Array.from({ length: SYNC_SAMPLES }, (_, index) => {
      const start = performance.now();
      fs.writeSync(fd, Buffer.alloc(4096, index), 0, 4096, 0);
      fs.fsyncSync(fd);
      return performance.now() - start;
    });
    return times.sort((a, b) => a - b)[SYNC_SAMPLES >> 1] ?? 0;
  } finally {
    fs.closeSync(fd);
    fs.rmSync(probe);
  }
}
