// Pawl as a contestant: the built CLI, with the audit trail, info logs and metrics on.
import { appendFileSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "smol-toml";
import { CHAIN, fillHistory, makeHome } from "./homes.mjs";
import { freeAddress, until } from "./processes.mjs";

const metrics = async () => ({ listen: await freeAddress() });

/** The contestants that one checkout gives. See measure.mjs for what `prepare` gets and gives. */
export function pawlContestants({ root, nodeFlags }) {
  const main = join(root, "dist/cli/main.js");
  const cli = (...args) => [process.execPath, ...nodeFlags, main, ...args];
  const start = (home) => cli("start", "--home", home);

  async function serveGrpc(home) {
    const address = await freeAddress();
    const { tls } = await makeHome(root, home, { grpc: { listen: address }, metrics: await metrics() });
    return { address, tls };
  }

  return {
    tcp: ({ validators, algorithm, history } = {}) => ({
      transport: "tcp",
      validators,
      async prepare({ dir, nodes }) {
        const audit = history === undefined ? undefined : { keep: 1_000_000_000 };
        const { publicKey } = await makeHome(root, dir, { nodes, algorithm, audit, metrics: await metrics() });
        if (history) await fillHistory(root, dir, publicKey, history);
        return { commands: [start(dir)] };
      },
    }),

    grpc: { prepare: async ({ dir }) => ({ commands: [start(dir)], ...(await serveGrpc(dir)) }) },

    bridge: {
      transport: "unix",
      async prepare({ dir, nodes: [node] }) {
        const { address, tls } = await serveGrpc(dir);
        return { commands: [start(dir), cli("bridge", "--node", node, "--signer", address, "--tls", tls)] };
      },
    },

    softHsm: {
      transport: "tcp",
      tool: "SoftHSM",
      async prepare({ dir, nodes, run }) {
        const home = join(dir, "home");
        await run([join(root, "hsm/softhsm-setup.sh"), home, CHAIN, ...nodes]);
        appendFileSync(join(home, "pawl.toml"), `\n${stringify({ metrics: await metrics() })}\n`);
        return { commands: [start(home)], env: { SOFTHSM2_CONF: join(home, "softhsm2.conf") } };
      },
    },

    /** Cosigner 1 serves the node. Each of the three syncs its own ledger. */
    threshold: {
      transport: "tcp",
      async prepare({ dir, nodes, run }) {
        const source = join(dir, "source");
        await makeHome(root, source, { nodes });
        const homes = [1, 2, 3].map((id) => join(dir, `${id}`));
        const cosigners = [await freeAddress(), await freeAddress(), await freeAddress()];
        const shape = ["--threshold", "2", "--cosigner", ...cosigners];
        await run([process.execPath, main, "split", "--home", source, "--out", dir, "--plaintext", ...shape]);
        for (const home of homes) {
          const config = parse(readFileSync(join(home, "pawl.toml"), "utf8"));
          if (home !== homes[0]) config.validator[0].nodes = [];
          writeFileSync(join(home, "pawl.toml"), stringify({ ...config, metrics: await metrics() }));
        }
        return { commands: homes.map(start) };
      },
    },

    etcd: {
      transport: "tcp",
      tool: "etcd",
      async prepare({ dir, nodes, run, launch }) {
        const store = { etcd: await startEtcd(dir, launch) };
        await makeHome(root, dir, { nodes, metrics: await metrics() });
        const database = join(dir, "state.db");
        rmSync(database);
        appendFileSync(join(dir, "pawl.toml"), `\n${stringify({ store })}\n`);
        await run([process.execPath, main, "state", "init", "--home", dir]);
        if (existsSync(database)) throw new Error("this build of Pawl keeps its state in SQLite, not in etcd");
        return { commands: [start(dir)] };
      },
    },
  };
}

/** Three members with default settings. Gives their URLs, the leader's first. */
async function startEtcd(dir, launch) {
  const members = [];
  for (const name of ["a", "b", "c"]) {
    members.push({ name, client: `http://${await freeAddress()}`, peer: `http://${await freeAddress()}` });
  }
  const cluster = members.map(({ name, peer }) => `${name}=${peer}`).join();
  for (const { name, client, peer } of members) {
    launch([
      "etcd",
      `--name=${name}`,
      `--data-dir=${join(dir, `etcd-${name}`)}`,
      `--listen-client-urls=${client}`,
      `--advertise-client-urls=${client}`,
      `--listen-peer-urls=${peer}`,
      `--initial-advertise-peer-urls=${peer}`,
      `--initial-cluster=${cluster}`,
    ]);
  }
  const urls = members.map(({ client }) => client);
  const leader = await until("an etcd leader", async () => {
    for (const url of urls) {
      const reply = await fetch(`${url}/metrics`, { signal: AbortSignal.timeout(2_000) });
      if ((await reply.text()).includes("\netcd_server_is_leader 1")) return url;
    }
  });
  return [...new Set([leader, ...urls])];
}
