import { describe, expect, it } from "vitest";
import { pruneOnce } from "../../src/ledger/audit.js";
import { raise, resume } from "../../src/ledger/floors.js";
import { endOfHeight } from "../../src/protocols/tendermint/messages.js";
import { MAX_HEIGHT, MAX_ROUND } from "../../src/protocols/tendermint/rules.js";
import { voteExtensionSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";
import { A, B, CHAIN, isSignatureOf, NIL, precommit, prevote, proposal, time, verifies } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { ledgerOn, sqliteStore, testKey, testSigner } from "../support/signer.js";

describe("one value per position", () => {
  it.each([
    ["nil, then a block", NIL, A],
    ["a block, then nil", A, NIL],
    ["two blocks", A, B],
    ["one hash in other parts", A, { ...A, partSetHeader: { ...A.partSetHeader, total: 2 } }],
  ])("refuses the second of %s", async (_, first, second) => {
    const { outcome } = await testSigner();
    expect(await outcome(prevote(10, first))).toBe("signed");
    expect(await outcome(prevote(10, second))).toBe("conflict");
  });

  it("takes another proof of lock for another proposal", async () => {
    const { outcome } = await testSigner();
    expect(await outcome(proposal(10, A, { round: 2 }))).toBe("signed");
    expect(await outcome(proposal(10, A, { round: 2, polRound: 0 }))).toBe("conflict");
  });

  it.each([NIL, B])("signs a proposal, a prevote and a different precommit in one round", async (last) => {
    const { sign, publicKey } = await testSigner();
    for (const message of [proposal(10), prevote(10), precommit(10, last)]) {
      expect(isSignatureOf(publicKey, message, await sign(message))).toBe(true);
    }
  });

  it("releases one of two conflicting votes that two processes have both signed", async () => {
    const key = testKey();
    const first = await testSigner({ key });
    const second = await testSigner({ key, store: sqliteStore(first.store.location) });
    const waiting = [];
    key.beforeSigning = () => new Promise((resolve) => waiting.push(resolve) === 2 && waiting.map((go) => go()));
    const outcomes = await Promise.all([first.outcome(prevote(10, A)), second.outcome(prevote(10, NIL))]);
    expect(key.calls).toBe(2);
    expect(outcomes.sort()).toEqual(["conflict", "signed"]);
  });

  it("refuses a position that was skipped", async () => {
    const { outcome } = await testSigner();
    await outcome(precommit(10, A, { round: 1 }));
    const skipped = [prevote(10, A, { round: 1 }), precommit(10), proposal(9, A, { round: 7 })];
    expect(await Promise.all(skipped.map((message) => outcome(message)))).toEqual(["stale", "stale", "stale"]);
  });

  it("keeps heights exact up to the last", async () => {
    const { outcome, ledger } = await testSigner();
    for (const height of [2n ** 53n, 2n ** 53n + 1n, MAX_HEIGHT - 1n, MAX_HEIGHT]) {
      expect(await outcome(prevote(height, A, { round: MAX_ROUND }))).toBe("signed");
      expect((await ledgerOn(ledger.trail.store, ledger.trail.id).open()).position[0]).toBe(height);
    }
    expect(await outcome(prevote(MAX_HEIGHT, B, { round: MAX_ROUND }))).toBe("conflict");
  });
});

describe("repeats", () => {
  it.each([prevote, precommit, proposal])(
    "give the first signature and timestamp, also after a restart",
    async (make) => {
      const { sign, store, key } = await testSigner();
      const first = await sign(make(10));
      const restarted = await testSigner({ key, store: sqliteStore(store.location) });
      for (const again of [sign, restarted.sign]) {
        const repeat = await again(make(10, A, { timestamp: time(2) }));
        expect(repeat).toMatchObject({ kind: "repeated", timestamp: time(1) });
        expect(Buffer.from(repeat.signature)).toEqual(Buffer.from(first.signature));
      }
    },
  );

  it("serve a node that is behind, and tell it of a conflict", async () => {
    const { outcome } = await testSigner();
    for (const message of [prevote(10), precommit(10), prevote(11)]) await outcome(message);
    expect(await outcome(prevote(10))).toBe("repeated");
    expect(await outcome(precommit(10, B))).toBe("conflict");
  });

  it("sign a new extension beside the first vote signature", async () => {
    const { sign, publicKey } = await testSigner();
    const first = await sign(precommit(10, A, { extension: Buffer.from("one") }));
    const second = precommit(10, A, { extension: Buffer.from("two") });
    const repeat = await sign(second);
    expect(Buffer.from(repeat.signature)).toEqual(Buffer.from(first.signature));
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, second), repeat.extensionSignature)).toBe(true);
  });

  it("end with the history that was pruned", async () => {
    const { outcome, ledger } = await testSigner();
    for (let round = 0; round < 250; round++) await outcome(prevote(10, A, { round }));
    while (await pruneOnce(ledger, 20));
    expect(await ledger.trail.entries("", 1000)).toHaveLength(51);
    expect(await outcome(prevote(10))).toBe("stale");
    expect(await outcome(prevote(10, B))).toBe("stale");
    expect(await outcome(prevote(10, A, { round: 249 }))).toBe("repeated");
  });

  it("end at a floor", async () => {
    const { outcome, ledger } = await testSigner();
    await outcome(prevote(500));
    await raise(ledgerOn(ledger.trail.store, ledger.trail.id), "raise", { position: endOfHeight(500n) }, "test");
    for (const message of [prevote(500), precommit(500), precommit(500, A, { round: MAX_ROUND })]) {
      expect(await outcome(message)).toBe("stale");
    }
    expect(await outcome(proposal(501))).toBe("signed");
  });
});

describe("invalid requests", () => {
  it.each([
    ["an unknown vote type", prevote(10, A, { type: 3 })],
    ["a proposal's type on a vote", prevote(10, A, { type: 32 })],
    ["a vote's type on a proposal", proposal(10, A, { type: 1 })],
    ["a block ID without parts", prevote(10, { hash: A.hash })],
    ["a block ID without a hash", prevote(10, { partSetHeader: A.partSetHeader })],
    ["a short hash", prevote(10, { ...A, hash: Buffer.alloc(20, 1) })],
    ["a nil proposal", proposal(10, NIL)],
    ["a negative round", prevote(10, A, { round: -1 })],
    ["height 0", prevote(0)],
    ["a negative height", prevote(-5)],
    ["a proof of lock below -1", proposal(10, A, { polRound: -2 })],
    ["a second's worth of nanoseconds", prevote(10, A, { timestamp: time(1e9) })],
    ["the year 10000", prevote(10, A, { timestamp: { seconds: 253_402_300_800n, nanos: 0 } })],
    ["an extension on a prevote", prevote(10, A, { extension: Buffer.from("x") })],
    ["an extension on a nil precommit", precommit(10, NIL, { extension: Buffer.from("x") })],
    ["an extension over 1 MiB", precommit(10, A, { extension: Buffer.alloc(2 ** 20 + 1) })],
  ])("refuses %s without using the key, and signs the next vote", async (_, message) => {
    const { outcome, key } = await testSigner();
    expect(await outcome(message)).toBe("invalid");
    expect(key.calls).toBe(0);
    expect(await outcome(proposal(10))).toBe("signed");
  });

  it("names a chain that it does not serve, and leaves the state alone", async () => {
    const { sign, ledger } = await testSigner();
    expect(await sign(prevote(10), "other-2")).toMatchObject({
      code: "forbidden",
      reason: expect.stringContaining('"other-2"'),
    });
    expect((await ledger.trail.read()).seq).toBe(1);
  });
});

describe("faults", () => {
  it("releases nothing while the store fails, however often the node retries", async () => {
    const { sign, outcome, store } = await testSigner();
    store.swap = () => Promise.reject(new Error("disk on fire"));
    for (const _ of [1, 2])
      expect(await sign(prevote(10))).toEqual({ kind: "refused", code: "unavailable", reason: "disk on fire" });
    delete store.swap;
    expect(await outcome(prevote(10, B))).toBe("signed");
  });

  it("holds to a halt that the store could not take, once the store is back", async () => {
    const { outcome, store, ledger } = await testSigner();
    await outcome(prevote(10));
    store.swap = () => Promise.reject(new Error("disk on fire"));
    await expect(ledger.halt("a second signer", [12n, 0n, 3n], "test")).rejects.toThrow("on fire");
    expect([await outcome(prevote(10)), await outcome(prevote(13))]).toEqual(["unavailable", "unavailable"]);
    delete store.swap;
    expect(await outcome(prevote(13))).toBe("halted");
    expect((await ledgerOn(store, ledger.trail.id).trail.read()).standing.reason).toBe("a second signer");
  });

  it.each([5n, 12n])(
    "holds to such a halt, seen at height %s, across a restart, and only until resumed",
    async (height) => {
      const home = tempDir();
      const { outcome, store, ledger, key } = await testSigner({ home });
      await outcome(prevote(10));
      store.swap = () => Promise.reject(new Error("disk on fire"));
      await ledger.halt("a second signer", [height, 0n, 3n], "test").catch(() => {});
      const restarted = await testSigner({ key, home, store: sqliteStore(store.location) });
      expect(await restarted.outcome(prevote(13))).toBe("halted");
      await resume(restarted.ledger, undefined, "test");
      expect([await restarted.outcome(prevote(13)), await restarted.outcome(prevote(13))]).toEqual([
        "signed",
        "repeated",
      ]);
    },
  );

  it("keeps a position open when the key fails on the extension", async () => {
    const { outcome, key } = await testSigner();
    key.beforeSigning = async (bytes) => bytes.length > 2000 && Promise.reject(new Error("too long"));
    expect(await outcome(precommit(10, A, { extension: Buffer.alloc(3000) }))).toBe("unavailable");
    expect(await outcome(precommit(10, NIL))).toBe("signed");
  });

  it("serves one validator while another's key hangs, and bounds the other's queue", async () => {
    const [stuck, store] = [testKey(), sqliteStore()];
    let release: () => void;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    stuck.beforeSigning = () => released;
    const [first, second] = [await testSigner({ store, key: stuck }), await testSigner({ store })];
    const queued = Array.from({ length: 256 }, () => first.outcome(prevote(10)));
    expect(await first.sign(prevote(10))).toMatchObject({ code: "unavailable", reason: "256 requests are waiting" });
    expect(await second.outcome(prevote(10))).toBe("signed");
    release();
    expect(new Set(await Promise.all(queued))).toEqual(new Set(["signed", "repeated"]));
  });

  it("records a bounded number of conflicts", async () => {
    const { outcome, ledger } = await testSigner();
    await outcome(prevote(10, NIL));
    for (let fill = 0; fill < 200; fill++) {
      expect(await outcome(prevote(10, { ...A, hash: Buffer.alloc(32, fill) }))).toBe("conflict");
    }
    expect((await ledger.trail.entries("", 1000)).filter(({ kind }) => kind === "conflict")).toHaveLength(8);
    expect(await outcome(prevote(10, NIL))).toBe("repeated");
  });
});

describe("resume", () => {
  const at = (height, round, step = 3) => [height, round, step].map(BigInt);

  it.each([
    ["the whole height of the evidence", at(12, 1), undefined, endOfHeight(12n)],
    ["no more of the height in progress than was signed", at(9, 0), undefined, at(10, 2, 2)],
    ["up to a given height", at(12, 1), endOfHeight(20n), endOfHeight(20n)],
    ["the evidence, when the given height is lower", at(12, 1), at(11, 5), endOfHeight(12n)],
    ["only the given rounds of a stuck height", at(12, 1), at(12, 4), at(12, 4)],
    ["the round of the evidence, when the given one is lower", at(12, 6), at(12, 4), at(12, 6)],
  ])("closes %s", async (_, seen, upTo, closed) => {
    const { outcome, ledger } = await testSigner();
    await outcome(prevote(10, A, { round: 2 }));
    await ledger.halt("a second signer", seen, "test");
    expect(await resume(ledger, upTo, "test")).toMatchObject({ position: closed, standing: { name: "open" } });
  });
});

describe("height limits", () => {
  it("signs stop_height itself, and nothing above", async () => {
    const { outcome } = await testSigner({ stop_height: 10n });
    expect(await outcome(proposal(11))).toBe("forbidden");
    expect(await outcome(precommit(10))).toBe("signed");
  });

  it("refuses a jump without moving, until an operator raises the state", async () => {
    const { outcome, ledger } = await testSigner({ max_height_jump: 100n });
    expect(await outcome(prevote(5000))).toBe("signed");
    expect(await outcome(prevote(5101))).toBe("forbidden");
    expect(await outcome(prevote(5100))).toBe("signed");
    await raise(ledgerOn(ledger.trail.store, ledger.trail.id), "raise", { position: endOfHeight(9000n) }, "test");
    expect(await outcome(prevote(9001))).toBe("signed");
  });
});
