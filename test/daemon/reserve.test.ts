import { expect, it } from "vitest";
import { fakeRpc } from "../support/fake-rpc.js";
import { A, B, CHAIN, precommit, prevote } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { run, until } from "../support/process.js";
import { describeWithRelease, releaseFile } from "../support/release.js";

async function reserving() {
  const home = await makeHome();
  home.edit((config) => Object.assign(config.validator[0], { reserve_heights: 8 }));
  const sign = async (...votes) => {
    const [client, outcomes] = [home.client(), []];
    for (const vote of votes) outcomes.push(await outcomeOf(client.signVote(CHAIN, vote)));
    return outcomes;
  };
  return { home, sign };
}

it("gives reserved heights back at a clean stop, closes them after a kill, and says what they cost", async () => {
  const { home, sign } = await reserving();
  const first = await home.start();
  await sign(prevote(10), prevote(11, A));
  expect((await home.run("status")).stdout).toMatch(/Reserved +up to height 19\n.*costs up to 8 blocks.*stay stuck/);
  expect((await home.json("doctor")).find(({ check }) => check.startsWith("reserve_heights"))).toMatchObject({
    level: "warn",
    message: expect.stringContaining("share of the power is unknown"),
  });
  expect(JSON.parse(await home.ok("state", "export")).height).toBe("19");
  expect(await first.stop()).toBe(0);

  const second = await home.start();
  expect(await sign(prevote(11, B), precommit(11))).toEqual(["conflict", "signed"]);
  await second.stop("SIGKILL");
  expect(await home.ok("state", "show")).toContain("has reserved up to height 19");

  await home.start();
  expect(await sign(precommit(11), precommit(19), prevote(20))).toEqual(["stale", "stale", "signed"]);
  expect(JSON.parse(await home.ok("handover", "--to", "node")).height).toBe("28");
  expect(await sign(precommit(20))).toEqual(["halted"]);
  await home.ok("audit", "verify");
});

it("syncs every signature, with a warning, once the watch shows a third of the power", async () => {
  const { home, sign } = await reserving();
  const rpc = await fakeRpc(home.path("keys/main.json"));
  rpc.power = 50;
  home.edit((config) => Object.assign(config.validator[0], { rpc: [rpc.url] }));
  const daemon = await home.start();
  await until("the power", async () => (await home.json("status")).validators[0].reserve.in_use === false);
  await sign(prevote(21));
  await until("the warning", () => daemon.stderr.includes("every signature is synced"));
  await daemon.stop("SIGKILL");
  await home.start();
  expect(await sign(precommit(21))).toEqual(["signed"]);
});

it("refuses reserve_heights on etcd", async () => {
  const { home } = await reserving();
  home.edit((config) => Object.assign(config, { store: { etcd: ["http://127.0.0.1:1"] } }));
  expect(await home.run("start")).toMatchObject({ code: 78, stderr: expect.stringContaining("one signer on SQLite") });
});

describeWithRelease([], "the release, on heights that a killed signer had reserved", () => {
  it("halts, and its resume closes them", async () => {
    const { home, sign } = await reserving();
    const daemon = await home.start();
    await sign(prevote(10));
    await daemon.stop("SIGKILL");
    home.edit((config) => delete config.validator[0].reserve_heights);
    const main = releaseFile();
    await home.start({ main });
    expect(await sign(prevote(11))).toEqual(["halted"]);
    await run(process.execPath, [main, "resume", "--home", home.dir]);
    expect(await sign(precommit(18), prevote(19))).toEqual(["stale", "signed"]);
  });
});
