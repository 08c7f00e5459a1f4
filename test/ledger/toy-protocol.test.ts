// A protocol that the core has never heard of: "ROUND LANE VALUE", with two lanes.
import { describe, expect, it } from "vitest";
import { raise, resume } from "../../src/ledger/floors.js";
import { startEtcd } from "../support/etcd.js";
import { auditOf, CALLER, ledgerOn, signerOn, sqliteStore, testKey } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const toy = {
  tag: "toy",
  fields: [{ name: "round", max: 999n }],
  start: [],
  maxLanes: 2,
  format: (at) => `round ${at}`,
};

function taskOf(message) {
  const [round, lane, value] = message.split(" ");
  return { type: lane, bytes: Buffer.from(message), claim: { lane, position: [BigInt(round)], value } };
}

function toyOn(openStore) {
  it("gets the guard, floors, halts and the audit trail", async () => {
    const [store, key] = [await openStore(), testKey()];
    const restart = () => ledgerOn(store, "AB/toy-1", { protocol: toy });
    await restart().create({ kind: "init", caller: "test" });
    const expectOutcomes = async (expected) => {
      for (const [message, outcome] of Object.entries(expected)) {
        const { code, kind } = await signerOn(restart(), key).sign(taskOf(message), CALLER);
        expect(code ?? kind, message).toBe(outcome);
      }
    };

    await expectOutcomes({ "0 lock a": "signed", "5 lock a": "signed", "2 commit b": "signed" });
    await expectOutcomes({ "5 lock a": "repeated", "5 lock b": "conflict", "2 commit a": "conflict" });
    await expectOutcomes({ "4 lock a": "stale", "1 commit b": "stale", "3 commit a": "signed" });

    await raise(restart(), "raise", { position: [4n] }, "test");
    await expectOutcomes({
      "4 commit a": "stale",
      "3 commit a": "stale",
      "5 lock b": "conflict",
      "5 commit a": "signed",
    });

    await restart().halt("a second signer", [8n], "test");
    await expectOutcomes({ "9 lock a": "halted", "5 commit a": "halted" });
    await resume(restart(), undefined, "test");
    await expectOutcomes({ "8 commit a": "stale", "9 lock a": "signed", "11 commit a": "signed" });

    // A third lane retires the lowest, which stays closed.
    await expectOutcomes({
      "12 decide a": "signed",
      "9 lock a": "stale",
      "9 lock b": "stale",
      "11 commit a": "repeated",
    });
    const { trail } = restart();
    expect((await trail.open()).lanes).toHaveLength(2);
    expect(await auditOf(trail, key.publicKey, "toy-1")).toMatchObject({ signatures: 8, fault: undefined });
  });
}

describe("a toy protocol on SQLite", () => toyOn(sqliteStore));
describeWith(["etcd", "etcdctl"], "a toy protocol on etcd", () =>
  toyOn(async () => (await startEtcd({ electionMs: 100 })).store()),
);
