// The commands of docs/threshold.md, as they stand. test/nodes/threshold.test.ts runs those for Horcrux.
import { cpSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { tmkmsState, writeTree } from "../home/sources.js";
import { A, B, CHAIN, isSignatureOf, prevote } from "../support/messages.js";
import { Home, makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { block, section, shellOf } from "../support/steps.js";
import { loseLedger, meshed } from "../threshold/cluster.js";

const PAGE = "docs/threshold.md";

const sign = (home, height, value = A, chain = CHAIN) =>
  outcomeOf(home.client().signVote(chain, prevote(height, value)));

it("splits a key, connects a node, brings back lost cosigners, changes the cluster, and goes back", async () => {
  const whole = await makeHome();
  await whole.start();
  expect(await sign(whole, 1)).toBe("signed");
  const addresses = { "10.0.0.": "127.0.0.", ":26670": `:${await freePort()}` };
  const onWhole = shellOf(whole, addresses, { dir: whole.dir });
  await onWhole.ok(block(PAGE, "split"));
  expect(await sign(whole, 2)).toBe("halted");

  const splitting = section(PAGE, "Splitting a key");
  const homes = [1, 2, 3].map(() => new Home(join(tempDir(), "home")));
  for (const [index, home] of homes.entries()) renameSync(whole.path(`cosigners/${index + 1}`), home.dir);
  const shells = homes.map((home, index) => shellOf(home, { DIR: home.dir, N: index + 1 }, { dir: whole.dir }));
  const onEach = (command, values = {}) => Promise.all(shells.map((shell) => shell.ok(command, values)));
  async function startEach() {
    const started = await Promise.all(shells.map((shell) => shell.serve(splitting.step(2).code("pawl start"))));
    await meshed(homes);
    return started;
  }
  let daemons = await startEach();

  const node = await socketNode("unix");
  const bridge = await onWhole.serve(block(PAGE, "bridge to cosigners"), { "unix:///run/node/signer.sock": node.url });
  const peer = await node.accept();
  const signs = async (vote) => isSignatureOf(whole.key().publicKey, vote, await peer.sign(vote));
  expect((await peer.sign(prevote(1, B))).refused).toMatch(/^(stale|conflict)$/);
  expect(await signs(prevote(2))).toBe(true);
  for (const status of await onEach(splitting.step(3).code("pawl status"))) expect(status).toContain("All is well");

  const losing = section(PAGE, "Losing a cosigner");
  await daemons[0].stop("SIGKILL");
  loseLedger(homes[0]);
  expect(await signs(prevote(3))).toBe(true);
  await bridge.stop();
  expect(await shells[0].attempt(losing.step(3).code("pawl start"))).toMatchObject({ code: 78 });
  await shells[0].ok(losing.step(2).code("pawl rejoin"));
  daemons[0] = await shells[0].serve(losing.step(3).code("pawl start"));
  await meshed(homes);
  expect([await sign(homes[0], 3, B), await sign(homes[0], 4)]).toEqual(["stale", "signed"]);

  await Promise.all(daemons.map((daemon) => daemon.stop()));
  for (const home of homes.slice(1)) loseLedger(home);
  await Promise.all(shells.slice(1).map((shell) => shell.ok(losing.code("pawl state init"), { H: 10 })));
  daemons = await startEach();
  expect([await sign(homes[1], 10), await sign(homes[1], 11)]).toEqual(["stale", "signed"]);

  const changing = section(PAGE, "Changing a cluster");
  const reloadEach = async () => {
    for (const daemon of daemons) expect((await daemon.reload()).msg).toBe("reloaded");
    await meshed(homes);
  };
  const certificates = () =>
    homes.flatMap((home, index) =>
      ["server", `cosigner-${index + 1}`].map((name) => `${readFileSync(home.path(`tls/${name}.crt`))}`),
    );
  const old = certificates();
  for (const home of homes) cpSync(whole.path("cosigners/ca.key"), home.path("tls/ca.key"));
  for (const start of ["pawl cert issue server", "pawl cert issue cosigner-N"]) {
    await onEach(changing.row("Renew").code(start));
  }
  for (const home of homes) rmSync(home.path("tls/ca.key"));
  expect(certificates().filter((certificate) => old.includes(certificate))).toEqual([]);
  await reloadEach();
  expect(await sign(homes[2], 12)).toBe("signed");

  for (const home of homes)
    home.edit(({ validator }) => validator.push({ ...validator[0], name: "other", chain_id: "other" }));
  await onEach(changing.row("Serve another chain").code("pawl state init"), { NAME: "other" });
  await reloadEach();
  expect(await sign(homes[0], 1, A, "other")).toBe("signed");
  for (const home of homes)
    home.edit(({ validator }) => Object.assign(validator[1], { name: "running", chain_id: "running" }));
  const takeOver = changing.row("Take over a chain");
  const theirs = { NAME: "running", FILE: join(writeTree({ state: tmkmsState(50) }), "state") };
  await onEach(`${takeOver.code("pawl state import")} ${takeOver.code("--force")}`, theirs);
  await reloadEach();
  expect([await sign(homes[0], 50, A, "running"), await sign(homes[0], 51, A, "running")]).toEqual(["stale", "signed"]);
  for (const home of homes) home.edit(({ validator }) => validator.pop());
  await reloadEach();

  const back = section(PAGE, "Going back");
  await onEach(back.step(1).code("pawl handover"));
  expect(await sign(homes[0], 13)).toBe("halted");
  const takeBack = back.step(3).code("pawl state import");
  // The last signature was made through the third.
  const file = { FILE: "state-3.json" };
  expect(await onWhole.attempt(takeBack, file)).toMatchObject({ code: 1, stderr: expect.stringContaining("cosigner") });
  await onWhole.ok(`${takeBack} ${back.step(3).code("--force")}`, file);
  expect(await sign(whole, 12, B)).toMatch(/^(stale|conflict)$/);
  expect(await sign(whole, 13)).toBe("signed");
});
