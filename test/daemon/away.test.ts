import { expect, it } from "vitest";
import { withLedger } from "../../src/home/ledger.js";
import { handOver, takeBack } from "../../src/ledger/floors.js";
import { Trail } from "../../src/ledger/trail.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { CHAIN, prevote } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";
import { sqliteStore } from "../support/signer.js";
import { socketNode } from "../support/socket-node.js";

it("a validator that is handed over refuses on its node's connection until it is back", async () => {
  const node = await socketNode("unix");
  const home = await makeHome({ nodes: [node.url] });
  const trail = new Trail(sqliteStore(home.path("state.db")), `${home.key().address}/${CHAIN}`, tendermint);
  const first = await home.start();
  const peer = await node.accept();
  await peer.sign(prevote(1));

  const floor = await withLedger(home.dir, trail, (ledger) => handOver(ledger, "tmkms", "test"));
  expect(await peer.sign(prevote(2))).toMatchObject({
    refused: "halted",
    description: expect.stringContaining("tmkms"),
  });
  await first.stop();
  await home.start();
  const again = await node.accept();
  expect((await again.sign(prevote(2))).refused).toBe("halted");

  await withLedger(home.dir, trail, (ledger) => takeBack(ledger, floor, "test"));
  expect((await again.sign(prevote(2))).signature).toHaveLength(64);
});
