// Unmodified nodes, each with a key that only Pawl holds.
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN } from "../support/messages.js";
import { createNetwork, Flag } from "../support/node.js";
import { makeHome, startService } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const tcp = async () => `tcp://127.0.0.1:${await freePort()}`;

async function loneNode(home, version, laddr, options = {}) {
  const [node] = await createNetwork({ version, chainId: CHAIN, validators: [{ ...home.key(), laddr }], ...options });
  return node;
}

async function expectBlocks(node, daemon) {
  node.start();
  await node.waitForHeight(5);
  expect(await node.signedAt(4)).toBe(Flag.commit);
  const types = daemon.logs("signed").map(({ type }) => type);
  expect(new Set(types)).toEqual(new Set(["proposal", "prevote", "precommit"]));
  expect(daemon.logs("refused")).toEqual([]);
}

describeWith(["go", "cc"], "real nodes", () => {
  beforeAll(() => buildNodes(), BUILD_TIMEOUT_MS);

  it("0.35 commits over mutual-TLS gRPC, and goes on after Pawl is killed", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const [node] = await createNetwork({
      version: "0.35",
      chainId: CHAIN,
      validators: [{ ...home.key(), laddr: `grpc://${home.config.grpc.listen}`, tls: home.tls() }],
      // These are also the calls' deadlines, and a lone validator that misses one vote never gets another chance.
      config: Object.fromEntries(
        ["propose", "prevote", "precommit"].map((step) => [`consensus.timeout_${step}`, "40s"]),
      ),
    });
    node.start();
    await node.waitForHeight(20);
    expect(await node.signedAt(20)).toBe(Flag.commit);
    await daemon.stop("SIGKILL");
    const stoppedAt = await node.height();
    await home.start();
    expect(await node.signedAt(stoppedAt + 5)).toBe(Flag.commit);
    await home.ok("audit", "verify");
  });

  it.each([
    ["0.34", "ed25519", false],
    ["0.35", "ed25519", false],
    ["sei", "ed25519", false],
    ["0.37", "ed25519", false],
    ["0.38", "ed25519", false],
    ["0.38", "ed25519", true],
    ["0.40", "ed25519", true],
    ["1.0", "ed25519", false],
    ["1.0", "ed25519", true],
    ["0.38", "secp256k1", true],
    ["0.40", "secp256k1eth", false],
    ["0.40", "ml_dsa_65", true],
    ["1.0", "bls12_381", true],
  ])("%s commits over tcp:// with %s (extensions: %s)", async (version, algorithm, extensions) => {
    const laddr = await tcp();
    const home = await makeHome({ nodes: [laddr], args: ["--algorithm", algorithm] });
    await expectBlocks(await loneNode(home, version, laddr, { extensions }), await home.start());
  });

  it("Sei commits over mutual-TLS gRPC", async () => {
    const home = await makeHome();
    const [node] = await createNetwork({
      version: "sei",
      chainId: CHAIN,
      validators: [{ ...home.key(), laddr: `grpc://${home.config.grpc.listen}`, tls: home.tls() }],
      config: { "consensus.unsafe_vote_timeout_override": "10s" },
    });
    await expectBlocks(node, await home.start());
  });

  it("0.38 commits over unix://", async () => {
    const laddr = `unix://${join(tempDir(), "pawl.sock")}`;
    const home = await makeHome({ nodes: [laddr] });
    await expectBlocks(await loneNode(home, "0.38", laddr), await home.start());
  });

  it("0.40 commits over noise://, and only with the pinned node", async () => {
    const address = `127.0.0.1:${await freePort()}`;
    const home = await makeHome({ nodes: [await tcp()] });
    const { loadIdentity } = await import("../../src/keys/identity.js");
    const ours = await loadIdentity(home.path("keys/identity.json")).peerId();
    const node = await loneNode(home, "0.40", `noise://${ours}@${address}`);
    const pin = (peerId) =>
      home.edit((config) => config.validator[0].nodes.splice(0, 1, `noise://${peerId}@${address}`));

    pin(ours);
    const daemon = await home.start();
    node.start();
    expect(await node.exited).not.toBe(0);
    expect(daemon.stderr).toContain(`the node's peer ID is ${await node.peerId()}, not ${ours}`);
    expect(daemon.logs("node connected")).toEqual([]);

    pin(await node.peerId());
    await daemon.reload();
    await expectBlocks(node, daemon);
  });

  it.each([
    ["0.38", "unix"],
    ["1.0", "tcp"],
  ])("%s commits through the bridge on %s://, across a restart of the signer", async (version, scheme) => {
    const laddr = scheme === "tcp" ? await tcp() : `unix://${join(tempDir(), "pawl.sock")}`;
    const home = await makeHome();
    const daemon = await home.start();
    await startService(["bridge", "--node", laddr, "--signer", home.config.grpc.listen, "--tls", home.path("tls")]);
    const node = await loneNode(home, version, laddr, { extensions: true });
    await expectBlocks(node, daemon);
    await daemon.stop("SIGKILL");
    const stoppedAt = await node.height();
    await home.start();
    expect(await node.signedAt(stoppedAt + 3)).toBe(Flag.commit);
  });
});
