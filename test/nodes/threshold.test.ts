// Real nodes, and a real Horcrux, with cosigners.
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { stringify } from "yaml";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag, signsAgain } from "../support/node.js";
import { Home, makeHome, startService } from "../support/pawl.js";
import { freePort, launch, run, tempDir, until } from "../support/process.js";
import { horcruxBinary } from "../support/signers.mjs";
import { section, shellOf } from "../support/steps.js";
import { describeWith } from "../support/tools.js";
import { meshed, split, startAll } from "../threshold/cluster.js";

const tcp = async () => `tcp://127.0.0.1:${await freePort()}`;

describeWith(["go"], "a node with cosigners", () => {
  beforeAll(async () => {
    await buildNodes(["0.38", "1.0"]);
    await horcruxBinary();
  }, BUILD_TIMEOUT_MS);

  // The validator is the chain's only one, so a vote that it missed would stop the chain, or cost it a round.
  it.each([
    ["0.38", 2, 3],
    ["1.0", 2, 3],
    ["0.38", 3, 5],
    ["1.0", 3, 5],
  ])(
    "%s misses no block through %i of %i while each is killed in turn",
    async (version, threshold, count) => {
      const source = await makeHome();
      const laddr = `unix://${join(tempDir(), "signer.sock")}`;
      const [node] = await createNetwork({
        version,
        chainId: CHAIN,
        validators: [{ ...source.key(), laddr }],
        extensions: true,
        timeoutCommitMs: 200,
        config: { "consensus.timeout_propose": "10s" },
      });
      const homes = await split(source, threshold, count);
      for (const home of homes) home.edit((config) => Object.assign(config.validator[0], { rpc: [node.rpcUrl] }));
      const daemons = await startAll(homes);
      const signers = homes.flatMap((home) => ["--signer", home.config.grpc.listen]);
      const bridge = await startService(["bridge", "--node", laddr, ...signers, "--tls", source.path("tls")]);
      node.start();
      await node.waitForHeight(2);

      for (const [index, home] of homes.entries()) {
        await daemons[index].stop("SIGKILL");
        await node.waitForBlocks(2);
        daemons[index] = await home.start();
        await meshed(homes);
      }
      const last = await node.waitForBlocks(2);
      for (let height = 1; height < last; height++) {
        const { round, signatures } = (await node.rpc(`/commit?height=${height}`)).signed_header.commit;
        expect([height, round, signatures[0].block_id_flag]).toEqual([height, 0, Flag.commit]);
      }
      expect(new Set(bridge.logs("using this signer").map(({ signer }) => signer)).size).toBeGreaterThan(1);
      // Each has read the blocks that the others signed while it was down.
      for (const daemon of daemons) await daemon.logged("watching the chain");
      expect(daemons.flatMap((daemon) => daemon.logs("halted; see docs/recovery.md"))).toEqual([]);

      await Promise.all(daemons.slice(threshold - 1).map((daemon) => daemon.stop("SIGKILL")));
      const stuck = await node.height();
      await until("a refusal for want of cosigners", () =>
        daemons[0].logs("refused").some(({ reason }) => reason.includes(`it takes ${threshold} cosigners`)),
      );
      // A precommit may have been on its way.
      expect(await node.height()).toBeLessThanOrEqual(stuck + 1);
    },
    300_000,
  );

  it("makes blocks with homes as they come from the split, which all dial it, and goes on without the one that it took", async () => {
    const laddr = await tcp();
    const source = await makeHome({ nodes: [laddr] });
    const validators = [{ ...source.key(), laddr }];
    const [node] = await createNetwork({ version: "0.38", chainId: CHAIN, validators, extensions: true });
    const daemons = await startAll(await split(source));
    node.start();
    await node.waitForHeight(2);
    const serving = await until("a signature in a log", () =>
      daemons.find((daemon) => daemon.logs("signed").some(({ caller }) => caller === laddr)),
    );
    await serving.stop("SIGKILL");
    expect(await node.signedAt(await node.waitForBlocks(3))).toBe(Flag.commit);
  });

  it("goes on while a Horcrux cluster of 2 of 3 is migrated, cosigner by cosigner", async () => {
    const [horcrux, dir, laddr] = [await horcruxBinary(), tempDir(), await tcp()];
    const source = await makeHome();
    // A vote can be lost as a Horcrux cosigner stops, which would stall a chain of one validator for good.
    const [node, other] = await createNetwork({
      version: "0.38",
      chainId: CHAIN,
      validators: [{ ...source.key(), laddr }, { power: 100 }],
      extensions: true,
      timeoutCommitMs: 400,
    });
    const shards = ["--shards=3", `--out=${dir}`, `--home=${dir}`];
    const key = [`--key-file=${source.path("keys/main.json")}`, `--chain-id=${CHAIN}`, "--threshold=2"];
    expect((await run(horcrux, ["create-ed25519-shards", ...shards, ...key])).code).toBe(0);
    expect((await run(horcrux, ["create-ecies-shards", ...shards])).code).toBe(0);
    const cosigners = [];
    for (const shardID of [1, 2, 3]) cosigners.push({ shardID, p2pAddr: await tcp() });
    const thresholdMode = { threshold: 2, cosigners, grpcTimeout: "1500ms", raftTimeout: "500ms" };
    const olds = cosigners.map(({ shardID }) => {
      const home = join(dir, `cosigner_${shardID}`);
      const chainNodes = shardID === 2 ? [{ privValAddr: laddr }] : [];
      mkdirSync(join(home, "state"));
      writeFileSync(join(home, "config.yaml"), stringify({ signMode: "threshold", thresholdMode, chainNodes }));
      return { home, running: launch(horcrux, ["start", `--home=${home}`]) };
    });
    const leads = async () => {
      if ((await run(horcrux, ["leader", `--home=${olds[1].home}`])).stdout.includes("leader: 2")) return true;
      await run(horcrux, ["elect", "2", `--home=${olds[1].home}`]);
    };
    await until("Horcrux's election", leads);
    node.start();
    other.start();
    await signsAgain(other, node);

    const homes = olds.map((_, index) => new Home(join(dir, `pawl-${index + 1}`)));
    const steps = section("docs/threshold.md", "Moving in from Horcrux");
    const shells = homes.map((home, index) => shellOf(home, { "~/.horcrux": olds[index].home }));
    const migrate = (index) =>
      shells[index].attempt(`${steps.step(2).code("pawl migrate")} --plaintext --rpc ${other.rpcUrl}`);
    const authorities = steps.step(3).code("tls/ca.crt");
    expect(await migrate(0)).toMatchObject({ code: 1, stderr: expect.stringContaining("seems to be running") });
    const moveIn = async (index) => {
      await olds[index].running.stop();
      const { code, stderr } = await migrate(index);
      expect(code, stderr).toBe(0);
      expect(existsSync(join(olds[index].home, `${CHAIN}_shard.json`))).toBe(false);
      for (const earlier of homes.slice(0, index)) {
        const [theirs, ours] = [earlier, homes[index]].map((home) => readFileSync(home.path(authorities)));
        appendFileSync(earlier.path(authorities), ours);
        appendFileSync(homes[index].path(authorities), theirs);
      }
      for (const daemon of daemons) expect((await daemon.reload()).msg).toBe("reloaded");
      daemons.push(await shells[index].serve(steps.step(4).code("pawl start")));
      await meshed(homes.slice(0, index + 1));
    };
    const daemons = [];

    // The other two of Horcrux sign on.
    await moveIn(0);
    await signsAgain(other, node);
    // Neither kind has two now.
    await node.stop();
    await moveIn(1);
    node.start();
    await signsAgain(other, node);
    await moveIn(2);
    await daemons[0].stop();
    for (let block = 0; block < 3; block++) await signsAgain(other, node);
    expect(daemons.flatMap((daemon) => daemon.logs("halted; see docs/recovery.md"))).toEqual([]);
    expect(daemons[1].logs("signed").length).toBeGreaterThan(6);
  }, 300_000);
});
