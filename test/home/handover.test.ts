import { copyFileSync, cpSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { exportState, handOverTo } from "../../src/home/handover.js";
import { onLedger } from "../../src/home/ledger.js";
import { importState, initState, raiseState, resumeState } from "../../src/home/state.js";
import { readSighting, Witness, witnessPath } from "../../src/ledger/witness.js";
import { homesOn, startEtcd } from "../support/etcd.js";
import { A, CHAIN, NIL, precommit, prevote, proposal } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";
import { describeWith } from "../support/tools.js";
import { FORCED, fileOf, homeAt, newAsker, QUIET, refusal, rpcFor, TestHome } from "./checks/homes.js";
import { cometState, singleSignerState, snapshot, tmkmsState } from "./sources.js";

const handOver = async (home, to) => (await handOverTo(await home.one(), to, QUIET)).text;
const takeBack = async (home, state) => importState(await home.one(), fileOf(state), true, QUIET);

async function restoredHome() {
  const home = await homeAt(precommit(10));
  copyFileSync(home.path("state.db"), home.path("backup"));
  await home.sign(precommit(20));
  renameSync(home.path("backup"), home.path("state.db"));
  return home;
}

describe("a hand-over", () => {
  it.each([
    ["node", precommit(10), (key) => cometState(key, precommit(10))],
    ["horcrux", precommit(10), (key) => singleSignerState(key, precommit(10))],
    ["tmkms", precommit(10), () => tmkmsState(10, 0, 2)],
    ["tmkms", prevote(10, NIL), () => ({ ...tmkmsState(10, 0, 1), block_id: null })],
  ])("to %s closes the validator, and prints the same each time", async (to, vote, expected) => {
    const home = await homeAt(vote);
    const text = await handOver(home, to);
    expect(JSON.parse(text)).toEqual(expected(home.secret));
    expect(await home.sign(prevote(11))).toBe(false);
    expect(await handOver(home, to)).toBe(text);
  });

  it("does not drop signed_ahead unless forced, and warns of it each time after", async () => {
    const home = await homeAt(precommit(10));
    home.set({ signed_ahead: [3, "9-11"] });
    await home.refuses(() => handOver(home, "node"), /^signed_ahead has the heights 9 to 11/);
    const [forced, again] = [newAsker({ force: true }), newAsker()];
    const { text } = await handOverTo(await home.one(), "node", forced);
    expect(await home.sign(prevote(12))).toBe(false);
    expect((await handOverTo(await home.one(), "node", again)).text).toBe(text);
    expect(again.notes.join()).toContain("9 to 11");
  });

  it("takes a raise into signed_ahead for passing a height only if it closes every round", async () => {
    const home = await homeAt(precommit(9));
    home.set({ signed_ahead: [10] });
    await raiseState(await home.one(), { height: 10n, round: 0 }, QUIET);
    await home.refuses(() => handOver(home, "node"), /^signed_ahead has the heights 10 to 10/);
    await raiseState(await home.one(), { height: 10n }, QUIET);
    await handOver(home, "node");
    expect(await home.sign(prevote(11))).toBe(false);
  });

  it("names all its objections at once, and writes no halt while it refuses", async () => {
    const home = await restoredHome();
    home.set({ signed_ahead: [5000] });
    await home.refuses(() => handOver(home, "node"), /signed_ahead/);
    copyFileSync(home.path("state.db"), home.path("backup"));
    await handOverTo(await home.one(), "node", FORCED);
    renameSync(home.path("backup"), home.path("state.db"));
    await home.refuses(() => handOver(home, "node"), /records a hand-over.*signed_ahead/s);
  });

  it("only warns of a stop_height, and says nothing of heights that the chain has passed", async () => {
    const [home, asker] = [await homeAt(precommit(10)), newAsker()];
    home.set({ stop_height: 20, signed_ahead: ["9-10"] });
    await handOverTo(await home.one(), "node", asker);
    expect(asker.notes).toEqual([expect.stringContaining("stop_height 20")]);
  });

  it("is not forgotten with the database", async () => {
    const home = await homeAt(precommit(10));
    const own = await handOver(home, "tmkms");
    rmSync(home.path("state.db"));
    await home.refuses(() => takeBack(home, own), /records a hand-over/);
    await home.refuses((one) => initState(one, { height: 30n }, QUIET), /records a hand-over at 10/);
    await home.refuses((one) => importState(one, fileOf(tmkmsState(30)), false, QUIET), /records a hand-over/);
    await takeBack(home, tmkmsState(30));
    expect([await home.sign(precommit(30)), await home.sign(prevote(31))]).toEqual([false, true]);
  });

  it.each([
    ["lost", (home) => rmSync(home.path("state.db"))],
    ["restored", (home) => renameSync(home.path("backup"), home.path("state.db"))],
  ])("to another Pawl is taken back only once that has stopped, also with a %s database", async (_, forget) => {
    const home = await homeAt(precommit(10));
    copyFileSync(home.path("state.db"), home.path("backup"));
    const file = fileOf(await handOver(home, "pawl"));
    const next = new TestHome(home.secret);
    cpSync(home.dir, next.dir, { recursive: true });
    await importState(await next.one(), file, true, QUIET);
    expect(await next.sign(precommit(30))).toBe(true);
    forget(home);
    const { text } = await exportState(await next.one(), QUIET);
    await home.refuses(() => takeBack(home, text), /does not show that it has stopped/);
    await takeBack(home, await handOver(next, "pawl"));
    await resumeState(await home.one(), {}, QUIET);
    expect([await home.sign(precommit(30)), await home.sign(prevote(31))]).toEqual([false, true]);
  });

  it("is not mistaken for an earlier one that a restored database shows", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    copyFileSync(home.path("state.db"), home.path("backup"));
    await takeBack(home, tmkmsState(20));
    await handOver(home, "pawl");
    renameSync(home.path("backup"), home.path("state.db"));
    await home.refuses(() => takeBack(home, cometState(home.secret, precommit(30))), /went to another Pawl/);
    await home.refuses(() => takeBack(home, tmkmsState(15)), /records a hand-over at (end of height )?20/);
  });

  it("gets its next signer noted in seen/ by a repeat", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "pawl");
    const { id, protocol } = await home.one();
    writeFileSync(witnessPath(home.dir, id), "10 0 3 handed_over 3".padEnd(128));
    await handOver(home, "pawl");
    expect(readSighting(home.dir, id, protocol)).toMatchObject({ seq: 3, to: "pawl" });
  });

  it("whose note in seen/ names no next signer is still known, and can be taken back", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    writeFileSync(witnessPath(home.dir, (await home.one()).id), "10 0 3 handed_over 3".padEnd(128));
    rmSync(home.path("state.db"));
    await home.refuses((one) => initState(one, { height: 30n }, QUIET), /records a hand-over at 10/);
    await takeBack(home, tmkmsState(30));
    expect(await home.sign(prevote(31))).toBe(true);
  });

  it.each([
    ["a signature", () => homeAt(precommit(10))],
    ["a floor", () => homeAt(undefined, { state: fileOf(tmkmsState(10)) })],
  ])("is not undone by a database from just before it, which ends in %s", async (_, homeAtTen) => {
    const home = await homeAtTen();
    copyFileSync(home.path("state.db"), home.path("backup"));
    await handOver(home, "tmkms");
    renameSync(home.path("backup"), home.path("state.db"));
    const { standing } = await onLedger(await home.one(), (ledger) => ledger.open());
    expect(standing).toMatchObject({ name: "halted", reason: expect.stringContaining("lacks the hand-over at 10") });
    await home.refuses((one) => resumeState(one, {}, QUIET), /records a hand-over/);
    await home.refuses((one) => resumeState(one, { height: 30n }, QUIET), /records a hand-over/);
    await home.refuses((one) => raiseState(one, { height: 30n }, QUIET), /records a hand-over/);
    await home.refuses(() => handOver(home, "node"), /records a hand-over/);
    await takeBack(home, tmkmsState(30));
    await resumeState(await home.one(), {}, QUIET);
    expect([await home.sign(precommit(30)), await home.sign(prevote(31))]).toEqual([false, true]);
  });

  it("that was taken back leaves no doubt, even in a signer that saw only the hand-over", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    cpSync(home.path("seen"), home.path("seen-then"), { recursive: true });
    await takeBack(home, tmkmsState(30));
    expect(await home.sign(prevote(31))).toBe(true);
    cpSync(home.path("seen-then"), home.path("seen"), { recursive: true });
    expect((await raiseState(await home.one(), { height: 32n }, QUIET)).state.standing.name).toBe("open");
    rmSync(home.path("state.db"));
    await initState(await home.one(), { height: 40n }, QUIET);
    expect(await home.sign(prevote(41))).toBe(true);
  });

  it("stays in seen/ when the next signer's precommit is seen while the store fails", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    const { id, protocol } = await home.one();
    const witness = new Witness(home.dir, id, protocol);
    witness.sawForeign([20n, 0n, 3n]);
    witness.close();
    expect(readSighting(home.dir, id, protocol).kind).toBe("handed_over");
  });

  it("is not undone by a new chain ID", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    home.set({ chain_id: "test-2" });
    await home.refuses((one) => initState(one, {}, QUIET), /was handed over to tmkms/);
  });

  it("is undone by no command but the way back", async () => {
    const home = await homeAt(precommit(10));
    await handOver(home, "tmkms");
    const one = await home.one();
    await expect(resumeState(one, {}, QUIET)).rejects.toThrow("handed over");
    await expect(resumeState(one, { height: 30n }, QUIET)).rejects.toThrow("handed over");
    await expect(raiseState(one, { height: 30n }, QUIET)).rejects.toThrow("handed over");
    await expect(importState(one, fileOf(tmkmsState(30)), false, QUIET)).rejects.toThrow("handed over");
    await expect(initState(one, { height: 30n }, QUIET)).rejects.toThrow("has sign state already");
    await takeBack(home, tmkmsState(30));
    expect([await home.sign(precommit(30)), await home.sign(prevote(31))]).toEqual([false, true]);
  });

  it.each([
    ["node", (own) => own, /has not moved on/],
    ["tmkms", (own) => own, /has not moved on/],
    ["tmkms", () => tmkmsState(9), /below the hand-over/],
    ["pawl", (own) => own, /printed that file itself/],
    ["pawl", (_, key) => cometState(key, precommit(30)), /does not show that it has stopped/],
  ])("to %s is not taken back with a file that is not that signer's latest", async (to, file, evidence) => {
    const home = await homeAt(precommit(10));
    const own = await handOver(home, to);
    await home.refuses(() => takeBack(home, file(own, home.secret)), evidence);
  });

  it("moves a validator to a new home or a copy, and back", async () => {
    const old = await homeAt(precommit(10));
    const state = await handOver(old, "pawl");
    const [fresh, copy] = [new TestHome(old.secret), new TestHome(old.secret)];
    await expect(fresh.init({ chain: "test-2", state: fileOf(state) })).rejects.toThrow("was handed over for");
    await fresh.init({ state: fileOf(state) });
    expect([await fresh.sign(precommit(10, NIL)), await fresh.sign(prevote(11))]).toEqual([false, true]);

    cpSync(old.dir, copy.dir, { recursive: true });
    await takeBack(copy, state);
    expect([await old.sign(prevote(12)), await copy.sign(prevote(12))]).toEqual([false, true]);
    await takeBack(old, await handOver(copy, "pawl"));
    expect([await old.sign(prevote(12)), await old.sign(prevote(13))]).toEqual([false, true]);
  });

  it.each(["node", "tmkms", "horcrux"])("to %s is not undone by moving the home afterwards", async (to) => {
    const old = await homeAt(precommit(10));
    await handOver(old, to);
    const [state, copy] = [await handOver(old, "pawl"), new TestHome(old.secret)];
    cpSync(old.dir, copy.dir, { recursive: true });
    await copy.refuses(() => takeBack(copy, state), /has not moved on/);
  });

  it("that was called off does not open the new home again with the first file", async () => {
    const old = await homeAt(precommit(10));
    const [first, copy] = [await handOver(old, "pawl"), new TestHome(old.secret)];
    cpSync(old.dir, copy.dir, { recursive: true });
    await takeBack(copy, first);
    await takeBack(old, await handOver(copy, "pawl"));
    await copy.refuses(() => takeBack(copy, first), /before this home handed over/);

    const second = await handOver(old, "pawl");
    expect(await handOver(old, "pawl")).toBe(second);
    await takeBack(copy, second);
    expect([await old.sign(prevote(11)), await copy.sign(prevote(11))]).toEqual([false, true]);
  });

  it("of a restored database closes what seen/ knows, and passes the halt on", async () => {
    const home = await restoredHome();
    const state = await handOver(home, "pawl");
    expect(JSON.parse(state)).toMatchObject({ height: "20", round: 2 ** 31 - 1 });
    await expect(new TestHome(home.secret).init({ state: fileOf(state) })).rejects.toMatchObject(refusal(/was halted/));
  });

  it("of a home that was restored whole closes what the chain shows", async () => {
    const home = await homeAt(precommit(10));
    const rpc = await rpcFor(home);
    rpc.put(precommit(20));
    home.set({ rpc: [rpc.url] });
    expect(JSON.parse(await handOver(home, "node"))).toEqual({ height: "20", round: 2 ** 31 - 1, step: 3 });
  });
});

describe("state export", () => {
  it("gives a restored database the floor that seen/ knows, and writes nothing", async () => {
    const home = await restoredHome();
    const before = snapshot(home.dir);
    const { text } = await exportState(await home.one(), QUIET);
    expect(JSON.parse(text)).toEqual({ height: "20", round: 2 ** 31 - 1, step: 3 });
    expect(snapshot(home.dir)).toEqual(before);
  });
});

describeWith(["etcd", "etcdctl"], "a hand-over on etcd", () => {
  it("that a restored database has lost is not moved to etcd", async () => {
    const home = await homeAt(precommit(10));
    copyFileSync(home.path("state.db"), home.path("backup"));
    await handOver(home, "tmkms");
    renameSync(home.path("backup"), home.path("state.db"));
    const { config: store } = await startEtcd({ electionMs: 100 });
    home.edit((config) => Object.assign(config, { store }));
    const refused = { code: 1, stderr: expect.stringContaining("records a hand-over") };
    expect(await home.run("state", "move", "--to", "etcd")).toMatchObject(refused);
  });

  it("stops a running sibling, which an export only warns of", async () => {
    const [idle, sibling] = await homesOn((await startEtcd({ electionMs: 100 })).config, 2);
    await sibling.start();
    const client = sibling.client();
    await client.signProposal(CHAIN, proposal(5, A));
    expect((await idle.run("state", "export")).stderr).toMatch(/can still sign.*pawl handover/);
    expect(JSON.parse(await idle.ok("handover", "--to", "tmkms"))).toEqual(tmkmsState(5, 0, 0));
    expect(await outcomeOf(client.signVote(CHAIN, prevote(5)))).toBe("halted");
  });
});
