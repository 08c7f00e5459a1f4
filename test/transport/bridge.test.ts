import { once } from "node:events";
import { cpSync } from "node:fs";
import { connect, createServer } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { A, B, CHAIN, prevote } from "../support/messages.js";
import { Home, makeHome, pawl, startService } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

/** A second road to a signer, which can be made to swallow everything. */
async function road(target) {
  const [port, sockets] = [await freePort(), []];
  const server = createServer((near) => {
    const far = connect(target.split(":")[1], "127.0.0.1");
    sockets.push(
      near.on("error", () => {}),
      far.on("error", () => {}),
    );
    near.pipe(far).pipe(near);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => void [server.close(), ...sockets.map((socket) => socket.destroy())]);
  return { address: `127.0.0.1:${port}`, freeze: () => sockets.map((socket) => socket.unpipe().pause()) };
}

async function bridgeTo(tls, ...signers) {
  const node = await socketNode("unix");
  const bridge = await startService([
    "bridge",
    "--node",
    node.url,
    ...signers.flatMap((signer) => ["--signer", signer]),
    "--tls",
    tls,
  ]);
  return { node, bridge, peer: await node.accept() };
}

describe("the bridge", () => {
  it("passes a dead signer and a frozen one within one request", async () => {
    const home = await makeHome();
    await home.start();
    const roads = [await road(home.config.grpc.listen), await road(home.config.grpc.listen)];
    const { peer, node, bridge } = await bridgeTo(
      home.path("tls"),
      `127.0.0.1:${await freePort()}`,
      ...roads.map(({ address }) => address),
    );
    expect((await peer.sign(prevote(1))).signature).toHaveLength(64);
    const { signer } = await bridge.logged("using this signer");
    roads.find(({ address }) => address === signer).freeze();
    expect((await peer.sign(prevote(2))).signature).toHaveLength(64);
    expect((await bridge.logged("using this signer", 2)).signer).not.toBe(signer);
    expect(node.peers).toHaveLength(1);
    expect(await bridge.stop()).toBe(0);
  });

  it("does not fail over to a signer with a state of its own", async () => {
    const home = await makeHome();
    const copy = new Home(tempDir());
    cpSync(home.dir, copy.dir, { recursive: true });
    const listen = `127.0.0.1:${await freePort()}`;
    copy.edit((config) => Object.assign(config.grpc, { listen }));
    const first = await home.start();
    const { peer } = await bridgeTo(home.path("tls"), home.config.grpc.listen, listen);
    expect((await peer.sign(prevote(1, A))).signature).toHaveLength(64);
    await copy.start();
    await first.stop("SIGKILL");
    expect((await peer.sign(prevote(1, B))).description).toMatch(
      /^unavailable: this signer does not share its sign state/,
    );
    expect((await copy.json("state", "show"))[0].height).toBe("0");
  });

  it("makes the node ask again while no signer can be reached", async () => {
    const home = await makeHome();
    const { peer, node } = await bridgeTo(home.path("tls"), home.config.grpc.listen);
    await expect(peer.sign(prevote(1))).rejects.toThrow("closed the connection");
    await home.start();
    expect((await (await node.accept()).sign(prevote(1))).signature).toHaveLength(64);
  });

  it("takes new certificates on SIGHUP, and carries Celestia's raw bytes", async () => {
    const home = await makeHome();
    const folder = tempDir();
    await home.ok("cert", "issue", "unlisted", "--out", folder);
    await home.addValidator("tia", { chain_id: "tia-1", dialect: "celestia", clients: ["client"] });
    await home.start();
    const { peer, bridge } = await bridgeTo(folder, home.config.grpc.listen);
    expect((await peer.sign(prevote(1), CHAIN)).refused).toBe("forbidden");
    for (const file of ["client.crt", "client.key"]) cpSync(home.path("tls", file), `${folder}/${file}`);
    expect((await bridge.reload()).msg).toBe("reloaded");
    const value = { value: Buffer.from("tia-1"), rawBytes: Buffer.alloc(5 << 20, 1), uniqueId: "compactBlock" };
    expect((await peer.ask({ $case: "signBytesRequest", value })).value.signature).toHaveLength(64);
  });

  it("names a missing certificate", async () => {
    const result = await pawl([
      "bridge",
      "--node",
      `unix://${tempDir()}/n.sock`,
      "--signer",
      `127.0.0.1:${await freePort()}`,
      "--tls",
      tempDir(),
    ]);
    expect(result).toMatchObject({ code: 78, stderr: expect.stringMatching(/ca\.crt does not exist/) });
  });
});
