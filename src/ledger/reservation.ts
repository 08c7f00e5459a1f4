// reserve_heights: a signature need not wait for its own record, if an earlier record has reserved its height.
//
// Each entry of the signer that reserves says how far the reservation goes. Once one such entry is durable, stable
// storage rules out every other value up to there, because only three things can follow it:
//   - More entries of this signer, which judges each claim by all of its own, written or not.
//   - A give-back by this signer, which is stored after all of those. Nothing leaves while it may be on its way.
//   - Any other entry, by another process or after a restart. That closes all that was reserved (see entry.ts).
// So a crash loses the last entries of the audit trail, and the reserved heights. It never allows a second value.
import { inTurn } from "../common/turns.js";
import { heightOf, highest, isAbove } from "../guard/position.js";
import type { BatchingStore, Row, Store } from "../store/store.js";
import type { Change, Entry } from "./entry.js";
import { endOf, type Protocol } from "./protocol.js";

/** Entries that come within this time share a sync, unless the reservation is running out. */
const BATCH_MS = 10;
/** A disk that is this many entries behind is waited for. It is below audit.keep, so that pruning stays behind both. */
const MAX_UNWRITTEN = 500;

/** One validator's view of its store: what is stored, followed by this signer's entries that are still on their way. */
export class Reservation implements Store {
  readonly location: string;
  readonly fingerprint: string;
  /** The stored state that `#unwritten` follows. */
  #stored: string | undefined;
  /** The same, if it came out of `#unwritten`. Only its reservation lets a signature leave early. */
  #durable: Entry | undefined;
  #unwritten: Entry[] = [];
  /** Set while an entry that may not leave early is unwritten, and after a failed write. Nothing is shown meanwhile. */
  #mustWait = false;
  #writing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #inTurn = inTurn((step: () => Promise<unknown>) => step()) as <T>(step: () => Promise<T>) => Promise<T>;

  /** `heights` is asked for each signature. With 0, each waits for its own record. */
  constructor(
    private readonly store: BatchingStore,
    private readonly id: string,
    private readonly protocol: Protocol,
    private readonly heights: () => bigint,
  ) {
    this.location = store.location;
    this.fingerprint = store.fingerprint;
  }

  /** Whether this signer knows all that was signed under the state's reservation: it wrote that state itself. */
  owns(state: Entry): boolean {
    return state.text === (this.#unwritten.at(-1) ?? this.#durable)?.text;
  }

  /**
   * What becomes of the reservation with this change. It never shrinks: signatures may have left on its strength.
   * Undefined closes its heights, if there are any.
   */
  after(state: Entry, { kind, claim }: Change): Change["reserved"] {
    if (state.reserved && !this.owns(state)) return undefined;
    if (kind === "conflict" || (kind === "signed" && !claim)) return state.reserved;
    if (kind === "unreserve") return "given back";
    if (kind !== "signed" || !claim) return undefined;
    const heights = this.heights();
    if (heights === 0n) return state.reserved && "given back";
    const [wanted, last] = [heightOf(claim.position) + heights, this.protocol.fields[0]?.max ?? 0n];
    return highest(endOf(this.protocol, wanted < last ? wanted : last), state.reserved);
  }

  read(): Promise<string | undefined> {
    if (this.#unwritten.length === 0) return this.store.read(this.id);
    return this.#inTurn(async () => {
      await this.#settle();
      return this.#newest;
    });
  }

  swap(id: string, expected: string | undefined, next: Entry): Promise<string | undefined> {
    // An entry that ends a reservation queues too. If its write fails it may still land, so nothing may pass it.
    const isReserving = next.reserved || this.#durable?.reserved || this.#unwritten.length > 0;
    if (!isReserving) return this.store.swap(id, expected, next);
    return this.#inTurn(async () => {
      await this.#settle();
      // No await between the comparison and the push: a write in the background could find another's entry there.
      if (this.#newest !== expected) return this.#newest;
      this.#unwritten.push(next);
      if (this.#mayLeaveEarly(next)) {
        this.#writeSoon(next);
        return next.text;
      }
      this.#mustWait = true;
      await this.#settle();
      return this.#newest;
    });
  }

  list(id: string, from: string, limit: number): Promise<Row[]> {
    if (this.#unwritten.length === 0) return this.store.list(id, from, limit);
    return this.#inTurn(async () => {
      await this.#settle();
      const unwritten = this.#unwritten.filter(({ key }) => key >= from);
      const rows = await this.store.list(id, from, limit);
      return [...rows, ...unwritten.filter(({ key }) => key > (rows.at(-1)?.key ?? ""))].slice(0, limit);
    });
  }

  prune(id: string, below: string): Promise<void> {
    return this.store.prune(id, below);
  }

  /** The store itself stays open, since other validators share it. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#writing?.catch(() => {});
  }

  #mayLeaveEarly({ position, reserved }: Entry): boolean {
    const covered = this.#durable?.reserved;
    if (!covered || !reserved || this.#unwritten.length > MAX_UNWRITTEN) return false;
    return !isAbove(position, covered);
  }

  /** The state as this signer knows it. It may be shown only after `#settle`. */
  get #newest(): string | undefined {
    return this.#unwritten.at(-1)?.text ?? this.#stored;
  }

  /**
   * Writes what may not leave early, or throws. Then reads the store, every time, so that another process's halt, floor
   * or hand-over holds from the moment it is made.
   */
  async #settle(): Promise<void> {
    while (this.#mustWait && this.#unwritten.length > 0) await this.#write();
    this.#mustWait = false;
    await this.#catchUp();
  }

  async #catchUp(): Promise<void> {
    const stored = await this.store.read(this.id);
    if (stored === this.#stored) return;
    this.#stored = stored;
    const index = this.#unwritten.findIndex(({ text }) => text === stored);
    // If it is none of ours, another process has written. What is unwritten then lies in heights that stay closed.
    this.#durable = this.#unwritten[index];
    this.#unwritten = this.#durable ? this.#unwritten.slice(index + 1) : [];
  }

  #write(): Promise<void> {
    const write = async (): Promise<void> => {
      await this.store.swapAll(this.id, this.#stored, this.#unwritten);
      await this.#catchUp();
    };
    this.#writing ??= write().finally(() => {
      this.#writing = undefined;
    });
    return this.#writing;
  }

  #writeSoon({ position, reserved = position }: Entry): void {
    const left = heightOf(this.#durable?.reserved ?? position) - heightOf(position);
    const isRunningOut = 2n * left <= heightOf(reserved) - heightOf(position);
    if (isRunningOut) setImmediate(() => this.#writeInBackground());
    else this.#timer ??= setTimeout(() => this.#writeInBackground(), BATCH_MS).unref();
  }

  #writeInBackground(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#unwritten.length === 0 || this.#writing) return;
    this.#write().then(
      () => {
        const newest = this.#unwritten.at(-1);
        if (newest) this.#writeSoon(newest);
      },
      // The next request, and the status, then wait for the disk and report its fault.
      () => (this.#mustWait = true),
    );
  }
}
