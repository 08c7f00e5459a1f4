// Looks on the chain for precommits by this key that Pawl did not release: a second signer, or lost state.
import { isDeepStrictEqual } from "node:util";
import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { Throttle } from "../common/throttle.js";
import type { ValidatorConfig } from "../config/config.js";
import { heightOf } from "../guard/position.js";
import type { PublicKey } from "../keys/key.js";
import type { Ledger } from "../ledger/ledger.js";
import { isLive } from "../ledger/standing.js";
import type { Refusal } from "../signer/outcome.js";
import type { Request } from "../signer/task.js";
import { Follower, type Subject } from "./follower.js";
import { Gate, type Lookout } from "./gate.js";
import { isFarBehind } from "./lag.js";
import { largestShare, type VotingPower } from "./power.js";
import {
  accountedForBy,
  describePrecommit,
  type IsAccountedFor,
  precommitIn,
  requireGenuine,
  type Voter,
} from "./precommit.js";
import type { Commit } from "./replies.js";
import { type BlockCounts, isMiss, type Tally } from "./tally.js";

const BLOCKS_IN_STATUS = 40;

export interface WatchStatus extends BlockCounts {
  /** "waiting" holds signatures back; "unknown" does not. */
  readonly state: "ok" | "unknown" | "waiting";
  readonly reason?: string;
  /** The highest tip among the RPCs that can be read and do not lag. */
  readonly height?: string;
  /** Absent until an RPC has given the validator set. */
  readonly voting_power?: VotingPower;
  readonly recent: ReturnType<Tally["recent"]>;
}

export interface Watched {
  readonly publicKey: PublicKey;
  readonly address: string;
  readonly ledger: Ledger;
  readonly tally: Tally;
  /** True if the validator has signed since its start. A watch that a reload adds then holds nothing back. */
  readonly isSigning: boolean;
  /** By default, the validator's own trail decides. */
  readonly isAccountedFor?: IsAccountedFor;
}

const readingOf = ({ rpc, watch_blocks, dialect }: ValidatorConfig): unknown[] => [rpc, watch_blocks, dialect];

/** Lives as long as its validator, so that what is owed outlasts reloads. With no RPC it does nothing. */
export class ChainWatch {
  readonly #gate: Gate;
  readonly #isAccountedFor: IsAccountedFor;
  readonly #throttle: Throttle;
  readonly #wasFaulty = new WeakMap<Follower, boolean>();
  #followers: Follower[] = [];
  #ending: Promise<unknown> = Promise.resolve();
  #closed = false;
  /** The height of the latest request. */
  #asked: bigint | undefined;

  constructor(
    private readonly watched: Watched,
    private config: ValidatorConfig,
    private log: Log,
  ) {
    const lookout: Lookout = {
      followers: () => this.#followers,
      isRequired: () => this.config.watch_required,
      faults: () => this.#faults(),
      startOver: () => this.#startOver(),
      log: () => this.log,
    };
    this.#gate = new Gate(watched.ledger, lookout, !watched.isSigning);
    this.#isAccountedFor = watched.isAccountedFor ?? accountedForBy(watched.ledger.trail);
    this.#throttle = new Throttle(log);
    this.#startOver();
  }

  reconfigure(config: ValidatorConfig, log: Log): void {
    const before = this.config;
    this.config = config;
    this.log = log;
    if (!isDeepStrictEqual(readingOf(before), readingOf(config))) this.#startOver();
  }

  /** The signer's gate. */
  gate({ claim }: Request, arrivedAt: number): Promise<Refusal | undefined> | undefined {
    if (claim) this.#asked = heightOf(claim.position);
    return this.#gate.pass(claim, arrivedAt);
  }

  /** On the RPCs' word. Undefined is "not known", never "small". */
  get votingPower(): VotingPower | undefined {
    return largestShare(this.#followers.flatMap(({ seat }) => seat?.power ?? []));
  }

  status(): WatchStatus | undefined {
    if (this.#followers.length === 0) return undefined;
    const { tally } = this.watched;
    const tips = this.#followers.flatMap((follower) =>
      this.#faultOf(follower) ? [] : (follower.reader.head?.tip ?? []),
    );
    const tip = tips.sort((a, b) => Number(a - b)).at(-1);
    const { isOwed, lookedUpTo } = this.#gate;
    const lacksLook = lookedUpTo === undefined || this.#lagOf(lookedUpTo) !== undefined;
    const blind = this.config.watch_required && isOwed && lacksLook ? "waiting" : "unknown";
    return {
      ...(tip === undefined ? { state: blind, reason: this.#faults() } : { state: "ok", height: `${tip}` }),
      voting_power: this.votingPower,
      ...tally.counts,
      recent: tally.recent(BLOCKS_IN_STATUS),
    };
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#startOver();
    await this.#ending;
  }

  #startOver(): void {
    this.#ending = Promise.all([this.#ending, ...this.#followers.map((follower) => follower.close())]).then(() => {});
    const { chain_id: chainId, dialect, watch_blocks: blocks, rpc } = this.config;
    const { address, publicKey } = this.watched;
    const subject: Subject = {
      chainId,
      address,
      blocks,
      inspect: (commit) => this.#inspect(commit, { chainId, publicKey, dialect }),
      count: (commit, isMember) => this.#count(commit, isMember),
      isBehind: (next) => this.#lagOf(next) !== undefined,
      polled: (follower) => this.#polled(follower),
    };
    // Each is followed by itself, so that one that lies or lags cannot hide what another shows.
    this.#followers = this.#closed ? [] : rpc.map((url) => new Follower(url, subject));
  }

  /** A node that has lost its peers says that it is not catching up, so its height is what gives it away. */
  #lagOf(next: bigint): string | undefined {
    const signed = heightOf(this.watched.ledger.cached?.claim?.position ?? []);
    if (this.#asked !== undefined && isFarBehind(next, this.#asked))
      return `height ${this.#asked}, which a node asked for`;
    return isFarBehind(next, signed) ? `height ${signed}, which is signed` : undefined;
  }

  #faultOf({ fault, reader: { head }, polledAt }: Follower): string | undefined {
    if (fault || !head || polledAt === undefined) return fault ?? "no answer yet";
    const ahead = this.#lagOf(head.next);
    return ahead && `it is at height ${head.tip}, far behind ${ahead}`;
  }

  #faults(): string {
    return this.#followers.map((follower) => `${follower.reader.rpc.name}: ${this.#faultOf(follower)}`).join("; ");
  }

  #polled(follower: Follower): void {
    const [rpc, reason] = [follower.reader.rpc.name, this.#faultOf(follower)];
    if (this.#wasFaulty.get(follower) !== Boolean(reason) && this.#throttle.allows("chain watch")) {
      this.#wasFaulty.set(follower, Boolean(reason));
      if (reason) this.log.warn({ rpc, reason }, "the chain watch cannot read this RPC");
      else this.log.info({ rpc }, "watching the chain");
    }
    this.#gate.polled(follower);
  }

  async #inspect(commit: Commit, voter: Voter): Promise<void> {
    const { ledger } = this.watched;
    const precommit = precommitIn(commit, voter);
    // The successor is meant to sign. Its last blocks are read again if the validator comes back.
    if (!precommit || ledger.cached?.standing.name === "handed_over") return;
    if (await this.#isAccountedFor(precommit)) return;
    await requireGenuine(precommit, voter);
    const reason =
      `the chain holds a precommit by this key that Pawl has no record of: ${describePrecommit(precommit)}. ` +
      "Another signer has the key, or state was lost";
    await ledger.halt(reason, precommit.claim.position, "chain watch").catch((error: unknown) => {
      if (!this.#throttle.allows("unrecorded halts", 1)) return;
      this.log.error({ reason, error: explain(error) }, "halted, but the store cannot record it yet");
    });
  }

  async #count(commit: Commit, isMember: () => Promise<boolean>): Promise<void> {
    const { ledger, tally } = this.watched;
    if (!ledger.cached || !isLive(ledger.cached.standing)) return;
    const result = await tally.count(commit, heightOf(ledger.cached.position), isMember);
    if (isMiss(result) && this.#throttle.allows("missed blocks")) {
      this.log.warn({ height: `${commit.height}`, reason: result }, "missed a block");
    }
  }
}
