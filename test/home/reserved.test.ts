// After a crash, the chain may hold precommits from reserved heights whose entries never reached the disk.
import { expect, it } from "vitest";
import { fakeRpc } from "../support/fake-rpc.js";
import { CHAIN, precommit, prevote } from "../support/messages.js";
import { makeHome } from "../support/pawl.js";

it.each([
  [19, false],
  [20, true],
])("with heights reserved up to 19, a precommit at %i points to a second signer: %s", async (height, isAlarm) => {
  const home = await makeHome();
  home.edit((config) => Object.assign(config.validator[0], { reserve_heights: 4 }));
  const daemon = await home.start();
  await home.client().signVote(CHAIN, prevote(15));
  await daemon.stop("SIGKILL");

  const rpc = await fakeRpc(home.path("keys/main.json"));
  rpc.put(precommit(height));
  home.edit((config) => Object.assign(config.validator[0], { rpc: [rpc.url] }));
  const { stdout: findings } = await home.run("doctor");
  await home.ok("handover", "--to", "node");
  const halts = await home.ok("audit", "list", "--kind", "halt");
  expect([findings.includes("has no record of"), halts !== ""]).toEqual([isAlarm, isAlarm]);
});
