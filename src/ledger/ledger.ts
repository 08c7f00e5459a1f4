// One validator's ledger, for writing. No state is trusted until the witness has compared it with what was seen before.
import { toBase64 } from "../common/text.js";
import { type Claim, isNew } from "../guard/guard.js";
import { isAbove, type Position } from "../guard/position.js";
import type { Change, Entry } from "./entry.js";
import { Reservation } from "./reservation.js";
import type { Trail } from "./trail.js";
import { lossOf, type Sighting, type Witness } from "./witness.js";
import { readAndWrite, tryWrite } from "./write.js";

interface Evidence {
  readonly reason: string;
  readonly seen: Position;
  readonly caller: string;
}

const CLOSE_RESERVED: Change = {
  kind: "raise",
  caller: "signer",
  detail: "these heights were reserved, and not given back by a clean stop",
};

export class Ledger {
  readonly #reservation: Reservation | undefined;
  #newest: Entry | undefined;
  /** Evidence that the store has not taken yet. Nothing else is read or written until it has. */
  #owed: Evidence | undefined;

  /** `onState` hears of each state that is read or written. */
  constructor(
    readonly trail: Trail,
    private readonly witness: Pick<Witness, "seen" | "saw" | "sawForeign">,
    private readonly onState: (state: Entry) => void = () => {},
  ) {
    this.#reservation = trail.store instanceof Reservation ? trail.store : undefined;
  }

  /** The state as last seen. It may be out of date: good for refusing early, never for approving. */
  get cached(): Entry | undefined {
    return this.#newest;
  }

  /**
   * Gives the stored state, after writing what is due: a halt that is owed, or one for a rolled-back store. A signer
   * also closes the heights that another has reserved, such as itself before a crash.
   */
  async reconcile(): Promise<Entry> {
    if (this.#owed) await this.#recordOwed();
    let seen: Sighting | undefined;
    const read = (): Promise<Entry> => {
      // Taken before the read, or a write that finished meanwhile would look like a loss.
      seen = this.witness.seen;
      return this.trail.read();
    };
    // One stale answer from the store halts nothing: the trail is asked twice, and a write on a stale state fails.
    const due = async (state: Entry): Promise<Change | undefined> => {
      const reason = (await lossOf(this.trail, state, seen)) && (await lossOf(this.trail, state, seen));
      if (seen && reason) return haltFor(state, { reason, seen: seen.position, caller: "witness" });
      return state.reserved && this.#reservation && !this.#reservation.owns(state) ? CLOSE_RESERVED : undefined;
    };
    return this.#remember((await readAndWrite(this.trail, due, read)).state);
  }

  /** For the first look: `reconcile`, on a state that matches its trail. */
  async open(): Promise<Entry> {
    await this.trail.open();
    return this.reconcile();
  }

  /** Brings the state into being. Undefined if it exists already. */
  async create(change: Change): Promise<Entry | undefined> {
    const entry = await tryWrite(this.trail, undefined, change);
    return entry && this.#remember(entry);
  }

  /** Stores what `decide` makes of the state, if anything. It is asked again whenever the state turns out newer. */
  async append(decide: (state: Entry) => Change | undefined): Promise<Entry | undefined> {
    const decideWithReservation = (state: Entry): Change | undefined => {
      const change = decide(state);
      const reserved = change && this.#reservation?.after(state, change);
      return reserved ? { ...change, reserved } : change;
    };
    // The cached state saves a read. If it is out of date, the write fails and changes nothing.
    const cached = this.#owed ? undefined : this.#newest;
    const change = cached && decideWithReservation(cached);
    const entry = change && (await tryWrite(this.trail, cached, change));
    if (entry) return this.#remember(entry);
    const { state, written } = await readAndWrite(this.trail, decideWithReservation, () => this.reconcile());
    return written ? this.#remember(state) : undefined;
  }

  /**
   * Records a claim, with its signature if that exists already, only if the stored state is open and the claim is new.
   * True once it, or a reservation of its height, is durable. From then on, no other value can be recorded there.
   */
  async advance(claim: Claim, caller: string, signed?: { bytes: Uint8Array; signature: Uint8Array }): Promise<boolean> {
    const change: Change = signed
      ? { kind: "signed", caller, claim, signBytes: toBase64(signed.bytes), signature: toBase64(signed.signature) }
      : { kind: "claimed", caller, claim };
    const isFree = (state: Entry): boolean =>
      !state.reserved || this.#reservation?.owns(state) || isAbove(claim.position, state.reserved);
    const entry = await this.append((state) =>
      state.standing.name === "open" && isNew(claim, state) && isFree(state) ? change : undefined,
    );
    return entry !== undefined;
  }

  /** For a clean stop, once no request is left: stores every entry, and gives back the heights that were not used. */
  async giveBack(): Promise<void> {
    if (!this.#newest?.reserved) return;
    await this.append((state) => (state.reserved ? { kind: "unreserve", caller: "signer" } : undefined));
  }

  /** Stops all signing, for a signature at `seen` that Pawl did not make. If this rejects, it stays stopped all the same. */
  async halt(reason: string, seen: Position, caller: string): Promise<void> {
    if (!this.#owed || isAbove(seen, this.#owed.seen)) this.#owed = { reason, seen, caller };
    await this.reconcile();
  }

  async #recordOwed(): Promise<void> {
    for (let owed = this.#owed; owed; owed = this.#owed) {
      const evidence = owed;
      try {
        const { state } = await readAndWrite(this.trail, async (state) =>
          (await this.#isNews(evidence, state)) ? haltFor(state, evidence) : undefined,
        );
        // A request that comes before the next read must not find the open state in the cache.
        if (state.standing.name !== "open") this.#newest = state;
      } catch (error) {
        this.witness.sawForeign(evidence.seen);
        throw error;
      }
      if (this.#owed === evidence) this.#owed = undefined;
    }
  }

  /** After a hand-over another signer is meant to sign, and what lies under a floor has been dealt with. */
  async #isNews({ seen }: Evidence, state: Entry): Promise<boolean> {
    const { standing } = state;
    if (standing.name === "handed_over") return false;
    if (standing.name !== "open" && !isAbove(seen, standing.seen)) return false;
    return !(await this.trail.isUnderFloor(seen, state));
  }

  #remember(entry: Entry): Entry {
    this.witness.saw(entry);
    this.#newest = entry;
    this.onState(entry);
    return entry;
  }
}

/** A validator that has left this store stays as it is, and only notes how far the key was seen. */
function haltFor({ standing }: Entry, { reason, seen, caller }: Evidence): Change {
  const stays = standing.name !== "open" && standing.name !== "halted";
  return { kind: "halt", caller, standing: stays ? { ...standing, seen } : { name: "halted", reason, seen } };
}
