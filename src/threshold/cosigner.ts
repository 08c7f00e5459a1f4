// One share's part in a signature, whoever coordinates it. This file holds the safety argument.
//
// A signature needs the shares of `threshold` cosigners, which is over half of them. A share needs nonces, and nonces
// come only from a Permit, which comes only once this cosigner's own ledger holds the claim on stable storage. So two
// values at one position would need one ledger to hold both, and the guard rules that out.
//
// What a crash leaves:
//   - Before the record is durable: nothing has left. The position is free, or holds this value.
//   - After the record, before the share: the position holds this value, and the nonces are gone. The value can be
//     asked for again, with new nonces.
//   - After the share: the same. Every cosigner in that signature had recorded the claim before any share was made,
//     which is why one that then loses its ledger can learn from the others what it may have signed (rejoin.ts).
import type { CommitmentList, CommitResponse, SharesResponse } from "../gen/pawl/v1/cosigner.js";
import type { Claim } from "../guard/guard.js";
import type { Share } from "../keys/key.js";
import type { Ledger } from "../ledger/ledger.js";
import type { Request as Asked } from "../protocols/tendermint/replies.js";
import { bytesTask, type Policy, proposalTask, type Rejected, voteTask } from "../protocols/tendermint/tasks.js";
import { isRefusal, type Refusal, refuse } from "../signer/outcome.js";
import { refuseStopped } from "../signer/ratchet.js";
import type { Signer } from "../signer/signer.js";
import type { Caller, Task } from "../signer/task.js";
import { type Commitment, commit, isCommitment, openSession, type Session, signShare, wipeNonces } from "./frost.js";
import { type Element, isEqual, type Scalar } from "./group.js";
import { NonceBook, type Pledge } from "./nonces.js";

/** Leave to take part in signing one task. */
export interface Permit {
  /** RFC 9591, 5.1: new nonces for the task's bytes, then for each of its companions. */
  pledge(): Pledge[];
}

export interface CosignerParts {
  readonly share: Share;
  readonly groupKey: Element;
  readonly ledger: Ledger;
  /** The usual pipeline, with its gate and limits, on a key that signs nothing. */
  readonly signer: Pick<Signer, "claim" | "sign" | "refused">;
  readonly policy: () => Policy;
}

const NO_NONCES = refuse("unavailable", "those nonces were used, have expired, or were lost in a restart");

const hasClaim = (task: Task): task is Task & { readonly claim: Claim } => task.claim !== undefined;

export class Cosigner {
  readonly #book = new NonceBook();

  constructor(private readonly parts: CosignerParts) {}

  /** The guard and the durable record. Bytes that make no claim need only the gate and an open validator. */
  async permit(task: Task, caller: Caller): Promise<Permit | Refusal> {
    const { signer, share } = this.parts;
    const outcome = await (hasClaim(task) ? signer.claim(task, caller) : signer.sign(task, caller));
    if (isRefusal(outcome)) return outcome;
    const messages = [task.bytes, ...(task.companions ?? [])];
    return { pledge: () => messages.map((message) => ({ message, ...commit(share.id, share.scalar) })) };
  }

  /** Round one, for another cosigner. It is trusted no more than a node: the bytes to sign are built here. */
  async commit(asked: Asked, coordinator: Caller): Promise<CommitResponse | Refusal> {
    const { signer, share, policy } = this.parts;
    const task = taskFor(asked, policy());
    if ("refusal" in task) return signer.refused(task.request, coordinator, task.refusal);
    const permit = await this.permit(task, coordinator);
    if (isRefusal(permit)) return permit;
    const pledges = permit.pledge();
    return {
      ticket: this.#book.put(coordinator.name, pledges),
      commitments: pledges.map(({ commitment }) => commitment),
      verifyingShare: share.verifyingShare,
    };
  }

  /** Round two, for another cosigner. It never waits, so two requests with one ticket cannot both find the nonces. */
  sign(ticket: string, lists: readonly CommitmentList[], coordinator: Caller): SharesResponse | Refusal {
    const pledges = this.#book.take(coordinator.name, ticket);
    if (!pledges) return NO_NONCES;
    try {
      const standing = this.parts.ledger.cached?.standing;
      if (standing && standing.name !== "open") return refuseStopped(standing);
      if (lists.length !== pledges.length) return refuse("invalid", "each signature needs one list of commitments");
      const shares: Scalar[] = [];
      for (const [index, pledge] of pledges.entries()) {
        const list = lists[index]?.commitments ?? [];
        const fault = this.#listFault(list, pledge.commitment);
        if (fault) return refuse("invalid", `the list of commitments ${fault}`);
        shares.push(this.shareFor(pledge, list).share);
      }
      return { shares };
    } finally {
      // Also after a refusal: a ticket gives one try.
      for (const { nonces } of pledges) wipeNonces(nonces);
    }
  }

  /** RFC 9591, 5.2. The list must be valid, and hold the pledge's own commitment. */
  shareFor({ message, nonces }: Pledge, list: readonly Commitment[]): { session: Session; share: Scalar } {
    const { groupKey, share } = this.parts;
    const session = openSession(groupKey, list, message, { id: share.id, nonces });
    return { session, share: signShare(session, share.id, share.scalar, nonces) };
  }

  close(): void {
    this.#book.clear();
  }

  /** The checks that RFC 9591, 5.2 asks of a participant. */
  #listFault(list: readonly Commitment[], own: Commitment): string | undefined {
    const { threshold, count } = this.parts.share;
    if (list.length !== threshold) return `must have ${threshold} entries`;
    if (list.some(({ id }, index) => id <= (list[index - 1]?.id ?? 0) || id > count)) {
      return `must be of cosigners 1 to ${count}, in rising order`;
    }
    const listed = list.find(({ id }) => id === own.id);
    if (!listed || !isEqual(own.hiding, listed.hiding) || !isEqual(own.binding, listed.binding)) {
      return "lacks the one that this cosigner gave";
    }
    return list.every((other) => other === listed || isCommitment(other)) ? undefined : "has an invalid point";
  }
}

function taskFor(asked: Asked, policy: Policy): Task | Rejected {
  switch (asked?.$case) {
    case "signVoteRequest":
      return voteTask(asked.value, policy);
    case "signProposalRequest":
      return proposalTask(asked.value, policy);
    case "signBytesRequest":
      return bytesTask(asked.value, policy);
    default:
      return { request: { type: "unknown" }, refusal: refuse("invalid", "this is not a request for a signature") };
  }
}
