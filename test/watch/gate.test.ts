// When the first look counts, and when it is owed.
import { expect, it } from "vitest";
import { handOver, takeBack } from "../../src/ledger/floors.js";
import { endOfHeight } from "../../src/protocols/tendermint/messages.js";
import { openStore } from "../../src/store/open.js";
import { A, CHAIN, precommit, prevote, time } from "../support/messages.js";
import { freePort } from "../support/process.js";
import { ledgerOn } from "../support/signer.js";
import { HALTED, watched } from "./watched.js";

const dead = (response) => response.destroy();

/** Runs steps on the home's ledger, from outside the daemon, as a command does. */
async function command(home, steps) {
  const store = await openStore({ home: home.dir });
  await steps(ledgerOn(store, `${home.key().address}/${CHAIN}`));
  await store.close();
}

it("takes an RPC that is far below the height asked for as no look, and one a few blocks below as a look", async () => {
  const { home, rpc, sign, status } = await watched({ watch_required: true });
  await home.ok("state", "raise", "--height", "20");
  await home.start();
  // A replay that the RPC does reach opens nothing for the height that follows.
  expect([await sign(prevote(20)), await sign(prevote(5000))]).toEqual(["stale", "unavailable"]);
  expect((await status()).watch).toMatchObject({ state: "waiting", reason: expect.stringMatching(/20, far behind/) });
  rpc.tip = 4995;
  expect(await sign(prevote(5000))).toBe("signed");
  expect((await status()).watch).toMatchObject({ state: "ok", height: "4995" });
});

it("signs past a stuck RPC by default, and says that the chain is unknown", async () => {
  const { home, sign, status } = await watched();
  const daemon = await home.start();
  expect(await sign(prevote(5000))).toBe("signed");
  expect((await daemon.logged("signing without having read the chain's last blocks")).reason).toMatch(/far behind/);
  expect((await status()).watch.state).toBe("unknown");
});

it.each([
  ["on a chain under way", {}, 21],
  ["on a new chain that begins above height 1", { tip: 0, firstBlock: 9000 }, 9000],
])("makes the first look while /status waits for the consensus lock, %s", async (_, chain, height) => {
  const { home, rpc, sign } = await watched({ watch_required: true });
  Object.assign(rpc, { stuck: /status/, ...chain });
  await home.start();
  expect(await sign(prevote(height))).toBe("signed");
});

it("keeps the gate open through reloads that add, change and remove RPCs", async () => {
  const { home, rpc, set, sign } = await watched({ rpc: [] });
  const daemon = await home.start();
  const nowhere = `http://127.0.0.1:${await freePort()}`;
  let height = 21;
  expect(await sign(prevote(height))).toBe("signed");
  for (const urls of [[nowhere], [rpc.url], [], [nowhere]]) {
    set({ rpc: urls, watch_required: urls.length > 0 });
    await daemon.reload();
    expect(await sign(prevote(++height)), `${urls}`).toBe("signed");
  }
});

it("keeps the gate shut through a reload before the first look, and keeps a look through one after it", async () => {
  const { home, rpc, set, sign, status } = await watched({ watch_required: true });
  rpc.override = dead;
  const daemon = await home.start();
  set({ watch_blocks: 5 });
  await daemon.reload();
  expect(await sign(prevote(21))).toBe("unavailable");
  rpc.override = undefined;
  await daemon.logged("watching the chain");
  set({ rpc: [`http://127.0.0.1:${await freePort()}`] });
  await daemon.reload();
  expect((await status()).watch.state).toBe("unknown");
  expect(await sign(prevote(21))).toBe("signed");
});

it("halts once for one precommit, whether a block, a restart or a lagging RPC shows it again", async () => {
  const { home, rpcs, sign } = await watched({}, 2);
  const [rpc, slow] = rpcs;
  const daemon = await home.start();
  await sign(precommit(21));
  const twins = precommit(21, A, { timestamp: time(2) });
  rpc.put(twins);
  await daemon.logged(HALTED);
  await home.ok("resume", "--height", "22");

  rpc.tip = 22;
  await rpc.polled();
  expect(await sign(prevote(23))).toBe("signed");
  await daemon.stop();
  await home.start();
  expect(await sign(prevote(24))).toBe("signed");
  slow.put(twins);
  await slow.polled();
  expect(await sign(prevote(25))).toBe("signed");
});

it("raises no alarm for a successor's votes, and compares them with the state that comes back", async () => {
  const { home, rpc, sign, status } = await watched();
  await home.start();
  expect(await sign(prevote(21))).toBe("signed");
  await command(home, (ledger) => handOver(ledger, "node", "test"));
  const { missed } = (await status()).watch;
  for (const height of [22, 23, 24]) rpc.put(precommit(height));
  rpc.tip = 30;
  await rpc.polled();
  expect(await status()).toMatchObject({ state: { standing: "handed_over" }, watch: { state: "ok", missed } });
  expect(await home.ok("audit", "list", "--kind", "halt")).toBe("");

  await command(home, (ledger) => takeBack(ledger, { position: endOfHeight(23n) }, "test"));
  expect(await sign(prevote(31))).toBe("halted");
  expect((await status()).state.halt).toContain("24/0/precommit");
});

it("owes the look again after a take-back, even one that it did not see coming, but not after a raise", async () => {
  const { home, rpc, sign } = await watched({ watch_required: true });
  await home.start();
  expect(await sign(prevote(21))).toBe("signed");
  rpc.override = dead;
  await home.ok("state", "raise", "--height", "21");
  expect(await sign(prevote(22))).toBe("signed");
  await command(home, async (ledger) => {
    await handOver(ledger, "node", "test");
    await takeBack(ledger, { position: endOfHeight(22n) }, "test");
  });
  expect(await sign(prevote(23))).toBe("unavailable");
  rpc.override = undefined;
  await rpc.polled();
  expect(await sign(prevote(24))).toBe("signed");
});
