// The two rounds for one request, as the coordinator runs them (RFC 9591, 5). Nothing here is needed for safety: a
// coordinator that crashes at any step leaves claims for the one value, and nonces that expire.
//
// Round one goes to every peer, and round two to the first that answer. If one of those fails or is slow, another
// attempt starts beside the first, with new nonces and without whoever still owes a share. The first to finish wins.
import { setImmediate as letMessagesLeave } from "node:timers/promises";
import { messageOf } from "../common/errors.js";
import type { CommitmentList, CommitResponse } from "../gen/pawl/v1/cosigner.js";
import { ed25519 } from "../keys/algorithms/ed25519.js";
import type { Sharing } from "../keys/key.js";
import type { Request as Asked } from "../protocols/tendermint/replies.js";
import { describeRefusal, isRefusal, type Refusal, refuse } from "../signer/outcome.js";
import type { Cosigner, Permit } from "./cosigner.js";
import { aggregate, type Commitment, isCommitment, isValidShare } from "./frost.js";
import { type Element, isScalar, ZERO } from "./group.js";
import type { Peer } from "./peer.js";
import type { VerifyingShares } from "./verifying-shares.js";

/** How long an attempt has to itself: twice the time of round one, within these bounds. */
const PATIENCE_MS = { least: 25, most: 500 };
/** Before a peer that could not answer is asked again. */
const RETRY_MS = 100;
const TICK_MS = 10;

export type Partner = Pick<Peer, "id" | "commit" | "sign">;

export interface SigningParts {
  readonly share: Sharing;
  readonly groupKey: Element;
  readonly cosigner: Cosigner;
  readonly verifyingShares: VerifyingShares;
  peers(): readonly Partner[];
  /** Hears of a peer that sent what no sound cosigner sends. */
  blame(id: number, fault: string): void;
}

type Progress =
  /** It may be asked from `since` on. `fault` is why it failed last time. */
  | { readonly name: "idle"; readonly since: number; readonly fault?: Refusal }
  /** In either round. */
  | { readonly name: "asked"; readonly fault?: Refusal }
  | { readonly name: "offered"; readonly offer: CommitResponse; readonly tookMs: number }
  /** It said no, or was blamed. It is not asked again. */
  | { readonly name: "out"; readonly fault: Refusal };

interface Chosen {
  readonly peer: Partner;
  readonly offer: CommitResponse;
  readonly tookMs: number;
}

export class Signing {
  readonly #progress = new Map<Partner, Progress>();
  #result: Buffer[] | Refusal | undefined;
  #patientUntil = 0;
  #wake = (): void => {};

  /** `count` is how many signatures the request needs. */
  constructor(
    private readonly parts: SigningParts,
    private readonly asked: Asked,
    private readonly count: number,
  ) {
    for (const peer of parts.peers()) this.#progress.set(peer, { name: "idle", since: 0 });
  }

  /** Round one, for each peer that is free. Called before `finish`, it lets their syncs overlap this cosigner's own. */
  async askPeers(): Promise<void> {
    for (const [peer, progress] of this.#progress) {
      if (progress.name !== "idle" || progress.since > performance.now()) continue;
      this.#progress.set(peer, { name: "asked", fault: progress.fault });
      this.#run(this.#roundOne(peer));
    }
    await letMessagesLeave();
  }

  /** The verified signatures, in the order of the permit's pledges. */
  async finish(permit: Permit, isTooLate: () => boolean): Promise<Buffer[] | Refusal> {
    while (!this.#result) {
      if (performance.now() >= this.#patientUntil) {
        const chosen = this.#choose();
        if (this.#isHopeless() || isTooLate()) return this.#giveUp();
        this.#run(chosen ? this.#roundTwo(chosen, permit) : this.askPeers());
      } else if (isTooLate()) return this.#giveUp();
      await this.#nextEvent();
    }
    return this.#result;
  }

  async #roundOne(peer: Partner): Promise<void> {
    const start = performance.now();
    const offer = await peer.commit(this.asked);
    if (isRefusal(offer)) return this.#failed(peer, offer);
    this.parts.verifyingShares.hear(peer.id, offer.verifyingShare);
    this.#update(peer, { name: "offered", offer, tookMs: performance.now() - start });
  }

  /** The quickest peers with sound offers, if there are enough. */
  #choose(): Chosen[] | undefined {
    const { share, verifyingShares } = this.parts;
    const offers = [...this.#progress]
      .flatMap(([peer, progress]) => (progress.name === "offered" ? [{ peer, ...progress }] : []))
      .sort((a, b) => a.tookMs - b.tookMs);
    if (offers.length < share.threshold - 1 || !verifyingShares.of(share.id)) return undefined;
    const chosen: Chosen[] = [];
    for (const candidate of offers) {
      const fault = this.#offerFault(candidate);
      if (fault) this.#blame(candidate.peer, fault);
      else if (chosen.push(candidate) === share.threshold - 1) return chosen;
    }
    return undefined;
  }

  #offerFault({ peer, offer: { commitments } }: Chosen): string | undefined {
    if (this.parts.verifyingShares.isFalse(peer.id)) return "its share does not fit the others";
    if (commitments.length !== this.count) return `it offered ${commitments.length} signatures, not ${this.count}`;
    const isSound = commitments.every((commitment) => commitment.id === peer.id && isCommitment(commitment));
    return isSound ? undefined : "it sent an invalid commitment";
  }

  async #roundTwo(chosen: readonly Chosen[], permit: Permit): Promise<void> {
    const { cosigner, groupKey, verifyingShares } = this.parts;
    const patience = Math.max(PATIENCE_MS.least, ...chosen.map(({ tookMs }) => 2 * tookMs));
    this.#patientUntil = performance.now() + Math.min(patience, PATIENCE_MS.most);
    const parts = permit.pledge().map((pledge, index) => {
      const theirs = chosen.map(({ offer }) => offer.commitments[index] as Commitment);
      return { pledge, commitments: [pledge.commitment, ...theirs].sort((a, b) => a.id - b.id) };
    });
    const lists = parts.map(({ commitments }) => ({ commitments }));
    const replies = Promise.all(chosen.map(({ peer, offer }) => this.#sharesOf(peer, offer.ticket, lists)));
    // This cosigner's own shares are made while the peers make theirs. They leave only inside a whole signature.
    await letMessagesLeave();
    const own = parts.map(({ pledge, commitments }) => ({ ...pledge, ...cosigner.shareFor(pledge, commitments) }));
    const theirs = await replies;
    if (!theirs.every((shares) => shares !== undefined)) return;

    // 5.3. No signature is released unverified.
    const signatures: Buffer[] = [];
    for (const [index, { message, session, share }] of own.entries()) {
      const shares = theirs.map((all) => all[index] ?? ZERO);
      const signature = shares.every(isScalar) && aggregate(session, [share, ...shares]);
      if (signature && ed25519.verify(groupKey, message, signature)) {
        signatures.push(signature);
        continue;
      }
      // 5.4, identifiable abort.
      const culprits = chosen.filter(
        ({ peer: { id } }, place) =>
          !isValidShare(session, id, verifyingShares.of(id) as Element, shares[place] ?? ZERO),
      );
      if (culprits.length === 0) throw new Error("this cosigner's own share does not fit the others");
      this.#patientUntil = 0;
      for (const { peer } of culprits) this.#blame(peer, "it sent a bad signature share");
      return;
    }
    this.#result ??= signatures;
    this.#wake();
  }

  async #sharesOf(peer: Partner, ticket: string, lists: CommitmentList[]): Promise<Buffer[] | undefined> {
    this.#progress.set(peer, { name: "asked" });
    const reply = await peer.sign(ticket, lists);
    if (isRefusal(reply)) {
      this.#patientUntil = 0;
      this.#failed(peer, reply);
      return undefined;
    }
    this.#update(peer, { name: "idle", since: 0 });
    return reply.shares as Buffer[];
  }

  #failed(peer: Partner, fault: Refusal): void {
    const mayPass = fault.code === "unavailable";
    this.#update(peer, mayPass ? { name: "idle", since: performance.now() + RETRY_MS, fault } : { name: "out", fault });
  }

  #blame(peer: Partner, fault: string): void {
    this.parts.blame(peer.id, fault);
    this.#update(peer, { name: "out", fault: refuse("invalid", fault) });
  }

  #update(peer: Partner, progress: Progress): void {
    if (this.#progress.get(peer)?.name !== "out") this.#progress.set(peer, progress);
    this.#wake();
  }

  /**
   * Peers that are down are waited for, since a node never repeats a request that was refused. But once one has said
   * no, the cluster is likely to have moved on, and the node is better off with a prompt answer.
   */
  #isHopeless(): boolean {
    const { threshold, count } = this.parts.share;
    const all = [...this.#progress.values()];
    const failing = all.filter((progress) => progress.name !== "offered" && progress.fault);
    return all.some(({ name }) => name === "out") && failing.length > count - threshold;
  }

  #giveUp(): Refusal {
    const { share, verifyingShares } = this.parts;
    const faults = [...this.#progress].flatMap(([{ id }, progress]) =>
      progress.name === "offered" ? [] : [{ id, fault: progress.fault }],
    );
    const code = (["conflict", "stale"] as const).find((one) => faults.some(({ fault }) => fault?.code === one));
    const reasons = faults.map(({ id, fault }) => `cosigner ${id}: ${fault ? describeRefusal(fault) : "no answer"}`);
    if (verifyingShares.disagree) reasons.push("the shares of those that answer are not of one set");
    return refuse(code ?? "unavailable", `it takes ${share.threshold} cosigners to sign; ${reasons.join("; ")}`);
  }

  #run(step: Promise<void>): void {
    step.catch((error: unknown) => {
      this.#result ??= refuse("unavailable", messageOf(error));
      this.#wake();
    });
  }

  #nextEvent(): Promise<void> {
    return new Promise((resolve) => {
      const tick = setTimeout(resolve, TICK_MS);
      this.#wake = (): void => {
        clearTimeout(tick);
        resolve();
      };
    });
  }
}
