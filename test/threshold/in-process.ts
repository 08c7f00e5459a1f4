// Real cosigners and ledgers in the test's own process, joined by calls that a test can fail, hold or change.
import { onTestFinished } from "vitest";
import { generatePrivateKey } from "../../src/keys/private-key.js";
import { shareOf } from "../../src/keys/share.js";
import { Privval } from "../../src/protocols/tendermint/privval.js";
import { refuse } from "../../src/signer/outcome.js";
import { Coordinator } from "../../src/threshold/coordinator.js";
import { Cosigner } from "../../src/threshold/cosigner.js";
import { deal } from "../../src/threshold/deal.js";
import { KeptSignatures } from "../../src/threshold/kept.js";
import { VerifyingShares } from "../../src/threshold/verifying-shares.js";
import { CHAIN, requestFor } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { CALLER, ledgerOn, signerOn, sqliteStore } from "../support/signer.js";

export const DOWN = async () => refuse("unavailable", "connection refused");
export const SILENT = () => new Promise(() => {});

/** A member's `faults.commit` and `faults.sign` stand in front of it, and get the real call as their argument. */
export async function inProcessCluster(threshold = 2, count = 3) {
  const key = await generatePrivateKey("ed25519");
  const groupKey = key.publicKey.bytes;
  const members = [];
  const blamed = [];
  for (const share of deal(key, threshold, count).map(shareOf)) {
    const policy = { chain_id: CHAIN, dialect: "cometbft", allow_sign_bytes: false };
    const ledger = ledgerOn(sqliteStore(), "validator");
    await ledger.create({ kind: "init", caller: "test" });
    const signer = signerOn(ledger, { sign: async () => Buffer.of() }, policy);
    const cosigner = new Cosigner({ share, groupKey, ledger, signer, policy: () => policy });
    onTestFinished(() => cosigner.close());
    const verifyingShares = new VerifyingShares(groupKey, threshold, count);
    verifyingShares.hear(share.id, share.verifyingShare);
    const from = { name: `cosigner-${share.id}` };
    const partner = (other) => ({
      id: other.id,
      commit: (asked) => other.faults.commit(() => other.cosigner.commit(asked, from)),
      sign: (ticket, lists) => other.faults.sign(async () => other.cosigner.sign(ticket, lists, from)),
    });
    const coordinator = new Coordinator({
      share,
      groupKey,
      ledger,
      cosigner,
      verifyingShares,
      kept: new KeptSignatures(tempDir(), "validator"),
      peers: () => members.filter(({ id }) => id !== share.id).map(partner),
      blame: (id, fault) => blamed.push(`${id}: ${fault}`),
      observe: () => {},
    });
    const privval = new Privval(coordinator, () => policy, undefined);
    const sign = (message, caller = CALLER) => {
      const { $case, value } = requestFor(message);
      return $case === "signVoteRequest" ? privval.signVote(value, caller) : privval.signProposal(value, caller);
    };
    const faults = { commit: (call) => call(), sign: (call) => call() };
    members.push({ id: share.id, share, policy, ledger, cosigner, privval, sign, faults });
  }
  return { key, groupKey, members, blamed };
}
