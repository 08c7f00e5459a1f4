// Pawl as a contestant: the built CLI, with the audit trail, info logs and metrics on.
import { appendFileSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "smol-toml";
import { CHAIN, fillHistory, makeHome } from "./homes.mjs";
import { freeAddress } from "./processes.mjs";
import { startEtcd, startOpenBao } from "./services.mjs";
import { ROOT } from "./tools.mjs";

const metrics = async () => ({ listen: await freeAddress() });

/** The last release, on tcp://. */
export const released = (nodeFlags) => ({
  id: "release",
  label: "Pawl 0.1.0",
  transport: "tcp",
  tool: "Pawl's release",
  prepare: (entrant) => pawlContestants({ root: entrant.program, nodeFlags }).tcp().prepare(entrant),
});

/** The environment in which each sync takes `ms` longer. */
async function slowSyncs(ms, { dir, run }) {
  const library = join(dir, "slow-sync.so");
  await run(["cc", "-shared", "-fPIC", `-DSLOW_SYNC_MS=${ms}`, "-o", library, join(ROOT, "bench/slow-sync.c")]);
  return { LD_PRELOAD: library };
}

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
    tcp: ({ validators, algorithm, history, settings, syncMs, scraped } = {}) => ({
      transport: "tcp",
      validators,
      tool: syncMs && "cc",
      async prepare({ dir, nodes, run }) {
        const audit = history === undefined ? undefined : { keep: 1_000_000_000 };
        const tables = { audit, metrics: await metrics() };
        const { publicKey } = await makeHome(root, dir, { nodes, algorithm, settings, ...tables });
        if (history) await fillHistory(root, dir, publicKey, history);
        return {
          commands: [start(dir)],
          env: syncMs && (await slowSyncs(syncMs, { dir, run })),
          scrape: scraped && `http://${tables.metrics.listen}/metrics`,
        };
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

    vault: {
      transport: "tcp",
      tool: "OpenBao",
      note: "OpenBao runs on the same machine, over plain HTTP and with no audit device.",
      async prepare({ dir, nodes, run, launch, program }) {
        const { keyFile } = await makeHome(root, dir, { nodes, metrics: await metrics() });
        const config = parse(readFileSync(join(dir, "pawl.toml"), "utf8"));
        config.key.v0 = { ...(await startOpenBao(dir, launch, program)), name: "v0" };
        writeFileSync(join(dir, "pawl.toml"), stringify(config));
        await run([process.execPath, main, "keys", "import", keyFile, "v0", "--home", dir]);
        return { commands: [start(dir)] };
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
