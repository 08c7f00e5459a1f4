// Whether a file is the latest state of the signer to which the validator was handed over.
import { heightOf, isAbove } from "../../guard/position.js";
import type { Entry } from "../../ledger/entry.js";
import type { ImportedFloor } from "../../protocols/tendermint/state-file.js";
import type { Identified } from "../ledger.js";
import type { Doubt } from "./doubt.js";

/** How "pawl split" begins the name of the next signer. */
export const TO_COSIGNERS = "cosigners";

const STOP_PAWL = 'On the home that has the validator now, run "pawl handover --to pawl", and give what that prints.';

/** Only a Pawl's file can show that its signer has stopped, so it must. `to` is the next signer, if that is known. */
export function notShownStopped(to: string | undefined, floor: ImportedFloor): Doubt[] {
  if (to?.startsWith(TO_COSIGNERS)) {
    const evidence = "the key was split, and no one file shows that every cosigner has stopped";
    return [
      { evidence, advice: 'Run "pawl handover --to pawl" on each of them, and give the highest of those states.' },
    ];
  }
  if (to !== "pawl" || floor.handover) return [];
  const evidence = "the validator went to another Pawl, and the file does not show that it has stopped";
  return [{ evidence, advice: STOP_PAWL }];
}

/** `store` is the fingerprint of the store that has `state`. */
export function takeBackDoubts(
  { protocol }: Identified,
  floor: ImportedFloor,
  { state, store }: { readonly state?: Entry; readonly store?: string },
): Doubt[] {
  if (state?.standing.name !== "handed_over") return [];
  const { to } = state.standing;
  const stillSigning = notShownStopped(to, floor);
  if (to.startsWith(TO_COSIGNERS)) return stillSigning;
  const advice = to === "pawl" ? STOP_PAWL : `Stop the ${to}, and give the state file that it has now.`;
  const doubt = (evidence: string): Doubt[] => [{ evidence, advice }];
  const [given, left] = [protocol.format(floor.position), protocol.format(state.position)];

  if (isAbove(state.position, floor.position)) return doubt(`the file is at ${given}, below the hand-over at ${left}`);
  if (floor.handover) {
    const { store: printedBy, time = state.time } = floor.handover;
    if (printedBy === store) return doubt("this home printed that file itself, for another to take");
    // Another store's hand-over is as good at the same position: that is how a copy of this home is opened.
    // But if nothing was signed in between, so is the file of an earlier move, and only its time tells it apart.
    const isEarlier = !isAbove(floor.position, state.position) && Date.parse(time) < Date.parse(state.time);
    return isEarlier ? doubt(`the file is from ${time}, before this home handed over at ${state.time}`) : [];
  }
  if (to === "pawl") return stillSigning;
  const hasMoved = floor.signature
    ? isAbove(floor.position, state.position)
    : heightOf(floor.position) > heightOf(state.position);
  return hasMoved ? [] : doubt(`the file has not moved on from the hand-over at ${left}, so it may be an old copy`);
}
