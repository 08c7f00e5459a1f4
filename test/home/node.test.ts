import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { Home } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";
import { age } from "./sources.js";

describeWith(["go", "cc"], "a real node's key", () => {
  beforeAll(() => buildNodes(), BUILD_TIMEOUT_MS);

  it.each(["0.35", "0.38"])("moves from %s to Pawl and back, and the chain goes on", async (version) => {
    // A lone validator that is stopped in the middle of a height may not get that height's votes again.
    const config = { "consensus.timeout_commit": "1s" };
    const [node] = await createNetwork({ version, chainId: CHAIN, validators: [{}], config });
    const { address } = node;
    async function signSomeBlocks() {
      node.start();
      const height = await node.waitForBlocks(2);
      expect(await node.signedAt(height, address)).toBe(Flag.commit);
      await node.stop();
      age(node.stateFile);
    }
    await signSomeBlocks();

    const home = new Home(join(tempDir(), "home"));
    const laddr = `tcp://127.0.0.1:${await freePort()}`;
    const { height, round } = JSON.parse(readFileSync(node.stateFile, "utf8"));
    expect(await home.ok("migrate", node.home, "--plaintext", "--node", laddr)).toContain(` ${height}/${round}/`);
    rmSync(node.keyFile);
    node.setSigner(laddr);
    const daemon = await home.start();
    await signSomeBlocks();
    await daemon.stop();
    expect((await home.run("migrate", node.home, "--dry-run")).stderr).toContain("uses a remote signer");

    writeFileSync(node.stateFile, await home.ok("state", "export"));
    writeFileSync(node.keyFile, await home.ok("keys", "export", "--yes"));
    node.setSigner("");
    await signSomeBlocks();
  });
});
