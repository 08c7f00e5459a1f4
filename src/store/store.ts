/** A ledger entry as a store holds it. Keys sort by position, then by sequence number. */
export interface Row {
  readonly key: string;
  readonly text: string;
}

/**
 * Durable storage for the ledgers of any number of validators. A validator's state is its newest entry.
 * `id` is the key's address and the chain ID, so state follows a key through renames and changes of custody.
 */
export interface Store {
  /** Where the state is, for messages. */
  readonly location: string;
  /** Equal for two signers only if they share their state. */
  readonly fingerprint: string;
  /** The state as of now, never a cached copy, and never one that a power cut could take back. */
  read(id: string): Promise<string | undefined>;
  /**
   * The one write. If the state is exactly `expected`, makes `next` the state and adds it to the trail,
   * atomically and durably. Either way returns the state that is now stored. A rejection means "unknown".
   */
  swap(id: string, expected: string | undefined, next: Row): Promise<string | undefined>;
  /** The trail in order, from the first key at or after `from`. */
  list(id: string, from: string, limit: number): Promise<Row[]>;
  /** Drops the trail below a key. The state is kept apart from it. */
  prune(id: string, below: string): Promise<void>;
  close(): Promise<void>;
}

/** A store that a signer may run ahead of, for reserve_heights. */
export interface BatchingStore extends Store {
  /** `swap` for a run of entries, each of which follows the one before: all of them, or none. */
  swapAll(id: string, expected: string | undefined, rows: readonly Row[]): Promise<string | undefined>;
  /** From now on, no write holds up the thread that calls it. */
  writeInBackground(): void;
}

export const isBatching = (store: Store): store is BatchingStore => "swapAll" in store;
