// The commands that make or raise a validator's state. Each checks first, and a refusal writes nothing.
import { resolve } from "node:path";
import { PawlError } from "../common/errors.js";
import type { Position } from "../guard/position.js";
import { keepOnRecord } from "../keys/open.js";
import type { Entry } from "../ledger/entry.js";
import { type Floor, importFloor, raise, refuseUnlessLive, resume, takeBack } from "../ledger/floors.js";
import type { Ledger } from "../ledger/ledger.js";
import { type Closing, checkClosing, closesSomething } from "./checks/closing.js";
import { cosignerDoubts } from "./checks/cosigners.js";
import { type Asker, type Doubt, settle, warn } from "./checks/doubt.js";
import { statesElsewhere } from "./checks/elsewhere.js";
import { lostHandOver, readKnown } from "./checks/known.js";
import { checkOldSigner, type OldSigner } from "./checks/old-signer.js";
import { takeBackDoubts } from "./checks/take-back.js";
import { onLedger, onTrail, type Resident } from "./ledger.js";
import { operator } from "./operator.js";
import { readStateFile } from "./state-files.js";

export interface Result {
  /** What the command was to close. */
  readonly floor?: Position;
  /** Absent if there was nothing to change. */
  readonly written?: Entry;
  /** As it stands afterwards. It is halted if seen/ knows of more. */
  readonly state: Entry;
}

type Write = (ledger: Ledger) => Promise<Entry | undefined>;

const write = (one: Resident, floor: Position | undefined, change: Write, create = false): Promise<Result> =>
  onLedger(one, async (ledger) => ({ floor, written: await change(ledger), state: await ledger.reconcile() }), {
    create,
  });

/** So that the first start needs no token or service, and signs only with the key that was given this state. */
const recordKey = ({ validator, publicKey, config }: Resident): Promise<void> =>
  keepOnRecord(validator.key, publicKey, config.home);

export async function initState(one: Resident, closing: Closing, asker: Asker): Promise<Result> {
  const exists = new PawlError(
    `${one.validator.name} has sign state already`,
    'Nothing was changed. See "pawl state show". To skip more heights, run "pawl state raise".',
  );
  const { state } = await readKnown(one);
  if (state) throw exists;
  const { floor, doubts } = await checkFirstState(one, closing, asker);
  const { position } = floor;
  settle(doubts, asker);
  const change = { kind: "init", caller: operator(), floor: position } as const;
  const result = await write(one, position, (ledger) => ledger.create(change), true);
  if (!result.written) throw exists;
  await recordKey(one);
  return result;
}

interface Checked {
  readonly floor: Floor;
  readonly doubts: Doubt[];
}

/** For a validator that has no state, and no state file. */
export async function checkFirstState(one: Resident, closing: Closing, asker: Asker): Promise<Checked> {
  const { floor, doubts } = await checkClosing(one, closing, asker, () => readKnown(one));
  doubts.push(...(await lostHandOver(one)));
  doubts.push(...(await cosignerDoubts(one, floor.position, closesSomething(closing))));
  return { floor, doubts: [...(await statesElsewhere(one, floor.position, "typed", asker)), ...doubts] };
}

/** For taking an old signer's state into a home that exists. */
export async function checkImport(
  one: Resident,
  old: OldSigner,
  asker: Asker,
  { takingBack = false, wait = true } = {},
): Promise<Checked & { readonly isBack: boolean; readonly isFirst: boolean }> {
  const known = await readKnown(one);
  const { state } = known;
  const isBack = takingBack && state?.standing.name === "handed_over";
  if (state && !isBack) refuseUnlessLive(one.protocol, state);

  const { floor, doubts } = await checkOldSigner(one, old, asker, { readKnown: () => readKnown(one), wait });
  if (isBack) doubts.push(...takeBackDoubts(one, floor, known));
  doubts.push(...(await lostHandOver(one, takingBack ? floor : undefined)));
  if (!state) {
    const origin = floor.signature || floor.handover ? "file that names its chain" : "file";
    doubts.push(...(await statesElsewhere(one, floor.position, origin, asker)));
    doubts.push(...(await cosignerDoubts(one, floor.position, false)));
  }
  return { floor, doubts, isBack, isFirst: !state };
}

/** With `takingBack`, it also opens a validator that was handed over. */
export async function importState(one: Resident, path: string, takingBack: boolean, asker: Asker): Promise<Result> {
  const file = resolve(path);
  const old = { stateFiles: [file], floor: await readStateFile(one, file, (text) => warn(asker, text)) };
  const { floor, doubts, isBack, isFirst } = await checkImport(one, old, asker, { takingBack });
  settle(doubts, asker);
  const change: Write = async (ledger) =>
    (isBack ? await takeBack(ledger, floor, operator()) : undefined) ?? importFloor(ledger, floor, operator());
  const result = await write(one, floor.position, change, isFirst);
  await recordKey(one);
  return result;
}

export async function raiseState(one: Resident, closing: Closing, asker: Asker): Promise<Result> {
  const position = await checkedFloor(one, closing, asker);
  return write(one, position, (ledger) => raise(ledger, "raise", { position }, operator()));
}

export async function resumeState(one: Resident, closing: Closing, asker: Asker): Promise<Result> {
  const upTo = closesSomething(closing) ? await checkedFloor(one, closing, asker) : undefined;
  if (!upTo) settle(await lostHandOver(one), asker);
  return write(one, upTo, (ledger) => resume(ledger, upTo, operator()));
}

async function checkedFloor(one: Resident, closing: Closing, asker: Asker): Promise<Position> {
  // A state that is missing, or has left, is the first thing to say.
  refuseUnlessLive(one.protocol, await onTrail(one, (trail) => trail.open()));
  const { floor, doubts } = await checkClosing(one, closing, asker, () => readKnown(one));
  settle([...(await lostHandOver(one)), ...doubts], asker);
  return floor.position;
}
