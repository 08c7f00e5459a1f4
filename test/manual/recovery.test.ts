// The commands of docs/recovery.md that need a second validator or a new config. test/nodes/recovery.test.ts runs the rest.
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, it } from "vitest";
import { tmkmsState, writeTree } from "../home/sources.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { B, CHAIN, precommit, prevote } from "../support/messages.js";
import { Home, makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { section, shellOf } from "../support/steps.js";
import { loseLedger } from "../threshold/cluster.js";

const [halt, move, jump] = ["A halt", "A move to another machine", "A jump to a huge height"].map((heading) =>
  section("docs/recovery.md", heading),
);

const sign = (home, chain, ...vote) => outcomeOf(home.client().signVote(chain, prevote(...vote)));

it("keeps another validator's state through a jump, and signs again once the chain has passed it", async () => {
  const home = await makeHome();
  await home.addValidator("other", { chain_id: "other", clients: ["client"] });
  const rpc = await fakeRpc(home.path("keys/main.json"));
  const set = (settings) => home.edit((config) => Object.assign(config.validator[0], settings));
  set({ rpc: [rpc.url] });
  const shell = shellOf(home, { FILE: "other.json" });
  const on = (name, command, values = {}) => shell.ok(`${command} --validator ${name}`, values);
  const daemon = await home.start();
  expect(await sign(home, "other", 7)).toBe("signed");
  for (const height of [5000, 7300]) expect(await sign(home, CHAIN, height)).toBe("signed");
  await daemon.stop();

  set(parse(jump.step(3).code("signed_ahead =")));
  await on(CHAIN, jump.step(4).code("pawl handover"), { FILE: "/dev/null" });
  await on("other", jump.step(4).code("pawl handover"));
  loseLedger(home);
  await on(CHAIN, jump.step(6).code("pawl state init"));
  await on("other", jump.step(6).code("pawl state import"));
  await home.start();
  expect(await sign(home, "other", 7, B)).toMatch(/^(stale|conflict)$/);
  expect([await sign(home, "other", 8), await sign(home, CHAIN, 22)]).toEqual(["signed", "signed"]);

  const outcomes = [];
  for (const height of [4999, 5000, 5001, 6999, 7000, 7300, 7301]) outcomes.push(await sign(home, CHAIN, height, B));
  expect(outcomes).toEqual(["signed", "forbidden", "signed", "signed", "forbidden", "forbidden", "signed"]);

  await shell.ok(move.step(1).code("pawl validator remove"), { NAME: "other" });
  expect(home.config.validator).toMatchObject([{ chain_id: CHAIN }]);
});

it("calls a move off before the new home is opened", async () => {
  const home = await makeHome();
  const shell = shellOf(home, { NEW_HOME: home.dir });
  await shell.ok(move.step(2).code("pawl handover"));
  await shell.ok(`${move.step(5).code("pawl state import")} ${move.code("--force")}`);
  await home.start();
  expect(await sign(home, CHAIN, 1)).toBe("signed");
});

it("moves to a new config at a new address, and resumes after a second signer that left a state file", async () => {
  const [old, home] = [await makeHome(), new Home(join(tempDir(), "home"))];
  const dir = writeTree({ "theirs.json": tmkmsState(25) });
  const rpc = await fakeRpc(old.path("keys/main.json"));
  await old.ok("state", "raise", "--height", "20");
  await shellOf(old, {}, { dir }).ok(move.step(2).code("pawl handover"));
  const shell = shellOf(home, { CHAIN, KEY_FILE: old.path("keys/main.json"), NEW: "127.0.0.2" }, { dir });
  await shell.ok(move.code("pawl init"));
  await shell.ok(move.code("pawl cert issue"));
  const listen = `127.0.0.2:${await freePort()}`;
  home.edit(({ grpc, validator }) => {
    grpc.listen = listen;
    validator[0].rpc = [rpc.url];
  });
  const daemon = await shell.serve("pawl start");
  expect([await sign(home, CHAIN, 20), await sign(home, CHAIN, 21)]).toEqual(["stale", "signed"]);

  await rpc.polled();
  rpc.put(precommit(22));
  rpc.tip = 25;
  await daemon.logged("halted; see docs/recovery.md");
  await shell.ok(halt.step(2).code("pawl state import"), { FILE: "theirs.json" });
  expect(await sign(home, CHAIN, 27)).toBe("halted");
  await shell.ok(halt.step(3).code("pawl resume --height"), { H: 26 });
  expect([await sign(home, CHAIN, 26), await sign(home, CHAIN, 27)]).toEqual(["stale", "signed"]);
});
