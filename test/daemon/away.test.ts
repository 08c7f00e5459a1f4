import { expect, it } from "vitest";
import { withLedger } from "../../src/home/ledger.js";
import { handOver, takeBack } from "../../src/ledger/floors.js";
import { Trail } from "../../src/ledger/trail.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { CHAIN, prevote } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";
import { sqliteStore } from "../support/signer.js";
import { socketNode } from "../support/socket-node.js";

it("a validator that is handed over leaves its node's socket free until it is back", async () => {
  const node = await socketNode("unix");
  const home = await makeHome({ nodes: [node.url] });
  const trail = new Trail(sqliteStore(home.path("state.db")), `${home.key().address}/${CHAIN}`, tendermint);
  const first = await home.start();
  const peer = await node.accept();
  await peer.sign(prevote(1));

  const floor = await withLedger(home.dir, trail, (ledger) => handOver(ledger, "tmkms", "test"));
  await peer.closed;
  await first.stop();
  const daemon = await home.start();
  await daemon.reload();
  const [{ nodes }] = (await home.json("status")).validators;
  expect(nodes).toEqual([{ url: node.url, connected: false, reason: expect.stringContaining("left free") }]);
  expect(node.peers).toHaveLength(1);

  await withLedger(home.dir, trail, (ledger) => takeBack(ledger, floor, "test"));
  expect((await (await node.accept()).sign(prevote(2))).signature).toHaveLength(64);
});
