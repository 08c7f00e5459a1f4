// Real etcd members on loopback, and homes that keep their state there.
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { EtcdStore } from "../../src/store/etcd/store.js";
import { Home, makeHome } from "./pawl.js";
import { freePort, launch, run, tempDir, until } from "./process.js";
import { startProxy } from "./proxy.js";

export interface EtcdOptions {
  size?: number;
  /** Clients must show a certificate. */
  tls?: boolean;
  /** Members reach each other through proxies, which `isolate` needs. */
  partitionable?: boolean;
  /** etcd's own default is 1,000. */
  electionMs?: number;
  flags?: string[];
}

/** Writes an authority, a server's certificate and a client's, and gives the paths for each end. */
export async function makeCertificates(dir = tempDir()) {
  const { certify, createAuthority, newTlsKey } = await import("../../src/tls/authority.js");
  const authority = await createAuthority();
  const write = (name, pem) => {
    writeFileSync(join(dir, name), pem, { mode: 0o600 });
    return join(dir, name);
  };
  const ca = write("ca.crt", authority.cert);
  const issue = async (name, hosts?) => {
    const key = newTlsKey();
    const cert = await certify(authority, { name, hosts }, key);
    return { ca, cert: write(`${name}.crt`, cert), key: write(`${name}.key`, key) };
  };
  return { server: await issue("etcd", ["127.0.0.1"]), client: await issue("signer") };
}

class Member {
  readonly dir = join(tempDir(), "data");
  port: number;
  url: string;
  peerUrl: string;
  /** The flags that say who it is. A restore takes them too. */
  identity: string[];
  flags: string[];
  peerProxy;
  process: ReturnType<typeof launch>;

  constructor(readonly name: string) {}

  start() {
    this.process = launch("etcd", [...this.identity, ...this.flags]);
  }

  kill() {
    return this.process.stop("SIGKILL");
  }

  freeze() {
    this.process.child.kill("SIGSTOP");
  }

  thaw() {
    this.process.child.kill("SIGCONT");
  }
}

/** Starts a cluster and waits until every member serves. It is removed when the test ends. */
export async function startEtcd({ size = 1, tls, partitionable, electionMs = 1_000, flags = [] }: EtcdOptions = {}) {
  const certificates = tls ? await makeCertificates() : undefined;
  const members = Array.from({ length: size }, (_, index) => new Member(`m${index + 1}`));
  for (const member of members) {
    const peerPort = await freePort();
    member.port = await freePort();
    member.url = `${tls ? "https" : "http"}://127.0.0.1:${member.port}`;
    member.peerProxy = partitionable ? await startProxy(peerPort) : undefined;
    member.peerUrl = `http://127.0.0.1:${member.peerProxy?.port ?? peerPort}`;
    const { ca, cert, key } = certificates?.server ?? {};
    member.flags = [
      `--listen-peer-urls=http://127.0.0.1:${peerPort}`,
      `--listen-client-urls=${member.url}`,
      `--advertise-client-urls=${member.url}`,
      `--election-timeout=${electionMs}`,
      `--heartbeat-interval=${electionMs / 10}`,
      "--pre-vote",
      "--enable-grpc-gateway=false",
      "--logger=zap",
      "--log-level=error",
      ...(tls ? ["--client-cert-auth", `--trusted-ca-file=${ca}`, `--cert-file=${cert}`, `--key-file=${key}`] : []),
      ...flags,
    ];
  }
  for (const member of members) {
    member.identity = [
      `--name=${member.name}`,
      `--data-dir=${member.dir}`,
      `--initial-advertise-peer-urls=${member.peerUrl}`,
      `--initial-cluster=${members.map(({ name, peerUrl }) => `${name}=${peerUrl}`)}`,
    ];
    member.start();
  }

  const client = certificates?.client;
  const ctlAt = async (at: Member[], args: string[]) => {
    const security = client ? [`--cacert=${client.ca}`, `--cert=${client.cert}`, `--key=${client.key}`] : [];
    const { code, stdout, stderr } = await run("etcdctl", [
      `--endpoints=${at.map(({ url }) => url)}`,
      ...security,
      ...args,
    ]);
    if (code !== 0) throw new Error(`etcdctl ${args.join(" ")} exited with ${code}: ${stderr}`);
    return stdout;
  };
  const cluster = {
    members,
    /** The [store] table. */
    config: { etcd: members.map(({ url }) => url), prefix: "pawl", ...client },
    ctl: (...args: string[]) => ctlAt(members, args),

    /** Waits until every member serves under one leader, and gives that leader. */
    leader: (): Promise<Member> =>
      until("etcd's leader", async () => {
        const table = await cluster.ctl("endpoint", "status", "--dial-timeout=1s", "--command-timeout=2s");
        const rows = table.trim().split("\n");
        const leaders = members.filter(({ url }) =>
          rows.some((row) => row.startsWith(`${url},`) && row.includes("true")),
        );
        return leaders.length === 1 && !table.includes("no leader") && leaders[0];
      }),

    /** A store on this cluster, closed when the test ends. */
    async store(config = {}, options = { create: true }) {
      const store = await EtcdStore.open({ ...cluster.config, ...config }, options);
      onTestFinished(() => store.close());
      return store;
    },

    /** Cuts a member off from the others, though not from its clients. Members name themselves when they dial. */
    isolate(cut: Member) {
      for (const member of members) member.peerProxy.hold(({ head }) => member === cut || head.includes(cut.peerUrl));
    },

    heal() {
      for (const member of members) member.peerProxy.heal();
    },

    async snapshot() {
      const file = join(tempDir(), "snapshot.db");
      await ctlAt([members[0]], ["snapshot", "save", file]);
      return file;
    },

    /** Replaces every member's data with a snapshot, or with nothing. */
    async restore(snapshot?: string, ...restoreFlags: string[]) {
      for (const member of members) {
        await member.kill();
        rmSync(member.dir, { recursive: true });
        if (snapshot) await cluster.ctl("snapshot", "restore", snapshot, ...member.identity, ...restoreFlags);
      }
      for (const member of members) member.start();
      await cluster.leader();
    },
  };
  await cluster.leader();
  return cluster;
}

/** A further signer: a copy of the home, with a port of its own. */
export async function copyHome(home: Home) {
  const copy = new Home(join(tempDir(), "home"));
  cpSync(home.dir, copy.dir, { recursive: true, filter: (path) => !path.endsWith(".sock") });
  const listen = `127.0.0.1:${await freePort()}`;
  copy.edit((config) => Object.assign(config.grpc, { listen }));
  return copy;
}

/** A new home whose state has been moved to `store`, and `count - 1` copies of it. */
export async function homesOn(store, count = 1) {
  const home = await makeHome();
  home.edit((config) => Object.assign(config, { store }));
  await home.ok("state", "move", "--to", "etcd");
  const homes = [home];
  while (homes.length < count) homes.push(await copyHome(home));
  return homes;
}
