// The one check of "init", "migrate" and "state import": the old signer has stopped, and this is its real state.
import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { heightOf, isAbove, isSame } from "../../guard/position.js";
import { highestFloor, type ImportedFloor } from "../../protocols/tendermint/state-file.js";
import type { Identified } from "../ledger.js";
import { type Chain, isInValidatorSet, precommitJustAbove, readChain, WATCH_MS } from "./chain.js";
import { type Asker, type Doubt, warn } from "./doubt.js";
import { belowSeen, signedLater, tooHigh } from "./height.js";
import type { Known } from "./known.js";
import { FIND_THE_REAL_STATE, signsOfDisuse, signsOfReset } from "./node-home.js";

const POLL_MS = 200;

export interface OldSigner {
  readonly stateFiles: readonly string[];
  /** What they held when they were first read, which may have been before a prompt. */
  readonly floor: ImportedFloor;
}

export interface TakeOverOptions {
  /** For a home that exists. */
  readonly readKnown?: () => Promise<Known>;
  /** False for a rehearsal. */
  readonly wait?: boolean;
}

/** Call it last before the write. Gives the floor to take: if the files have moved on, the higher one. */
export async function checkOldSigner(
  one: Identified,
  old: OldSigner,
  asker: Asker,
  { readKnown = async () => ({}), wait = true }: TakeOverOptions = {},
): Promise<{ readonly floor: ImportedFloor; readonly doubts: Doubt[] }> {
  // A hand-over closed its signer before it printed the file.
  const isClosed = old.floor.handover !== undefined;
  const { floor, doubts } = await watchFiles(one, old, wait && !isClosed && !asker.force, asker);
  const { chain, otherChains } = await readChain(one, asker);
  const { protocol, rpc, name } = one.validator;
  if (protocol === "tendermint" && rpc.length === 0) {
    const position = one.protocol.format(floor.position);
    warn(asker, `${name} has no rpc, so an old copy of its state would pass. Check ${position} against the chain.`);
  }
  const precommit = chain && (chain.precommit ?? (await precommitJustAbove(one, chain, floor.position)));
  const known = await readKnown();
  doubts.push(...otherChains, ...signedLater(one, floor.position, known, precommit));
  doubts.push(...belowSeen(one, floor.position, known));
  // A signature that verifies proves the chain and the height.
  if (!floor.signature) doubts.push(...tooHigh(one, floor.position, known, chain));
  if (floor.handover?.halt) {
    const evidence = `the validator was halted when it was handed over: ${floor.handover.halt}`;
    doubts.push({ evidence, advice: "Find the other signer, and stop it." });
  }
  if (!isClosed && heightOf(floor.position) === 0n) doubts.push(...(await emptyFileDoubts(one, old, chain)));
  else doubts.push(...old.stateFiles.flatMap(signsOfDisuse));
  return { floor, doubts };
}

/** A file that is younger than a few blocks is watched until it is that old. */
async function watchFiles(
  { publicKey, validator, protocol }: Identified,
  { stateFiles, floor: first }: OldSigner,
  wait: boolean,
  asker: Asker,
): Promise<{ floor: ImportedFloor; doubts: Doubt[] }> {
  const stats = stateFiles.map((file) => statSync(file, { throwIfNoEntry: false }));
  // A pipe can be read only once, and only Tendermint's signers keep a file up to date.
  if (stats.some((stat) => stat && !stat.isFile()) || validator.protocol !== "tendermint")
    return { floor: first, doubts: [] };
  const age = Math.max(0, Date.now() - Math.max(...stats.map((stat) => stat?.mtimeMs ?? 0)));
  const left = wait ? WATCH_MS - age : 0;
  const deadline = performance.now() + left;
  if (left > 0) {
    asker.note(
      `The state file of ${validator.name} changed ${Math.round(age / 1000)} s ago. ` +
        `Watching it for ${Math.ceil(left / 1000)} s, to be sure that its signer has stopped.`,
    );
  }
  for (;;) {
    // A file that was sound a moment ago, and is not now, is being written.
    const now = await highestFloor(stateFiles, publicKey, validator.chain_id, () => {}).catch(() => undefined);
    if (!now || !isSame(now.position, first.position)) {
      const change = now
        ? `moved from ${protocol.format(first.position)} to ${protocol.format(now.position)}`
        : "changed";
      const evidence = `the old signer is still signing: the state of ${validator.name} has ${change}`;
      const floor = now && isAbove(now.position, first.position) ? now : first;
      return { floor, doubts: [{ evidence, advice: "Stop it, disable its service, and run this again." }] };
    }
    if (performance.now() >= deadline) return { floor: first, doubts: [] };
    await sleep(POLL_MS);
  }
}

async function emptyFileDoubts(one: Identified, { stateFiles }: OldSigner, chain?: Chain): Promise<Doubt[]> {
  const doubts = stateFiles.flatMap((file) => signsOfReset(one, file));
  if (chain && (await isInValidatorSet(one, chain))) {
    const evidence = `the state file is at height 0, but ${chain.rpc} shows this key as a validator at ${chain.tip}`;
    doubts.push({ evidence, advice: FIND_THE_REAL_STATE });
  }
  return doubts;
}
