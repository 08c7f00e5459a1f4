// Four real validators, one of them behind a bridge, two signers and three etcd members.
// With PAWL_LONG set (1, or a count) every fault is repeated, and the times are printed.
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { startService } from "../support/pawl.js";
import { tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const LONG = Number(process.env.PAWL_LONG ?? 0);
const ROUNDS = LONG === 1 ? 5 : LONG || 1;
/** A precommit that comes within this time of the others still counts. An election takes 1 to 2 s. */
const COMMIT_WAIT_MS = 1_000;

describeWith(["go", "cc", "etcd", "etcdctl"], "a validator with two signers, in a real network", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("loses no block with its signer or a follower, and one election at most with the leader", {
    timeout: 120_000 * (ROUNDS + 1),
  }, async () => {
    const etcd = await startEtcd({ size: 3, tls: true });
    const homes = await homesOn(etcd.config, 2);
    const laddr = `unix://${join(tempDir(), "pawl.sock")}`;
    const nodes = await createNetwork({
      version: "0.38",
      chainId: CHAIN,
      validators: [{ ...homes[0].key(), laddr }, {}, {}, {}],
      timeoutCommitMs: COMMIT_WAIT_MS,
      config: { "consensus.timeout_propose": "3s" },
    });
    const [ours, observer] = nodes;
    for (const home of homes) home.edit(({ validator }) => Object.assign(validator[0], { rpc: [observer.rpcUrl] }));
    const daemons = await Promise.all(homes.map((home) => home.start()));
    const addresses = homes.map(({ config }) => config.grpc.listen);
    const bridge = await startService([
      "bridge",
      "--node",
      laddr,
      "--signer",
      ...addresses,
      "--tls",
      homes[0].path("tls"),
    ]);
    for (const node of nodes) node.start();

    const isIn = async (height) => (await observer.signedAt(height, ours.address)) !== Flag.absent;
    const settled = () => until("the validator to keep up", async () => isIn((await observer.waitForHeight(1)) + 1));
    /** The blocks that lack the validator, of the `count` that follow a fault. */
    async function missedAfter(name, count, fault) {
      await settled();
      const first = (await observer.height()) + 1;
      await fault();
      const missed = [];
      for (let height = first; height < first + count; height++) if (!(await isIn(height))) missed.push(height - first);
      if (LONG) console.log(`${name}: ${missed.length} of ${count} blocks missed`);
      return missed;
    }

    for (let round = 0; round < ROUNDS; round++) {
      await settled();
      const inUse = addresses.indexOf(bridge.logs("using this signer").at(-1).signer);
      expect(await missedAfter("signer killed", 3, () => daemons[inUse].stop("SIGKILL"))).toEqual([]);
      expect(bridge.logs("using this signer").at(-1).signer).toBe(addresses[1 - inUse]);
      daemons[inUse] = await homes[inUse].start();

      const leader = await etcd.leader();
      for (const follower of etcd.members.filter((member) => member !== leader)) {
        expect(await missedAfter("follower killed", 2, () => follower.kill())).toEqual([]);
        follower.start();
        await etcd.leader();
      }

      const doomed = await etcd.leader();
      // An election is over within two blocks, and the validator then has to catch up with the third.
      const missed = await missedAfter("leader killed", 5, () => doomed.kill());
      expect(missed.filter((offset) => offset > 2)).toEqual([]);
      expect(missed.length).toBeLessThanOrEqual(2);
      doomed.start();
      await etcd.leader();
    }

    // Each signer has watched the other's precommits go by.
    for (const home of homes) {
      const [{ state, watch }] = (await home.json("status")).validators;
      expect(state.halt).toBeUndefined();
      expect(watch.signed).toBeGreaterThan(0);
    }
    expect(await homes[0].ok("audit", "list", "--kind", "halt", "conflict")).toBe("");
    await homes[1].ok("audit", "verify");
  });
});
