import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { privateFile } from "../../keys/helpers.js";
import { cliqueGenesis, ethereumHome, startGeth, VECTORS } from "../../support/geth.js";
import { BUILD_TIMEOUT_MS, ethereumVectorsBinary, gethBinary } from "../../support/go.mjs";
import { startService } from "../../support/pawl.js";
import { freePort, run, tempDir, until } from "../../support/process.js";
import { describeWith } from "../../support/tools.js";

const GWEI = "0x3b9aca00";
const to = `0x${"aa".repeat(20)}`;
const TYPES = [
  { gasPrice: "0xb2d05e00" },
  { gasPrice: "0xb2d05e00", accessList: [{ address: to, storageKeys: [`0x${"01".repeat(32)}`] }] },
  { maxFeePerGas: "0xb2d05e00", maxPriorityFeePerGas: GWEI },
];

const send = ({ call, address }, fields) =>
  call("eth_sendTransaction", { from: address, to, value: "0x1", gas: "0x20000", ...fields });
const heightOf = async ({ call }) => Number(await call("eth_blockNumber"));

/** Each node sends one transaction of each type, and its neighbour must find them in blocks. */
async function mineEveryType(nodes) {
  const sent = [];
  for (const [index, node] of nodes.entries()) {
    for (const [type, fields] of TYPES.entries()) {
      const expected = { status: "0x1", type: `0x${type}`, from: node.address.toLowerCase() };
      sent.push({ hash: await send(node, fields), expected, neighbour: nodes[(index + 1) % nodes.length] });
    }
  }
  for (const { hash, expected, neighbour } of sent) {
    expect(await until("a receipt", () => neighbour.call("eth_getTransactionReceipt", hash))).toMatchObject(expected);
  }
}

/** Waits until the first node's chain has a block above `height` from each of them. */
async function everyNodeSealsAbove(nodes, height) {
  await until("a block from every node", async () => {
    const sealers = [];
    for (let number = await heightOf(nodes[0]); number > height; number--) {
      sealers.push(await nodes[0].call("clique_getSigner", `0x${number.toString(16)}`));
    }
    return nodes.every(({ address }) => sealers.includes(address.toLowerCase()));
  });
}

describeWith(["go"], "unmodified geth", () => {
  beforeAll(async () => void [await gethBinary(), await ethereumVectorsBinary()], BUILD_TIMEOUT_MS);

  it("makes the published vectors", async () => {
    expect(JSON.parse((await run(await ethereumVectorsBinary(), [])).stdout)).toEqual(VECTORS);
  });

  it("seals and mines on three nodes, each with its own Pawl, also after each is killed", async () => {
    // The first key comes from geth's own keystore, and the last node reaches its signer through the bridge.
    const [keys, password] = [tempDir(), privateFile("geth's password\n")];
    const made = await run(await gethBinary(), ["--datadir", keys, "account", "new", "--password", password]);
    const keystore = join(keys, "keystore", readdirSync(join(keys, "keystore"))[0]);
    const grpc = `127.0.0.1:${await freePort()}`;
    const homes = await Promise.all([
      ethereumHome({ args: ["--key", keystore, "--source-passphrase-file", password] }),
      ethereumHome(),
      ethereumHome({ listen: false, args: ["--grpc", grpc] }),
    ]);
    expect(made.stdout).toContain(homes[0].address);
    const signers = await Promise.all(homes.map((home) => home.start()));
    const far = homes[2];
    await startService(["bridge", "--listen", `unix://${far.socket}`, "--signer", grpc, "--tls", far.path("tls")]);

    const genesis = cliqueGenesis(homes.map(({ address }) => address));
    const nodes = await Promise.all(homes.map((home) => startGeth(genesis, home)));
    for (const [index, node] of nodes.entries()) {
      await nodes[(index + 1) % 3].call("admin_addPeer", (await node.call("admin_nodeInfo")).enode);
    }
    for (const { call } of nodes) await until("two peers", async () => (await call("net_peerCount")) === "0x2");
    await mineEveryType(nodes);
    await everyNodeSealsAbove(nodes, 0);

    for (const { call, address } of nodes) {
      const signature = await call("eth_sign", address, "0x7061776c");
      expect(await call("personal_ecRecover", "0x7061776c", signature)).toBe(address.toLowerCase());
    }
    await expect(send(nodes[1], { ...TYPES[0], data: `0x${"00".repeat(300_000)}` })).rejects.toThrow("at most 524288");
    await signers[1].logged("refused");

    await Promise.all(signers.map((signer) => signer.stop("SIGKILL")));
    await expect(send(nodes[0], TYPES[0])).rejects.toThrow();
    signers.push(...(await Promise.all(homes.map((home) => home.start()))));
    const height = await heightOf(nodes[0]);
    await mineEveryType(nodes);
    await everyNodeSealsAbove(nodes, height + 1);

    // The bridge may give up on a seal just as its signer comes back.
    const reasons = signers.flatMap((signer) => signer.logs("refused")).map(({ reason }) => reason);
    expect(reasons.filter((reason) => reason !== "the caller stopped waiting")).toEqual([
      "a request has at most 524288 bytes",
    ]);
    const { extraData } = await nodes[0].call("eth_getBlockByNumber", "latest", false);
    const trails = await Promise.all(homes.map((home) => home.ok("audit", "list", "--kind", "signed")));
    for (const trail of trails) expect(trail.match(/transaction of type/g)).toHaveLength(6);
    expect(trails.join()).toContain(Buffer.from(extraData.slice(-130), "hex").toString("base64"));
    await Promise.all(homes.map((home) => home.ok("audit", "verify")));
  }, 180_000);
});
