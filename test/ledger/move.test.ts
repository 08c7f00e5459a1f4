import { expect, it, onTestFinished } from "vitest";
import { raise, resume } from "../../src/ledger/floors.js";
import { moveState } from "../../src/ledger/move.js";
import { Witness } from "../../src/ledger/witness.js";
import { endOfHeight } from "../../src/protocols/tendermint/messages.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { homesOn, startEtcd } from "../support/etcd.js";
import { A, B, CHAIN, precommit, prevote, time } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, tempDir, until } from "../support/process.js";
import { auditOf, ledgerOn, sqliteStore, testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const at = (height, step = 3) => [height, 0, step].map(BigInt);

/** A validator that has signed up to height 5 in SQLite, and an empty etcd store. */
async function setUp(cluster?, prefix = "pawl") {
  const etcd = await (cluster ?? (await startEtcd({ electionMs: 100 }))).store({ prefix });
  const { store: sqlite, ledger, key, sign } = await testSigner();
  const last = await sign(prevote(5));
  const witness = new Witness(tempDir(), ledger.trail.id, tendermint);
  onTestFinished(() => witness.close());
  const on = (store) => ledgerOn(store, ledger.trail.id);
  return {
    ...{ sqlite, etcd, key, last, witness, on },
    move: (from, to) => moveState(on(from).trail, on(to).trail, witness, "test"),
    signerOn: (store) => testSigner({ store, key }),
    canSign: async (store) =>
      (await store.read(ledger.trail.id)) !== undefined && (await on(store).trail.read()).standing.name === "open",
  };
}

/** Stores that fail for good at the `count`th write among them, which lands or not. */
function cutShort(stores, count, lands) {
  let writes = 0;
  return stores.map((store) => ({
    location: store.location,
    fingerprint: store.fingerprint,
    read: (id) => store.read(id),
    list: (...args) => store.list(...args),
    async swap(...args) {
      if (++writes < count) return store.swap(...args);
      if (lands) await store.swap(...args);
      throw new Error("cut short");
    },
  }));
}

/** The same rows in a database of its own, as in a copied home. */
async function copyOf(store, id) {
  const copy = sqliteStore();
  const rows = await store.list(id, "", 100);
  for (const [index, row] of rows.entries()) await copy.swap(id, rows[index - 1]?.text, row);
  return copy;
}

describeWith(["etcd", "etcdctl"], "moving the state", () => {
  it("never leaves both stores able to sign, and finishes when run again, wherever it was cut short", async () => {
    const cluster = await startEtcd({ electionMs: 100 });
    for (const [count, lands] of [1, 2, 3].flatMap((count) => [false, true].map((lands) => [count, lands]))) {
      const { sqlite, etcd, move, canSign, signerOn, on, key } = await setUp(cluster, `${count}-${lands}`);
      let height = 5;
      for (const [from, to] of [
        [sqlite, etcd],
        [etcd, sqlite],
        [sqlite, etcd],
      ]) {
        await expect(move(...cutShort([from, to], count, lands))).rejects.toThrow("cut short");
        expect([await canSign(from), await canSign(to)]).not.toEqual([true, true]);
        await move(from, to);
        expect((await move(from, to)).moved).toBe(false);
        const [old, current] = [await signerOn(from), await signerOn(to)];
        expect(await old.outcome(prevote(height + 1))).toBe("halted");
        expect(await current.outcome(prevote(height, B))).toBe("conflict");
        expect(await current.outcome(prevote(height, A, { timestamp: time(9) }))).toBe("repeated");
        expect(await current.outcome(prevote(++height))).toBe("signed");
        expect((await auditOf(on(to).trail, key.publicKey, CHAIN)).fault).toBeUndefined();
      }
    }
  });

  it("carries a halt over once, also when cut short", async () => {
    const { sqlite, etcd, move, on, signerOn } = await setUp();
    await on(sqlite).halt("a second signer", at(9), "test");
    await expect(move(...cutShort([sqlite, etcd], 2, false))).rejects.toThrow();
    await expect(resume(on(sqlite), undefined, "test")).rejects.toThrow(/was moved to etcd/);
    expect((await move(sqlite, etcd)).state.standing).toEqual({
      name: "halted",
      reason: "a second signer",
      seen: at(9),
    });
    await resume(on(etcd), undefined, "test");
    await move(sqlite, etcd);
    const { outcome } = await signerOn(etcd);
    expect([await outcome(precommit(9, A, { round: 2 })), await outcome(prevote(10))]).toEqual(["stale", "signed"]);
  });

  it("halts the target for a signature seen while the move was unfinished", async () => {
    const { sqlite, etcd, move, on } = await setUp();
    await expect(move(...cutShort([sqlite, etcd], 2, false))).rejects.toThrow();
    await on(sqlite).halt("a second signer", at(9), "test");
    expect((await move(sqlite, etcd)).state).toMatchObject({
      position: at(9),
      standing: { name: "halted", seen: at(9) },
    });
  });

  it("neither lowers nor halts a target that has signed further", async () => {
    const { sqlite, etcd, move, witness, signerOn, canSign } = await setUp();
    const { sign, ledger } = await signerOn(etcd);
    await sign(precommit(20));
    witness.saw(ledger.cached);
    expect((await move(sqlite, etcd)).state).toMatchObject({
      position: at(20),
      standing: { name: "open" },
      signature: undefined,
    });
    expect(await canSign(sqlite)).toBe(false);
  });

  it("keeps the target's own halt, and raises a target that was made afresh meanwhile", async () => {
    const { sqlite, etcd, move, on } = await setUp();
    await expect(move(...cutShort([sqlite, etcd], 2, false))).rejects.toThrow();
    await on(etcd).create({ kind: "init", caller: "test" });
    await on(etcd).halt("its own", at(2), "test");
    expect((await move(sqlite, etcd)).state).toMatchObject({
      position: at(5, 2),
      standing: { name: "halted", reason: "its own" },
    });
  });

  it("arrives halted from a source that was rolled back", async () => {
    const { sqlite, etcd, move, witness, signerOn, on } = await setUp();
    const backup = await copyOf(sqlite, on(sqlite).trail.id);
    const { sign, ledger } = await signerOn(sqlite);
    await sign(precommit(8));
    witness.saw(ledger.cached);
    const { state } = await move(backup, etcd);
    expect(state).toMatchObject({
      position: at(8),
      standing: { name: "halted", reason: expect.stringContaining("rolled back") },
    });
  });

  it("opens no second store from an old move-out or an old copy", async () => {
    const cluster = await startEtcd({ electionMs: 100 });
    const { sqlite, etcd, move, on, canSign, signerOn } = await setUp(cluster);
    const { id } = on(sqlite).trail;
    const beforeMove = await copyOf(sqlite, id);
    await expect(move(...cutShort([sqlite, etcd], 2, false))).rejects.toThrow();
    const midMove = await copyOf(sqlite, id);
    await expect(move(sqlite, await cluster.store({ prefix: "other" }))).rejects.toThrow(/cannot open/);
    await move(sqlite, etcd);
    const afterMove = await copyOf(sqlite, id);
    await (await signerOn(etcd)).sign(prevote(6));
    await move(etcd, sqlite);

    for (const copy of [midMove, afterMove]) await expect(move(copy, etcd)).rejects.toThrow(/cannot open/);
    await expect(move(beforeMove, etcd)).rejects.toThrow(/an old copy/);
    for (const copy of [midMove, afterMove, sqliteStore()]) {
      await expect(move(etcd, copy)).rejects.toThrow(/cannot open/);
      expect(await canSign(copy)).toBe(false);
    }
    expect([await canSign(sqlite), await canSign(etcd)]).toEqual([true, false]);
    await expect(raise(on(etcd), "raise", { position: endOfHeight(9n) }, "test")).rejects.toThrow(/was moved/);
  });

  it("does not open a target again that has lost the state since", async () => {
    const cluster = await startEtcd({ electionMs: 100 });
    const { sqlite, etcd, move, canSign } = await setUp(cluster);
    await move(sqlite, etcd);
    await cluster.ctl("del", "pawl/state/", "pawl/u");
    await expect(move(sqlite, etcd)).rejects.toThrow(/cannot open/);
    expect(await canSign(etcd)).toBe(false);
  });

  it("takes every validator to etcd and back under a signer that is signing", async () => {
    const { config: store } = await startEtcd({ tls: true, electionMs: 100 });
    const home = await makeHome();
    await home.addValidator("second", { chain_id: "test-2", clients: ["client"] });
    const client = home.client();
    let height = 0;
    for (const to of ["etcd", "sqlite"]) {
      const daemon = await home.start();
      await until("a signature", () => client.signVote(CHAIN, prevote(++height)));
      home.edit((config) => Object.assign(config, { store }));
      const moving = home.run("state", "move", "--to", to);
      await until("the halt", async () => (await outcomeOf(client.signVote(CHAIN, prevote(++height)))) === "halted");
      const { code, stdout, stderr } = await moving;
      expect([code, stdout.match(/^Moved /gm).length]).toEqual([0, 2]);
      expect(stderr).toMatch(to === "etcd" ? /Keep \[store\].*restart/ : /Remove \[store\].*restart/);
      await daemon.stop();

      if (to === "sqlite") home.edit((config) => delete config.store);
      expect((await home.json("state", "show"))[0]).toMatchObject({ height: `${height - 1}` });
      await home.ok("audit", "verify");
    }
    await home.start();
    await until("a signature", () => client.signVote(CHAIN, prevote(height)));
    expect(await outcomeOf(client.signVote("test-2", prevote(1)))).toBe("signed");
  });

  it("closes nothing without a target in reach, and says what a signer that starts too early needs", async () => {
    const home = await makeHome();
    expect(await home.run("state", "move")).toMatchObject({ code: 2 });
    const move = () => home.run("state", "move", "--to", "etcd");
    expect(await move()).toMatchObject({ code: 78, stderr: expect.stringContaining("has no [store] table") });
    const nowhere = `http://127.0.0.1:${await freePort()}`;
    home.edit((config) => Object.assign(config, { store: { etcd: [nowhere] } }));
    for (const result of await Promise.all([move(), home.run("start")])) {
      expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/cannot be reached.*ECONNREFUSED/) });
    }
    const { config: store } = await startEtcd({ electionMs: 100 });
    home.edit((config) => Object.assign(config, { store }));
    expect(await home.run("start")).toMatchObject({ code: 78, stderr: expect.stringContaining("move --to etcd") });
    home.edit((config) => delete config.store);
    expect((await home.json("state", "show"))[0].halt).toBeUndefined();
  });

  it("lets only one of two homes take the state back", async () => {
    const { config: store } = await startEtcd({ electionMs: 100 });
    const homes = await homesOn(store, 2);
    const results = await Promise.all(homes.map((home) => home.run("state", "move", "--to", "sqlite")));
    expect(results.map(({ code }) => code).sort()).toEqual([0, 78]);
    for (const [index, home] of homes.entries()) {
      home.edit((config) => delete config.store);
      expect((await home.json("state", "show"))[0].halt === undefined).toBe(results[index].code === 0);
    }
  });
});
