import { cpSync, rmSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { makeHome } from "../support/pawl.js";
import { freePort, tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const HALTED = "halted; see docs/recovery.md";

/** `others` gives the validators beside Pawl's, whose node comes first. */
async function watchedNetwork(version, others, options = {}) {
  const laddr = `tcp://127.0.0.1:${await freePort()}`;
  const home = await makeHome({ nodes: [laddr] });
  const nodes = await createNetwork({
    version,
    chainId: CHAIN,
    validators: [{ ...home.key(), laddr }, ...others(home)],
    ...options,
  });
  home.edit((config) => Object.assign(config.validator[0], { rpc: [nodes[0].rpcUrl] }));
  return { home, nodes };
}

describeWith(["go", "cc"], "the chain watch on a real network", () => {
  beforeAll(() => buildNodes(), BUILD_TIMEOUT_MS);

  it("halts within 3 blocks of a second signer's first precommit, and resumes on command", async () => {
    const others = (home) => [{ power: 100 }, { keyFile: home.path("keys/main.json") }];
    const { home, nodes } = await watchedNetwork("0.38", others, { timeoutCommitMs: 700 });
    const [ours, major, twin] = nodes;
    const daemon = await home.start();
    ours.start();
    major.start();
    await until("signed blocks", async () => (await home.json("status")).validators[0].watch.signed >= 2);
    expect(daemon.logs(HALTED)).toEqual([]);

    twin.start();
    const { reason } = await daemon.logged(HALTED);
    const trail = (await home.ok("audit", "list"))
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const released = new Set(trail.map(({ signature }) => signature));
    let firstForeign = 1;
    for (; ; firstForeign++) {
      await ours.waitForHeight(firstForeign + 1);
      const { signatures } = (await ours.rpc(`/commit?height=${firstForeign}`)).signed_header.commit;
      if (signatures.some((entry) => entry.validator_address === ours.address && !released.has(entry.signature))) break;
    }
    expect(Number(trail.findLast(({ kind }) => kind === "signed").height) - firstForeign).toBeLessThanOrEqual(3);
    expect(reason).toMatch(/has no record of: \d+\/\d+\/precommit for ([0-9A-F]{64}|nil), signature \S{88}/);
    expect(await home.run("status")).toMatchObject({ code: 1, stdout: expect.stringContaining("has no record of") });

    await twin.stop();
    const resumeAt = (await major.height()) + 1;
    await home.ok("resume", "--height", `${resumeAt}`);
    let height = resumeAt;
    await until(
      "Pawl's precommit in a block",
      async () => (await major.signedAt(++height, ours.address)) === Flag.commit,
    );
    expect(daemon.logs(HALTED)).toHaveLength(1);
  });

  it.each(["0.38", "0.35", "sei"])(
    "%s: 20 restarts cost no refusal, and a restored home signs nothing",
    { timeout: 300_000 },
    async (version) => {
      // The watch reads the very node that waits for the signature, and the chain needs every vote.
      const { home, nodes } = await watchedNetwork(version, () => []);
      home.edit((config) => Object.assign(config.validator[0], { watch_required: true }));
      const backup = tempDir();
      let daemon = await home.start();
      nodes[0].start();
      for (let restart = 0; restart < 20; restart++) {
        await daemon.logged("signed", 4);
        await daemon.stop(restart % 2 ? "SIGKILL" : "SIGTERM");
        expect(daemon.logs().filter(({ level, msg }) => level === "error" || msg === "refused")).toEqual([]);
        // The whole home, so that only the chain knows better.
        if (restart === 10) cpSync(home.dir, backup, { recursive: true });
        daemon = await home.start();
      }
      await daemon.logged("watching the chain");
      await daemon.stop();
      expect(await home.ok("audit", "list", "--kind", "halt")).toBe("");

      rmSync(home.dir, { recursive: true });
      cpSync(backup, home.dir, { recursive: true });
      const restored = await home.start();
      expect((await restored.logged(HALTED)).reason).toContain("has no record of");
      expect((await restored.logged("refused")).code).toBe("halted");
      await restored.stop();
      expect([...restored.logs("signed"), ...restored.logs("repeated")]).toEqual([]);
    },
  );

  it.each(["0.34", "0.35", "1.0", "sei"])(
    "reads the RPC of %s, which opens only after the node has its key",
    async (version) => {
      const { home, nodes } = await watchedNetwork(version, () => []);
      home.edit((config) => Object.assign(config.validator[0], { watch_required: true }));
      await home.start();
      nodes[0].start();
      const { watch, state } = await until("counted blocks", async () => {
        const [validator] = (await home.json("status")).validators;
        return validator.watch.signed >= 3 && validator.watch.voting_power && validator;
      });
      expect(watch).toMatchObject({
        state: "ok",
        proposed: watch.signed,
        voting_power: { own: "10", total: "10", third_or_more: true },
        missed: { never_asked: 0, refused: 0, late: 0 },
      });
      expect(state.halt).toBeUndefined();
      expect(await home.json("doctor")).toContainEqual(
        expect.objectContaining({ check: "validator set of test-1", level: "ok" }),
      );
    },
  );
});
