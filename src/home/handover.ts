// Passing a validator's state on: for good, or as a copy that closes nothing.
import { heightOf, highest, isAbove } from "../guard/position.js";
import { readSharing } from "../keys/file/file-key.js";
import { type Entry, isSignature, mayBeUnstored } from "../ledger/entry.js";
import { exportFloor, type Floor, handOver, refuseUnlessLive } from "../ledger/floors.js";
import type { Ledger } from "../ledger/ledger.js";
import { endOf } from "../ledger/protocol.js";
import { isLive } from "../ledger/standing.js";
import { lossOf, readSighting } from "../ledger/witness.js";
import type { Successor } from "../protocols/tendermint/successors.js";
import { readChain } from "./checks/chain.js";
import { type Asker, type Doubt, settle, warn } from "./checks/doubt.js";
import { lostHandOver, peek, readKnown } from "./checks/known.js";
import { onLedger, onTrail, type Resident } from "./ledger.js";
import { operator } from "./operator.js";
import { checkSuccessor, formatExport, formatHandover } from "./state-files.js";

export interface HandedOver {
  /** The state file for the next signer. */
  readonly text: string;
  readonly floor: Floor;
  /** The entry that closed the validator, if that happened before this command. */
  readonly earlier?: Entry;
  /** Says that the validator was halted, and why. */
  readonly halt?: string;
  /** Then only this one has stopped, and the state is only this one's. */
  readonly isCosigner: boolean;
}

export async function handOverTo(one: Resident, to: Successor, asker: Asker): Promise<HandedOver> {
  checkSuccessor(one, to);
  await checkHandOver(one, asker);
  // Opened for writing even to repeat: only that makes durable what a first attempt left half done.
  return onLedger(one, async (ledger) => {
    const before = await ledger.open();
    const isCosigner = one.validator.cluster !== undefined && (await readSharing(one.validator.key)) !== undefined;
    if (isLive(before.standing) && !isCosigner) await haltIfBehindChain(one, ledger, asker);
    const floor = await handOver(ledger, to, operator());
    const { kind, detail, time } = await ledger.trail.read();
    const halt = kind === "handover" ? detail : undefined;
    // The form for another Pawl says that the validator has stopped. One cosigner cannot promise that, and neither
    // can a home that gave the validator to a signer of another kind.
    const isElsewhere = before.standing.name === "handed_over" && before.standing.to !== "pawl";
    const text = formatHandover(one, (isCosigner || isElsewhere) && to === "pawl" ? "node" : to, floor, {
      id: one.id,
      store: ledger.trail.store.fingerprint,
      time,
      halt,
    });
    return { text, floor, halt, isCosigner, earlier: isLive(before.standing) ? undefined : before };
  });
}

async function checkHandOver(one: Resident, asker: Asker): Promise<void> {
  const { stop_height: stop } = one.validator;
  if (stop !== undefined) warn(asker, `the state file does not tell the next signer of stop_height ${stop}.`);
  const { state } = await readKnown(one);
  const doubts = [...(await lostHandOver(one)), ...(state ? await heightsStillAhead(one, state) : [])];
  // Once the validator is handed over, a repeat must always give the file.
  const isRepeat = state !== undefined && !isLive(state.standing);
  settle(doubts, isRepeat ? { ...asker, force: true } : asker);
}

/** No signer's state file has room for signed_ahead. */
async function heightsStillAhead(one: Resident, { position }: Entry): Promise<Doubt[]> {
  const { config, validator, protocol } = one;
  if (!validator.signed_ahead) return [];
  // A state that signed at its last height knows how far the key went there. One that a command put there does not.
  const reached = await peek(config, one, (trail) => trail.firstFrom(position));
  const covered = reached && isSignature(reached) ? endOf(protocol, heightOf(position)) : position;
  return validator.signed_ahead
    .filter(({ to }) => isAbove(endOf(protocol, to), covered))
    .map(({ from, to }) => ({
      evidence: `signed_ahead has the heights ${from} to ${to}, and the next signer would sign them a second time`,
      advice: 'Keep that signer from them first: see "A jump to a huge height" in docs/recovery.md.',
    }));
}

/** A home that was restored whole knows too little, and must not pass that on. The halt closes what the chain shows. */
export async function haltIfBehindChain(one: Resident, ledger: Ledger, asker: Asker): Promise<void> {
  const precommit = (await readChain(one, asker)).chain?.precommit;
  const seen = precommit?.isVerified && precommit.position;
  if (!seen) return;
  const state = await ledger.reconcile();
  if (!isAbove(seen, state.position) || mayBeUnstored(seen, state)) return;
  const reason = `the chain holds a precommit by this key that Pawl has no record of: ${one.protocol.format(seen)}`;
  await ledger.halt(reason, seen, operator());
}

/** Only reads. A rolled-back store gives the floor that its halt would. */
export function exportState(one: Resident, asker: Asker): Promise<{ readonly text: string; readonly isLive: boolean }> {
  const { config, id, protocol } = one;
  const seen = readSighting(config.home, id, protocol);
  return onTrail(one, async (trail) => {
    const state = await trail.open();
    const { standing } = state;
    if (standing.name !== "handed_over") refuseUnlessLive(protocol, state);
    const loss = await lossOf(trail, state, seen);
    const reason = loss ?? (standing.name === "open" ? undefined : standing.reason);
    if (reason) warn(asker, standing.name === "handed_over" ? reason : `the validator is halted for safety: ${reason}`);
    const stored = await exportFloor(trail, state);
    const floor =
      loss && seen ? { position: highest(stored.position, endOf(protocol, heightOf(seen.position))) } : stored;
    return { text: formatExport(one, floor), isLive: isLive(standing) };
  });
}
