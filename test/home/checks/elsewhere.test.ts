import { rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { importState, initState } from "../../../src/home/state.js";
import { startEtcd } from "../../support/etcd.js";
import { precommit } from "../../support/messages.js";
import { describeWith } from "../../support/tools.js";
import { cometState, tmkmsState } from "../sources.js";
import { FORCED, fileOf, homeAt, QUIET, TestHome } from "./homes.js";

/** The two commands that the error for a missing state names. */
async function expectNoNewState(home, evidence) {
  await home.refuses((one) => initState(one, { height: 105n }, QUIET), evidence);
  await home.refuses((one) => importState(one, fileOf(tmkmsState(105)), false, QUIET), evidence);
}

describe("a mistyped chain ID", () => {
  it("once corrected, leaves no imported floor behind", async () => {
    const home = await homeAt(undefined, { chain: "typo", state: fileOf(tmkmsState(200)) });
    home.set({ chain_id: "test-1" });
    await home.refuses((one) => initState(one, {}, QUIET), /state for chain "typo", at 200\/2\/precommit/);
    await expectNoNewState(home, /would be left behind/);
    expect((await importState(await home.one(), fileOf(tmkmsState(200)), false, QUIET)).written).toBeDefined();
  });

  it.each(["test_1", "tset-1", "Test-1", "test-11"])(
    "such as %s takes no floor that was meant for test-1",
    async (id) => {
      const home = await homeAt(precommit(100));
      home.set({ chain_id: id });
      await expectNoNewState(home, /may be a typo/);
    },
  );

  it("of any kind takes no file that does not name its chain", async () => {
    const home = await homeAt();
    home.set({ chain_id: "test-2" });
    await home.refuses((one) => importState(one, fileOf(tmkmsState(200)), false, QUIET), /may be a typo/);
    const signed = fileOf(cometState(home.secret, precommit(200), "test-2"));
    expect((await importState(await home.one(), signed, false, QUIET)).written).toBeDefined();
  });

  it.each(["test-2", "phoenix-1"])("is told from an upgrade to %s", async (id) => {
    const home = await homeAt(precommit(100));
    home.set({ chain_id: id });
    expect((await initState(await home.one(), {}, QUIET)).state.standing.name).toBe("open");
  });
});

describeWith(["etcd", "etcdctl"], "a mistyped store", () => {
  it("makes no second live state", async () => {
    const etcd = await startEtcd({ electionMs: 100 });
    const home = await homeAt(precommit(100));
    const use = (prefix, which = home) =>
      which.edit((config) => Object.assign(config, { store: { ...etcd.config, prefix } }));
    use("team/hub");
    await expectNoNewState(home, /state.db still holds this validator's state/);
    await etcd.ctl("put", "another/program", "its value");
    await home.ok("state", "move", "--to", "etcd");

    use("team/hbu");
    await expectNoNewState(home, /state.db records that .* prefix "team\/hub"/);
    rmSync(home.path("state.db"));
    await expectNoNewState(home, /under the prefix "team\/hub", at 100/);

    const copyFromBeforeTheMove = new TestHome(home.secret);
    await copyFromBeforeTheMove.init();
    use("team/hbu", copyFromBeforeTheMove);
    expect((await copyFromBeforeTheMove.run("state", "move", "--to", "etcd")).stderr).toContain('prefix "team/hub"');
    expect(await etcd.ctl("get", "--prefix", "team/hbu")).toBe("");
    expect((await initState(await home.one(), { height: 105n }, FORCED)).written).toBeDefined();
  });
});
