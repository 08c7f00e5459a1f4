// Where the state database must not lie.
import { existsSync, readFileSync, realpathSync, statfsSync } from "node:fs";
import { dirname } from "node:path";
import { SetupError } from "../../common/errors.js";

const MOUNTS = "/proc/self/mountinfo";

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

export interface Risk {
  readonly kind: "memory" | "network" | "container";
  readonly message: string;
}

/** The database may be a link to another disk. Its log is then on that disk too. */
export const folderOf = (database: string): string => dirname(existsSync(database) ? realpathSync(database) : database);

/** How the file system under `folder` could lose the state, if it could. */
export function riskOf(folder: string, type = statfsSync(folder).type >>> 0): Risk | undefined {
  const [memory, network] = [IN_MEMORY.get(type), OVER_NETWORK.get(type)];
  if (memory) return { kind: "memory", message: `${folder} is in memory (${memory}): a reboot loses the sign state` };
  if (network) {
    return { kind: "network", message: `${folder} is on ${network}, where SQLite's locks and syncs cannot be trusted` };
  }
  if (type !== OVERLAY) return undefined;
  return { kind: "container", message: `${folder} is in a container's own layer, and goes when the container does` };
}

/** The newest signatures are in the log beside the database, which such a mount leaves in the container. */
export function refuseLoneMount(database: string): void {
  if (!existsSync(MOUNTS)) return;
  const unescaped = (path = ""): string =>
    path.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  const mountPoints = readFileSync(MOUNTS, "utf8")
    .split("\n")
    .map((line) => unescaped(line.split(" ")[4]));
  if (!mountPoints.includes(realpathSync(database))) return;
  throw new SetupError(
    `${database} is mounted as a single file, so its newest signatures would be lost with the container`,
    "Mount the whole home folder instead. If a signer has run this way, the file may be behind: " +
      'run "pawl state raise --height H" with H above the chain\'s height before you start.',
  );
}
