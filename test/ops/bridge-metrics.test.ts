import { expect, it } from "vitest";
import { prevote, requestFor } from "../support/messages.js";
import { makeHome, startService } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

it("the bridge is ready only with a node and a signer, and counts what it forwards", async () => {
  const [home, node, address] = [await makeHome(), await socketNode("unix"), `127.0.0.1:${await freePort()}`];
  const { listen } = home.config.grpc;
  await startService([
    "bridge",
    "--node",
    node.url,
    "--signer",
    listen,
    "--tls",
    home.path("tls"),
    "--metrics",
    address,
  ]);
  const get = async (path) => {
    const response = await fetch(`http://${address}${path}`);
    return `${response.status} ${await response.text()}`;
  };
  const peer = await node.accept();
  expect(await get("/healthz")).toBe("200 ok\n");
  expect(await get("/readyz")).toBe("503 the node is not connected\nno signer is connected\n");
  await peer.ask({ $case: "pingRequest", value: {} });
  expect(await get("/readyz")).toBe("503 no signer is connected\n");

  const signer = await home.start();
  await until("readiness", async () => (await get("/readyz")) === "200 ready\n");
  await peer.ask(requestFor(prevote(1)));
  expect((await get("/metrics")).split("\n")).toEqual(
    expect.arrayContaining([
      "pawl_bridge_node_connected 1",
      `pawl_bridge_signer_in_use{signer="${listen}"} 1`,
      'pawl_bridge_requests_total{outcome="answered"} 1',
    ]),
  );
  await signer.stop();
  await until("the loss of the signer", async () => (await get("/readyz")).startsWith("503"));
});
