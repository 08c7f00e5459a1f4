// One validator's ledger, for reading. Nothing here writes.
import { toHex } from "../common/text.js";
import { type Claim, latestIn } from "../guard/guard.js";
import { highest, isAbove, isSame, type Position } from "../guard/position.js";
import { damagedState, missingState, type StateError } from "../store/errors.js";
import type { Row, Store } from "../store/store.js";
import type { Entry } from "./entry.js";
import type { Protocol } from "./protocol.js";
import { keyOf, parseEntry } from "./record.js";

/** Small, so that neither reading nor pruning holds the store for long. */
export const PAGE = 100;

export const ledgerId = (address: Uint8Array, chainId: string): string => `${toHex(address)}/${chainId}`;

export class Trail {
  /** As last looked up. Pruning may have gone further since. */
  #oldest: Entry | undefined;
  /** The highest position found to lie under a floor. Floors only rise, so it stays there. */
  #underFloor: Position = [];

  constructor(
    readonly store: Store,
    readonly id: string,
    readonly protocol: Protocol,
  ) {}

  /** The validator's state, which is its newest entry. Throws if there is none. */
  async read(): Promise<Entry> {
    const text = await this.store.read(this.id);
    if (text === undefined) throw missingState(`${this.store.location} has no sign state for ${this.id}`);
    return this.#parse(text);
  }

  /** `read`, checked against its copy at the end of the trail. */
  async open(): Promise<Entry> {
    const state = await this.read();
    const [copy, later] = await this.store.list(this.id, state.key, 2);
    const outrun = later !== undefined && (await this.read()).hash === state.hash;
    if (copy?.text !== state.text || outrun) throw this.#damaged("does not match its audit trail");
    return state;
  }

  /** Like `open`, but undefined if the store has no state for this validator. */
  async openIfAny(): Promise<Entry | undefined> {
    return (await this.store.read(this.id)) === undefined ? undefined : this.open();
  }

  async entries(fromKey: string, limit: number): Promise<Entry[]> {
    return (await this.store.list(this.id, fromKey, limit)).map(({ text }) => this.#parse(text));
  }

  /** Unparsed, so that the caller can say which one is damaged. */
  async *rows(from: Position = []): AsyncGenerator<Row> {
    for (let key = from.length > 0 ? keyOf(this.protocol, from, 0) : ""; ; ) {
      const rows = await this.store.list(this.id, key, PAGE);
      yield* rows;
      if (rows.length < PAGE) return;
      key = `${rows.at(-1)?.key}0`;
    }
  }

  /** The entry that first reached `position` or passed it. With `seq`, earlier entries at that position are skipped. */
  async firstFrom(position: Position, seq = 0): Promise<Entry | undefined> {
    return (await this.entries(keyOf(this.protocol, position, seq), 1))[0];
  }

  /** What a request that is not new must be compared with. A floor closes all that came before it, repeats too. */
  async recordFor(state: Entry, claim: Claim): Promise<Pick<Entry, "claim" | "signBytes" | "signature"> | undefined> {
    // Only with one lane is the trail in the order of its claims, so that older ones can be found.
    if (this.protocol.maxLanes > 1) return { claim: latestIn(state, claim.lane) };
    const first = await this.firstFrom(claim.position);
    return first && first.seq >= state.floorSeq ? first : undefined;
  }

  /** Whether an operator's floor covers `position`: the state had reached it by the time of the latest floor. */
  async isUnderFloor(position: Position, state: Entry): Promise<boolean> {
    const first = await this.firstFrom(position);
    return first !== undefined && first.seq <= state.floorSeq;
  }

  /** Whether a signature at `position` is one that `matches` an entry, or lies under a floor or in pruned history. */
  async accountsFor(position: Position, matches: (entry: Entry) => boolean): Promise<boolean> {
    // First, because looking far below the trail makes etcd walk all of it.
    if (!isAbove(position, this.#underFloor)) return true;
    const oldest = this.#oldest ?? (await this.#findOldest());
    if (oldest && isAbove(oldest.position, position)) return true;
    const first = await this.firstFrom(position);
    if (!first) return false;
    const isClaimedThere = first.claim !== undefined && isSame(first.position, position);
    if (isClaimedThere && matches(first)) return true;
    if (first.seq <= (await this.read()).floorSeq) {
      this.#underFloor = highest(this.#underFloor, first.position);
      return true;
    }
    return !isClaimedThere && first.seq <= ((await this.#findOldest())?.seq ?? 0);
  }

  async #findOldest(): Promise<Entry | undefined> {
    [this.#oldest] = await this.entries("", 1);
    return this.#oldest;
  }

  #parse(text: string): Entry {
    const entry = parseEntry(this.protocol, text);
    if (!entry) throw this.#damaged("has an entry that cannot be read");
    return entry;
  }

  #damaged(fault: string): StateError {
    return damagedState(`the sign state of ${this.id} in ${this.store.location} ${fault}`);
  }
}
