// reserve_heights, with a disk whose writes the test holds back.
import { describe, expect, it, onTestFinished } from "vitest";
import { exportFloor, handOver, raise } from "../../src/ledger/floors.js";
import { moveState } from "../../src/ledger/move.js";
import { Reservation } from "../../src/ledger/reservation.js";
import { Witness } from "../../src/ledger/witness.js";
import { endOfHeight, positionOf } from "../../src/protocols/tendermint/messages.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { A, B, precommit, prevote } from "../support/messages.js";
import { tempDir, until } from "../support/process.js";
import { auditOf, CALLER, ledgerOn, sqliteStore, testSigner } from "../support/signer.js";

/** A signer that has reserved up to height 14, by signing at 10. */
async function reserving() {
  const { store: shared, key, id } = await testSigner();
  const [home, settings] = [tempDir(), { heights: 4n }];
  const start = async () => {
    const store = sqliteStore(shared.location);
    const reservation = new Reservation(store, id, tendermint, () => settings.heights);
    onTestFinished(() => reservation.close());
    const disk = { write: () => Promise.resolve(), release() {}, hold() {} };
    disk.hold = () => {
      const held = new Promise((resolve) => (disk.release = resolve));
      disk.write = () => held;
      onTestFinished(() => disk.release());
    };
    const swapAll = store.swapAll.bind(store);
    store.swapAll = (id, expected, rows) => {
      const batch = [...rows];
      return disk.write().then(() => swapAll(id, expected, batch));
    };
    const signer = await testSigner({ store: reservation, key, home });
    await signer.ledger.open();
    const outcomes = async (...messages) => {
      const all = [];
      for (const message of messages) all.push(await signer.outcome(message));
      return all;
    };
    return { ...signer, disk, outcomes, sqlite: store };
  };
  const signer = await start();
  expect(await signer.outcome(prevote(10))).toBe("signed");
  return { ...signer, start, settings, command: ledgerOn(shared, id), shared };
}

describe("inside a reservation", () => {
  it("the rule holds with no write, and past it a signature waits for the disk", async () => {
    const { disk, outcomes, outcome, command, key } = await reserving();
    disk.hold();
    expect(await outcomes(precommit(10), prevote(14), prevote(14, B), precommit(10), prevote(12))).toEqual([
      ...["signed", "signed", "conflict", "repeated", "stale"],
    ]);
    expect((await command.trail.read()).position).toEqual(positionOf(prevote(10)));

    const [calls, order] = [key.calls, []];
    const beyond = outcome(prevote(15)).then((result) => order.push(result));
    await until("the key to sign", () => key.calls > calls);
    order.push("disk");
    disk.release();
    await beyond;
    expect(order).toEqual(["disk", "signed"]);
    expect(await auditOf(command.trail, key.publicKey)).toMatchObject({ signatures: 4, fault: undefined });
  });

  it("a failed write releases nothing beyond it, not even as a repeat", async () => {
    const { disk, outcomes } = await reserving();
    disk.write = () => Promise.reject(new Error("disk on fire"));
    expect(await outcomes(prevote(15), prevote(15), prevote(15, B))).toEqual(Array(3).fill("unavailable"));
    disk.write = () => Promise.resolve();
    expect(await outcomes(prevote(15, B), prevote(15), prevote(16))).toEqual(["conflict", "repeated", "signed"]);
  });

  it("a smaller setting takes back nothing, and none gives it back with the next synced signature", async () => {
    const { settings, outcome, ledger, command } = await reserving();
    settings.heights = 1n;
    await outcome(prevote(11));
    expect(ledger.cached.reserved).toEqual(endOfHeight(14n));
    settings.heights = 0n;
    await outcome(prevote(12));
    expect(await command.trail.read()).toMatchObject({ position: positionOf(prevote(12)), reserved: undefined });
  });

  it("nothing leaves early once a give-back may be on its way to the disk", async () => {
    const { settings, sqlite, shared, key, outcome } = await reserving();
    const late = [];
    const noReply = (id, expected, rows) => {
      late.push([id, expected, [rows].flat()]);
      return Promise.reject(new Error("no reply"));
    };
    Object.assign(sqlite, { swap: noReply, swapAll: noReply });
    settings.heights = 0n;
    expect(await outcome(prevote(11, A))).toBe("unavailable");
    settings.heights = 4n;
    const before = await outcome(prevote(12, A));
    await shared.swapAll(...late[0]);
    // After a power cut, which also takes the witness.
    const restarted = await testSigner({ store: shared, key });
    expect([before, await restarted.outcome(prevote(12, B))]).toEqual(["unavailable", "signed"]);
  });

  it("a signature that makes no claim closes no height", async () => {
    const { pipeline, outcome } = await reserving();
    const task = { type: "message", bytes: Buffer.from("hello"), audit: "a message" };
    expect((await pipeline.sign(task, CALLER)).kind).toBe("signed");
    expect(await outcome(precommit(10))).toBe("signed");
  });
});

describe("a reservation", () => {
  it("never writes over a halt that is noticed between its comparison and its write", async () => {
    const { sqlite, outcome, command } = await reserving();
    const { swapAll, read } = sqlite;
    let finishWrite: (() => void) | undefined;
    sqlite.swapAll = () => new Promise((resolve) => (finishWrite = resolve));
    await outcome(prevote(13));
    await until("the write in the background", () => finishWrite);
    const before = await command.trail.read();
    await command.halt("a second signer", positionOf(precommit(10)), "test");
    // The request reads just before the halt, and the write in the background just after it.
    sqlite.read = async () => {
      Object.assign(sqlite, { swapAll, read });
      queueMicrotask(finishWrite);
      return before.text;
    };
    expect(await outcome(precommit(13))).toBe("halted");
    expect((await command.trail.read()).standing.name).toBe("halted");
  });

  it("is closed by a move into its store, with a trail that verifies", async () => {
    const { command, key, id } = await reserving();
    const source = await testSigner({ key });
    await source.outcome(prevote(12));
    const witness = new Witness(tempDir(), id, tendermint);
    onTestFinished(() => witness.close());
    const { state } = await moveState(source.trail, command.trail, witness, "test");
    expect(state).toMatchObject({ position: endOfHeight(14n), standing: { name: "open" } });
    expect((await auditOf(command.trail, key.publicKey)).fault).toBeUndefined();
  });

  it("is closed after a crash, with no alarm for the entries that were lost", async () => {
    const { disk, outcome, start } = await reserving();
    disk.hold();
    await outcome(prevote(13, A));
    const { outcomes } = await start();
    expect(await outcomes(prevote(13, B), precommit(14), prevote(15))).toEqual(["stale", "stale", "signed"]);
  });

  it("is given back by a clean stop", async () => {
    const { outcome, ledger, start } = await reserving();
    await outcome(prevote(11, A));
    await ledger.giveBack();
    const { outcomes } = await start();
    expect(await outcomes(prevote(11, B), prevote(11, A), precommit(11))).toEqual(["conflict", "repeated", "signed"]);
  });

  it("counts as used for an export, and for a signer that got in beside its owner", async () => {
    const { command, shared, key } = await reserving();
    expect((await exportFloor(command.trail, await command.trail.read())).position).toEqual(endOfHeight(14n));
    const { outcome } = await testSigner({ store: shared, key });
    expect([await outcome(prevote(14)), await outcome(prevote(15))]).toEqual(["stale", "signed"]);
  });

  it.each([
    ["a floor", (ledger) => raise(ledger, "raise", { position: endOfHeight(11n) }, "test"), "stale"],
    ["a halt", (ledger) => ledger.halt("a second signer", positionOf(precommit(10)), "test"), "halted"],
    ["a hand-over", (ledger) => handOver(ledger, "node", "test"), "halted"],
  ])("is closed by %s of another process, at once", async (_, run, refusal) => {
    const { disk, outcome, outcomes, command, ledger } = await reserving();
    disk.hold();
    await outcome(prevote(13, A));
    await run(command);
    expect(await outcomes(precommit(13), prevote(13, B))).toEqual([refusal, refusal]);
    await ledger.giveBack();
    expect(await command.trail.read()).toMatchObject({ position: endOfHeight(14n), reserved: undefined });
  });
});
