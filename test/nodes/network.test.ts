import { writeFileSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { makeHome } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const tcp = async () => `tcp://127.0.0.1:${await freePort()}`;

describeWith(["go"], "a private network", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("of four validators on one Pawl keeps committing while a node, then Pawl, is restarted", async () => {
    const first = await tcp();
    const home = await makeHome({ nodes: [first] });
    const validators = [{ ...home.key(), laddr: first }];
    for (const name of ["second", "third", "fourth"]) {
      const laddr = await tcp();
      validators.push({ ...(await home.addValidator(name, { nodes: [laddr] })), laddr });
    }
    const nodes = await createNetwork({
      version: "0.38",
      chainId: CHAIN,
      validators,
      extensions: true,
      timeoutCommitMs: 200,
    });
    const [observer, restarted] = nodes;
    const everyoneSigns = async () => {
      let height = await observer.waitForBlocks(1);
      await until("a block that all four signed", async () => {
        height++;
        return (await Promise.all(nodes.map(({ address }) => observer.signedAt(height, address)))).every(
          (flag) => flag === Flag.commit,
        );
      });
    };
    const daemon = await home.start();
    for (const node of nodes) node.start();
    await everyoneSigns();

    await restarted.stop();
    await observer.waitForBlocks(3);
    restarted.start();
    await everyoneSigns();

    await daemon.stop("SIGKILL");
    const again = await home.start();
    await everyoneSigns();
    // A restarted node replays its last height, and may ask for something else there.
    const codes = [...daemon.logs("refused"), ...again.logs("refused")].map(({ code }) => code);
    expect(codes.filter((code) => code !== "stale" && code !== "conflict")).toEqual([]);
    await home.ok("audit", "verify");
  });

  it("takes a key back from Pawl with the state that it exports", async () => {
    const laddr = await tcp();
    const home = await makeHome({ nodes: [laddr] });
    const [node] = await createNetwork({
      version: "0.38",
      chainId: CHAIN,
      validators: [{ keyFile: home.path("keys/main.json"), laddr }],
    });
    const daemon = await home.start();
    node.start();
    const height = await node.waitForHeight(3);
    await node.stop();
    await daemon.stop();
    node.setSigner();
    writeFileSync(node.stateFile, await home.ok("state", "export"));
    node.start();
    await node.waitForHeight(height + 5);
    await node.stop();

    // The node obeys an exported floor too.
    await home.ok("state", "raise", "--height", "100000");
    writeFileSync(node.stateFile, await home.ok("state", "export"));
    node.start();
    await until("the node to refuse", () => node.output.includes("last height 100000"));
    expect(node.running).toBe(true);
  });
});
