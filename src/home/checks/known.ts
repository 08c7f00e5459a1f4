// What a home knows of a validator before a command changes anything.
import type { Config } from "../../config/config.js";
import { highest, type Position } from "../../guard/position.js";
import { type Entry, reachOf } from "../../ledger/entry.js";
import type { Trail } from "../../ledger/trail.js";
import { readSighting } from "../../ledger/witness.js";
import { StateError } from "../../store/errors.js";
import { openStore } from "../../store/open.js";
import { type Identified, type Resident, trailOf } from "../ledger.js";

export interface Known {
  readonly state?: Entry;
  /** The fingerprint of the store that has `state`. */
  readonly store?: string;
  /** From seen/. */
  readonly seen?: Position;
}

export async function readKnown(one: Resident): Promise<Known> {
  // In this order, or a running signer would put seen/ ahead of the state.
  const seen = readSighting(one.config.home, one.id, one.protocol)?.position;
  const stored = await peek(one.config, one, async (trail) => ({
    state: await trail.openIfAny(),
    store: trail.store.fingerprint,
  }));
  return { ...stored, seen };
}

/** The highest position that the home knows to be closed or used. */
export const reachKnown = ({ state, seen }: Known): Position => highest(state ? reachOf(state) : [], seen);

/** Reads a trail. Undefined if the store is missing or damaged, which the command's write will explain. */
export async function peek<T>(
  config: Pick<Config, "home" | "store">,
  one: Identified,
  read: (trail: Trail) => Promise<T>,
): Promise<T | undefined> {
  const store = await openStore(config, { readOnly: true }).catch((error: unknown) => {
    if (!(error instanceof StateError)) throw error;
  });
  if (!store) return undefined;
  try {
    return await read(trailOf(one, store));
  } finally {
    await store.close();
  }
}
