// Checks the etcd cluster that [store] names. It only reads.
import { get as getHttp } from "node:http";
import { get as getHttps } from "node:https";
import { text } from "node:stream/consumers";
import { type ServiceError, status } from "@grpc/grpc-js";
import { printable } from "../../common/text.js";
import type { EtcdConfig } from "../../config/config.js";
import { ClusterService, KVService, MaintenanceService, type StatusResponse } from "../../gen/etcd/rpc.js";
import type { Connection } from "../../net/grpc-connection.js";
import { lookup } from "../../net/names.js";
import { awaitAnyName, connectTo, DEADLINE_MS, detailsOf, tlsOf } from "../../store/etcd/members.js";
import { formatKey } from "../../store/etcd/store.js";
import type { TlsMaterial } from "../../tls/files.js";
import { attempt, type Finding, fail, ok, warn } from "./finding.js";

const DEFAULT_QUOTA_BYTES = 2 ** 31;
const WARN_AT_SHARE_OF_QUOTA = 0.7;
/** Revisions of history that show compaction to be off, and to have stopped. */
const HISTORY = { neverCompacted: 5_000n, stalled: 500_000n };
const COMPACT = "Start every member with --auto-compaction-mode=revision --auto-compaction-retention=1000.";
const FREE_SPACE = 'Lower audit.keep or raise --quota-backend-bytes. See "Size" in docs/high-availability.md.';

/** The first patch release of each series whose reads are never stale. Later series have the fix from the start. */
const FIRST_SAFE_PATCH = new Map([
  [4, 42],
  [5, 28],
  [6, 9],
]);
const UPGRADE = "Upgrade every member to etcd 3.4.42, 3.5.28, 3.6.9 or later in its series.";

interface Member {
  readonly url: string;
  readonly connection: Connection;
  readonly status: StatusResponse;
  readonly quota: number | undefined;
}

export function checkEtcd(config: EtcdConfig): Promise<Finding[]> {
  return attempt("etcd", "Check that the members are up, then run this again.", async () => {
    const tls = tlsOf(config);
    const connections = new Map([...new Set(config.etcd)].map((url) => [url, connectTo(url, tls)]));
    try {
      const results = await Promise.all([...connections].map(([url, connection]) => reach(url, connection, tls)));
      const members = results.filter((result) => "status" in result);
      const findings = results.map((result) => ("status" in result ? describeMember(result) : result));
      const led = members.filter(({ status }) => status.leader !== 0n);
      if (!led[0]) {
        const fix = "Bring back a majority of the members. Until then nothing is signed.";
        return [...findings, fail("etcd leader", "no member in reach has a leader", fix)];
      }
      const { connection } = led[0];
      const key = formatKey(config.prefix);
      const retry = "Run this again once the cluster has a quorum.";
      return [
        ...findings,
        ok("etcd leader", `${led.length} of ${connections.size} listed members have a leader`),
        ...(await attempt("etcd cluster", retry, () => checkCluster(members, connection, key))),
        ...checkVersions(members.map(({ status }) => status.version)),
        checkAlarms(members),
        checkSize(members),
        ...(await attempt("etcd compaction", retry, () => checkCompaction(led[0] as Member, key))),
      ];
    } finally {
      for (const connection of connections.values()) connection.close();
    }
  });
}

async function reach(url: string, connection: Connection, tls: TlsMaterial | undefined): Promise<Member | Finding> {
  try {
    await awaitAnyName([url]);
    const status = await connection.call(MaintenanceService.status, {}, DEADLINE_MS);
    return { url, connection, status, quota: Number(status.dbSizeQuota) || (await quotaInMetrics(url, tls)) };
  } catch (error) {
    const fix = "Start it. If it is running, check the address, the firewall, and store.ca, store.cert and store.key.";
    return fail(`etcd ${url}`, `cannot be reached: ${detailsOf(error)}`, fix);
  }
}

/** Before 3.6, etcd tells its quota nowhere else. */
function quotaInMetrics(url: string, tls: TlsMaterial | undefined): Promise<number | undefined> {
  const get = url.startsWith("https:") ? getHttps : getHttp;
  const options = { ...tls, agent: false, lookup, signal: AbortSignal.timeout(DEADLINE_MS) };
  return new Promise<string>((resolve, reject) => {
    get(new URL("/metrics", url), options, (response) => resolve(text(response))).on("error", reject);
  }).then(
    (metrics) => Number(/^etcd_server_quota_backend_bytes (\S+)$/m.exec(metrics)?.[1]) || undefined,
    () => undefined,
  );
}

function describeMember({ url, status: { version, leader, header } }: Member): Finding {
  if (leader === 0n) return fail(`etcd ${url}`, "has no leader", "Check that it can reach the other members.");
  return ok(`etcd ${url}`, `etcd ${printable(version)}, ${leader === header?.memberId ? "leader" : "follower"}`);
}

const valueAt = async (connection: Connection, key: string, revision = 0n): Promise<string | undefined> =>
  (await connection.call(KVService.range, { key, rangeEnd: "", limit: 0n, revision }, DEADLINE_MS)).kvs[0]?.value;

async function checkCluster(members: Member[], connection: Connection, key: string): Promise<Finding[]> {
  const check = "etcd cluster";
  // Two clusters that were set up alike have one ID, but not one format key.
  const led = members.filter(({ status }) => status.leader !== 0n);
  const formats = await Promise.all(led.map((member) => valueAt(member.connection, key)));
  if (new Set(members.map(({ status }) => status.header?.clusterId)).size > 1 || new Set(formats).size > 1) {
    const fix = "List the members of one cluster only, the same on every signer. Two states can double-sign.";
    return [fail(check, "store.etcd lists members of different clusters", fix)];
  }
  const listed = await connection.call(ClusterService.memberList, {}, DEADLINE_MS);
  const voters = listed.members.filter(({ isLearner }) => !isLearner).length;
  const reached = new Set(members.map(({ status }) => status.header?.memberId)).size;
  const message = `one cluster; voting members: ${voters}, in reach: ${reached}`;
  if (voters < 3) return [warn(check, message, "Run three members, so that one may fail.")];
  return [
    reached < voters ? warn(check, message, "Keep every member up, and list it in store.etcd.") : ok(check, message),
  ];
}

export function checkVersions(versions: readonly string[]): Finding[] {
  return [...new Set(versions)].map((version) => {
    const [check, name] = ["etcd version", `etcd ${printable(version)}`];
    const [, major = 0, minor = 0, patch = 0] = /^(\d+)\.(\d+)\.(\d+)/.exec(version)?.map(Number) ?? [];
    if (major < 3) return warn(check, `it is unknown whether ${name} is safe`, UPGRADE);
    if (major > 3 || minor > 6 || patch >= (FIRST_SAFE_PATCH.get(minor) ?? Infinity)) {
      return ok(check, `${name} is not known to lose writes or give stale reads`);
    }
    if (minor === 5 && patch <= 2)
      return warn(check, `${name} can lose writes in a crash, and so double-sign`, UPGRADE);
    return warn(check, `${name} can answer a read with stale data`, UPGRADE);
  });
}

function checkAlarms(members: Member[]): Finding {
  const errors = members.flatMap(({ status }) => status.errors);
  const alarms = [...new Set(errors.flatMap((error) => /alarm:\s*(\w+)/.exec(error)?.[1] ?? []))];
  if (alarms.length === 0) return ok("etcd alarms", "none");
  const fix = 'Fix the cause, then run "etcdctl alarm disarm". See "Size" in docs/high-availability.md.';
  return fail("etcd alarms", `${alarms.join(" and ")}: etcd takes no writes, so nothing is signed`, fix);
}

function checkSize(members: Member[]): Finding {
  const share = ({ status, quota = DEFAULT_QUOTA_BYTES }: Member): number => Number(status.dbSize) / quota;
  const fullest = members.reduce((a, b) => (share(b) > share(a) ? b : a));
  const { status, quota } = fullest;
  const mebibytes = (bytes: number | bigint): string => `${(Number(bytes) / 2 ** 20).toFixed(1)} MiB`;
  const message =
    `${mebibytes(status.dbSize)} (${mebibytes(status.dbSizeInUse)} in use) of ` +
    `${quota ? "a" : "an assumed"} quota of ${mebibytes(quota ?? DEFAULT_QUOTA_BYTES)}`;
  return share(fullest) > WARN_AT_SHARE_OF_QUOTA ? warn("etcd size", message, FREE_SPACE) : ok("etcd size", message);
}

/** etcd does not tell its settings, so this looks at how far back its history can be read. */
async function checkCompaction({ connection, status: { header } }: Member, key: string): Promise<Finding[]> {
  const check = "etcd compaction";
  const revision = header?.revision ?? 0n;
  const keeps = (old: bigint): Promise<boolean> =>
    valueAt(connection, key, old).then(
      () => true,
      (error: ServiceError) => (error.code === status.OUT_OF_RANGE ? false : Promise.reject(error)),
    );
  if (await keeps(1n)) {
    if (revision < HISTORY.neverCompacted) return [ok(check, `too early to tell, at revision ${revision}`)];
    return [warn(check, `none in ${revision} revisions, so etcd will fill up and signing will stop`, COMPACT)];
  }
  if (revision > HISTORY.stalled && (await keeps(revision - HISTORY.stalled))) {
    return [warn(check, `etcd keeps more than ${HISTORY.stalled} old revisions, and Pawl needs none`, COMPACT)];
  }
  return [ok(check, "old revisions are being dropped")];
}
