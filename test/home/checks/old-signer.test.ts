import { existsSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { explain } from "../../../src/common/errors.js";
import { WATCH_MS } from "../../../src/home/checks/chain.js";
import { migrateHome } from "../../../src/home/migrate/migrate.js";
import { planMigration } from "../../../src/home/migrate/plan.js";
import { importState } from "../../../src/home/state.js";
import { formatPosition } from "../../../src/protocols/tendermint/messages.js";
import { precommit, prevote } from "../../support/messages.js";
import { cometState, newKey, nodeFiles, tmkmsState, writeTree } from "../sources.js";
import { fileOf, newAsker, refusal, rpcFor, TestHome } from "./homes.js";

const STATE = "data/priv_validator_state.json";
const EMPTY = { height: "0", round: 0, step: 0 };

/** Each takes over from the node in `dir`, and gives the position. */
const COMMANDS = {
  init: async (home, dir, rpc, asker) => (await home.init({ state: join(dir, STATE), rpc }, asker)).floor.position,
  async migrate(home, dir, rpc, asker) {
    const plan = await planMigration([dir], { rpcs: rpc.map((value) => ({ value })) });
    return (await migrateHome(plan, { home: home.dir }, asker))[0].floor.position;
  },
  async "state import"(home, dir, rpc, asker) {
    if (!existsSync(home.dir)) await home.init();
    home.set({ rpc });
    return (await importState(await home.one(), join(dir, STATE), false, asker)).state.position;
  },
};

describe.each(Object.keys(COMMANDS))("%s", (name) => {
  async function setUp(files = {}) {
    const home = new TestHome();
    const dir = writeTree({ ...nodeFiles(home.secret), [STATE]: cometState(home.secret, precommit(100)), ...files });
    const rpc = await rpcFor(home, { tip: 100, member: false });
    const run = async (asker = newAsker()) => formatPosition(await COMMANDS[name](home, dir, [rpc.url], asker));
    async function expectRefusal(evidence, asker?) {
      await expect(run(asker)).rejects.toMatchObject(refusal(evidence));
      if (name === "state import") expect(await home.sign(prevote(1))).toBe(true);
      else expect(existsSync(home.dir)).toBe(false);
    }
    const touch = (ageMs) => utimesSync(join(dir, STATE), new Date(), new Date(Date.now() - ageMs));
    return { home, dir, rpc, run, expectRefusal, touch };
  }

  it("takes a stopped signer's state without a word", async () => {
    const [{ rpc, run }, asker] = [await setUp(), newAsker()];
    rpc.put(precommit(100));
    expect(await run(asker)).toBe("100/0/precommit");
    expect(asker.notes).toEqual([]);
  });

  it("says that it cannot tell an old copy without an RPC", async () => {
    const [{ home, dir }, asker] = [await setUp(), newAsker()];
    await COMMANDS[name](home, dir, [], asker);
    expect(asker.notes).toEqual([expect.stringMatching(/has no rpc.*100\/0\/precommit/)]);
  });

  it("watches a young file, says so, and refuses if it moves", async () => {
    const { home, dir, touch, expectRefusal } = await setUp();
    touch(0);
    const signOn = (text) => {
      expect(text).toContain("Watching it for");
      writeFileSync(join(dir, STATE), JSON.stringify(cometState(home.secret, prevote(101))));
    };
    await expectRefusal(/still signing.*100\/0\/precommit to 101\/0\/prevote/, newAsker({ note: signOn }));
  });

  it("takes a young file that stays as it is", async () => {
    const { run, touch } = await setUp();
    touch(WATCH_MS - 500);
    expect(await run()).toBe("100/0/precommit");
  });

  it.each([
    ["in the last blocks", 103, 104],
    ["long ago", 102, 900],
  ])("refuses a copy that the key has outlived, %s, unless forced", async (_, signed, tip) => {
    const { rpc, run, expectRefusal } = await setUp();
    rpc.put(precommit(signed));
    rpc.tip = tip;
    await expectRefusal(new RegExp(`precommit by this key at ${signed}/0/precommit`));
    expect(await run(newAsker({ force: true }))).toBe("100/0/precommit");
  });

  it("takes neither a false signature nor a failing RPC for evidence, and says that it could not look", async () => {
    const [{ rpc, run }, asker] = [await setUp(), newAsker()];
    rpc.put(precommit(103), Buffer.alloc(64, 1));
    await run(asker);
    expect(asker.notes.join()).toContain("unknown");
  });

  it.each([
    ["blocks in the node's data", { "data/blockstore.db/000002.ldb": "blocks" }, {}, /the node has blocks/],
    ["the validator set", {}, { member: true }, /shows this key as a validator/],
  ])("refuses a file at height 0 that is belied by %s", async (_, files, chain, evidence) => {
    const { rpc, expectRefusal } = await setUp({ [STATE]: EMPTY, ...files });
    Object.assign(rpc, chain);
    await expectRefusal(evidence);
  });

  it("takes a file at height 0 from a node that has made no block", async () => {
    const { run } = await setUp({ [STATE]: EMPTY, "data/blockstore.db/LOG": "opened", "data/blockstore.db/1.log": "" });
    expect(await run()).toBe("nothing signed");
  });

  it("refuses another chain's file, and another chain's RPC", async () => {
    await (await setUp({ [STATE]: tmkmsState(9_000_000) })).expectRefusal(/blocks above the chain/);
    const { rpc, expectRefusal } = await setUp();
    rpc.network = "other-1";
    await expectRefusal(/serves chain "other-1"/);
  });
});

describe("init", () => {
  it("refuses a file that moves while the passphrase is typed, and if forced takes the later position", async () => {
    const [home, state] = [new TestHome(), fileOf(tmkmsState(100))];
    let height = 100;
    const newPassphrase = async () => void writeFileSync(state, JSON.stringify(tmkmsState(++height)));
    await expect(home.init({ state }, newAsker({ newPassphrase }))).rejects.toMatchObject(refusal(/still signing/));
    expect((await home.init({ state }, newAsker({ newPassphrase, force: true }))).floor.position[0]).toBe(102n);
  });

  it("refuses the file of a node that made itself another key", async () => {
    const state = join(writeTree({ ...nodeFiles(newKey()), [STATE]: EMPTY }), STATE);
    await expect(new TestHome().init({ state })).rejects.toMatchObject(refusal(/holds another key/));
  });

  it("refuses the file that a node left behind when it took a remote signer", async () => {
    const home = new TestHome();
    const config = { priv_validator_laddr: "tcp://10.0.0.1:26659" };
    const dir = writeTree({ ...nodeFiles(home.secret), "config/config.toml": config, "data/blockstore.db/2.ldb": "x" });
    writeFileSync(join(dir, "data/blockstore.db/3.ldb"), "newer blocks");
    await expect(home.init({ state: join(dir, STATE) })).rejects.toMatchObject(refusal(/uses a remote signer/));
  });

  it("does not take a key for fresh that its node's state file or the RPC shows signing", async () => {
    const home = new TestHome();
    const key = join(writeTree(nodeFiles(home.secret)), "config/priv_validator_key.json");
    await expect(home.init({ key })).rejects.toMatchObject(refusal(/has signed 1234\/2\/precommit/));
    const rpc = await rpcFor(home);
    rpc.put(precommit(20));
    await expect(home.init({ rpc: [rpc.url] })).rejects.toMatchObject(refusal(/precommit by this key/));
  });

  it("closes a height for a key whose state is lost", async () => {
    const home = new TestHome();
    await home.ok("init", "--chain", "test-1", "--key", fileOf(home.secret.json), "--height", "50", "--plaintext");
    expect([await home.sign(prevote(50, undefined, { round: 9 })), await home.sign(prevote(51))]).toEqual([
      false,
      true,
    ]);
  });

  it.each([3, 127])("closes the round of a tmkms state whose step is %i", async (step) => {
    const home = new TestHome();
    await home.init({ state: fileOf({ ...tmkmsState(7, 1, step), block_id: null }) });
    const [last, next] = [precommit(7, undefined, { round: 1 }), prevote(7, undefined, { round: 2 })];
    expect([await home.sign(last), await home.sign(next)]).toEqual([false, true]);
  });
});

describe("migrate", () => {
  it("turns the watch on from a node's config, and takes --metrics and --dialect", async () => {
    const home = new TestHome();
    const rpc = await rpcFor(home, { tip: 1234 });
    const config = { rpc: { laddr: rpc.url.replace("http://127.0.0.1", "tcp://0.0.0.0") } };
    const dir = writeTree({ ...nodeFiles(home.secret), "config/config.toml": config });
    await home.ok("migrate", dir, "--plaintext", "--metrics", "127.0.0.1:9000", "--dialect", "test-1=celestia");
    expect(home.config).toMatchObject({
      metrics: { listen: "127.0.0.1:9000" },
      validator: [{ rpc: [rpc.url], dialect: "celestia" }],
    });
  });

  it("needs a name with --rpc if there are several validators", async () => {
    const dirs = [newKey(), newKey()].map((key) => writeTree(nodeFiles(key)));
    const plan = (validator?) => planMigration(dirs, { rpcs: [{ validator, value: "http://node:1" }] });
    expect(await plan().catch(explain)).toContain("--rpc NAME=URL");
    expect((await plan("test-1/2")).validators.map(({ rpc }) => rpc)).toEqual([[], ["http://node:1"]]);
  });
});
