// One validator's sign state and audit trail. Every change is an entry, made from the newest one and stored
// only if that one is still the newest, so a race between requests, processes or machines has one winner.

import { PawlError } from "../common/errors.js";
import { toBase64, toHex } from "../common/text.js";
import { isAbove, isSame, type Position } from "../guard/guard.js";
import { formatPosition } from "../protocols/tendermint/messages.js";
import { damagedState, missingState, type StateError } from "../store/errors.js";
import type { Store } from "../store/store.js";
import { type Change, type Entry, type Halt, isFloor, nextEntry, parseEntry, positionKey, reachOf } from "./entry.js";
import type { Sighting, Witness } from "./witness.js";

const MAX_LOST_RACES = 50;

export const ledgerId = (address: Uint8Array, chainId: string): string => `${toHex(address)}/${chainId}`;

export class Ledger {
  /** Hears of each state that is read or written. */
  onState: (state: Entry) => void = () => {};
  #newest: Entry | undefined;
  /** A halt that the store has not taken yet. Nothing is read or written until it has. */
  #owed: (Halt & { readonly caller: string }) | undefined;

  constructor(
    readonly store: Store,
    readonly id: string,
    private readonly witness?: Witness,
  ) {}

  /** The state as last seen. It may be out of date: good for refusing early, never for approving. */
  get cached(): Entry | undefined {
    return this.#newest;
  }

  /** The stored state. Throws if there is none. */
  async read(): Promise<Entry> {
    if (this.#owed) await this.#recordHalt();
    const seen = this.witness?.seen;
    return this.#adopt(await this.store.read(this.id), seen);
  }

  /** `read`, checked against its copy at the end of the trail. */
  async open(): Promise<Entry> {
    const state = await this.read();
    const [copy, later] = await this.store.list(this.id, state.key, 2);
    const outrun = later !== undefined && (await this.read()).hash === state.hash;
    if (copy?.text !== state.text || outrun) throw this.#damaged("does not match its audit trail");
    return state;
  }

  /** Records a new signature, only above the stored position and only if not halted. True once it is durable. */
  async advance(position: Position, signBytes: Uint8Array, signature: Uint8Array, caller: string): Promise<boolean> {
    const signed = {
      kind: "signed",
      caller,
      position,
      signBytes: toBase64(signBytes),
      signature: toBase64(signature),
    } as const;
    const entry = await this.append((state) => (!state.halt && isAbove(position, state.position) ? signed : undefined));
    return entry !== undefined;
  }

  /** Stores what `decide` makes of the state, if anything. It is asked again whenever the state turns out newer. */
  async append(decide: (state: Entry) => Change | undefined): Promise<Entry | undefined> {
    if (this.#owed) await this.#recordHalt();
    const cached = this.#newest;
    let state = cached ?? (await this.read());
    for (let race = 0; race < MAX_LOST_RACES; race++) {
      const change = decide(state);
      if (!change) {
        if (state !== cached) return undefined;
        state = await this.read();
        continue;
      }
      if (isAbove(state.position, change.position)) throw new Error("the sign state only moves forward");
      const entry = nextEntry(this.id, state, change);
      const seen = this.witness?.seen;
      const stored = await this.store.swap(this.id, state.text, entry);
      if (stored === entry.text) return this.#remember(entry);
      state = await this.#adopt(stored, seen);
    }
    throw new PawlError("the sign state kept changing under this write", "Try again.");
  }

  /** Brings the state into being. Undefined if it exists already. */
  async create(change: Change): Promise<Entry | undefined> {
    const entry = nextEntry(this.id, undefined, change);
    return (await this.store.swap(this.id, undefined, entry)) === entry.text ? this.#remember(entry) : undefined;
  }

  /** Stops all signing until an operator resumes it. If this rejects, signing stays stopped all the same. */
  async halt(reason: string, seen: Position, caller: string): Promise<void> {
    if (!this.#owed || isAbove(seen, this.#owed.seen)) this.#owed = { reason, seen, caller };
    await this.read();
  }

  /** The entry that first reached `position` or passed it. */
  async firstFrom(position: Position): Promise<Entry | undefined> {
    return (await this.entries(positionKey(position), 1))[0];
  }

  async entries(fromKey: string, limit: number): Promise<Entry[]> {
    return (await this.store.list(this.id, fromKey, limit)).map(({ text }) => this.#parse(text));
  }

  /** Whether a signature at `position` is one that the ledger holds, or lies under a floor or in pruned history. */
  async accountsFor(position: Position, matches: (entry: Entry) => boolean): Promise<boolean> {
    const first = await this.firstFrom(position);
    if (!first) return false;
    if (isFloor(first.kind)) return true;
    if (first.kind === "signed" && isSame(first.position, position)) return matches(first);
    const [oldest] = await this.entries("", 1);
    return oldest !== undefined && oldest.seq >= first.seq;
  }

  /** Whether the store has forgotten something that this signer saw in it. */
  async hasLost(state: Entry, seen: Sighting): Promise<boolean> {
    if (isAbove(seen.position, reachOf(state))) return true;
    if (!seen.hash || seen.hash === state.hash || seen.hash === state.prev || state.halt) return false;
    return !(await this.accountsFor(seen.position, (entry) => entry.hash === seen.hash));
  }

  /** `seen` dates from before the read, or a write that finished meanwhile would look like a loss. */
  async #adopt(text: string | undefined, seen: Sighting | undefined): Promise<Entry> {
    if (text === undefined) throw missingState(`${this.store.location} has no sign state for ${this.id}`);
    const state = this.#parse(text);
    if (!seen || !(await this.hasLost(state, seen))) return this.#remember(state);
    const reason =
      `the state in ${this.store.location} was rolled back: it is at ${formatPosition(state.position)}, ` +
      `and lacks ${formatPosition(seen.position)}, which this signer has seen signed`;
    const halted = await writeHalt(new Ledger(this.store, this.id), { reason, seen: seen.position }, "witness");
    this.witness?.reported();
    return this.#remember(halted);
  }

  async #recordHalt(): Promise<void> {
    for (let owed = this.#owed; owed; owed = this.#owed) {
      try {
        this.#newest = await writeHalt(new Ledger(this.store, this.id), owed, owed.caller);
      } catch (error) {
        this.witness?.sawForeign(owed.seen);
        throw error;
      }
      this.witness?.reported();
      if (this.#owed === owed) this.#owed = undefined;
    }
  }

  #remember(entry: Entry): Entry {
    this.witness?.saw(entry);
    this.#newest = entry;
    this.onState(entry);
    return entry;
  }

  #parse(text: string): Entry {
    const entry = parseEntry(text);
    if (!entry) throw this.#damaged("has an entry that cannot be read");
    return entry;
  }

  #damaged(fault: string): StateError {
    return damagedState(`the sign state of ${this.id} in ${this.store.location} ${fault}`);
  }
}

/** Gives the halted state. It adds no entry if a halt already covers what was seen. */
async function writeHalt(ledger: Ledger, { reason, seen }: Halt, caller: string): Promise<Entry> {
  const written = await ledger.append((state) => {
    if (state.halt && !isAbove(seen, state.halt.seen)) return undefined;
    const halt = { ...(state.halt?.moved ? state.halt : { reason }), seen };
    return { kind: "halt", caller, position: state.position, halt };
  });
  return written ?? ledger.read();
}
