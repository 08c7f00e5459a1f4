// What a home knows of a validator before a command changes anything.
import type { Config } from "../../config/config.js";
import { heightOf, highest, type Position } from "../../guard/position.js";
import { type Entry, reachOf } from "../../ledger/entry.js";
import type { Trail } from "../../ledger/trail.js";
import { hasLostHandOver, readSighting } from "../../ledger/witness.js";
import type { ImportedFloor } from "../../protocols/tendermint/state-file.js";
import { StateError } from "../../store/errors.js";
import { openStore } from "../../store/open.js";
import { type Identified, type Resident, trailOf } from "../ledger.js";
import type { Doubt } from "./doubt.js";
import { notShownStopped } from "./take-back.js";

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

/**
 * A store that was lost or restored has forgotten that the validator left, and only seen/ knows. The one way back is
 * with `latest`, the other signer's state, which must have moved on.
 */
export async function lostHandOver(one: Resident, latest?: ImportedFloor): Promise<Doubt[]> {
  const seen = readSighting(one.config.home, one.id, one.protocol);
  if (seen?.kind !== "handed_over") return [];
  const isLost = await peek(one.config, one, async (trail) => hasLostHandOver(trail, await trail.openIfAny(), seen));
  if (isLost === false) return [];
  const doubts = latest ? notShownStopped(seen.to, latest) : [];
  if (latest && heightOf(latest.position) > heightOf(seen.position)) return doubts;
  return [
    ...doubts,
    {
      evidence: `this home's seen/ folder records a hand-over at ${one.protocol.format(seen.position)}, which the store has lost`,
      advice:
        'If another signer has the validator, run "pawl validator remove" here. To sign here again, stop that signer, ' +
        'and give its latest state file to "pawl state import FILE --take-back".',
    },
  ];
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
