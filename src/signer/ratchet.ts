// The only way by which a vote or a proposal gets a signature: sign, record, release.

import { isAbove, judgeRepeat, type Position } from "../guard/guard.js";
import type { Entry, Halt } from "../ledger/entry.js";
import type { Ledger } from "../ledger/ledger.js";
import {
  claimOf,
  formatPosition,
  positionOf,
  type Signable,
  type Timestamp,
} from "../protocols/tendermint/messages.js";
import { readSignBytes } from "../protocols/tendermint/read-sign-bytes.js";
import { type Outcome, type Refusal, refuse, type Signed } from "./outcome.js";

/** A node further behind than this is replaying history, and is refused without a look at the store. */
const REPEAT_WITHIN_HEIGHTS = 100n;
/** Between two signatures, so that a flood of conflicts cannot fill the disk or push signatures out of the trail. */
const MAX_CONFLICTS_RECORDED = 8;

export interface HeightLimits {
  readonly stop_height?: bigint;
  readonly max_height_jump?: bigint;
}

/** A validated request, and the key's part in answering it. */
export interface Task {
  readonly message: Signable;
  readonly signBytes: Uint8Array;
  readonly timestamp: Timestamp | undefined;
  readonly caller: string;
  sign(bytes: Uint8Array): Promise<Uint8Array>;
  signExtensions?(): Promise<Pick<Signed, "extensionSignature" | "nonRpExtensionSignature">>;
}

export const refuseHalted = ({ reason, moved }: Halt): Refusal =>
  refuse("halted", moved ? reason : `${reason}; once that is mended, run "pawl resume"`);

export class Ratchet {
  readonly #conflicts = new Set<string>();

  constructor(private readonly ledger: Ledger) {}

  async turn(task: Task, { stop_height: stop, max_height_jump: jump }: HeightLimits): Promise<Outcome> {
    const position = positionOf(task.message);
    if (stop !== undefined && position.height > stop) {
      return refuse("forbidden", `height ${position.height} is above stop_height ${stop}`);
    }
    const isTooFar = ({ position: last }: Entry): boolean =>
      jump !== undefined && last.height > 0n && position.height - last.height > jump;

    // A resume, a raise or another signer of the cluster may have lifted what the cached state would refuse.
    let state = this.ledger.cached;
    if (!state || state.halt || isTooFar(state)) state = await this.ledger.read();
    if (state.halt) return refuseHalted(state.halt);
    if (isTooFar(state)) {
      const gap = `height ${position.height} is more than max_height_jump (${jump}) above ${state.position.height}`;
      return refuse("forbidden", `${gap}; if the chain is really there, run "pawl state raise"`);
    }
    if (state.position.height - position.height > REPEAT_WITHIN_HEIGHTS) return stale(position, state);

    if (isAbove(position, state.position)) {
      const signature = await task.sign(task.signBytes);
      // Before the record, so that a key that fails on the extension does not use up the position.
      const extensions = task.signExtensions && (await task.signExtensions());
      if (await this.ledger.advance(position, task.signBytes, signature, task.caller)) {
        this.#conflicts.clear();
        return { kind: "signed", signature, timestamp: task.timestamp, ...extensions };
      }
    }
    return this.#repeat(task);
  }

  /** Answers from the store alone: the signature already on record for the same value, or a refusal. */
  async #repeat(task: Task): Promise<Outcome> {
    const claim = claimOf(task.message);
    const state = await this.ledger.read();
    if (state.halt) return refuseHalted(state.halt);
    const entry = await this.ledger.firstFrom(claim.position);
    // A floor closes all that came before it, repeats too.
    if (!entry?.signBytes || !entry.signature || entry.seq < state.floorSeq) return stale(claim.position, state);
    const first = readSignBytes(Buffer.from(entry.signBytes, "base64"));
    const released = first && claimOf(first);

    switch (judgeRepeat(claim, released)) {
      case "stale":
        return stale(claim.position, state);
      case "conflict": {
        const reason = `${formatPosition(claim.position)} is signed for ${released?.value}, not for ${claim.value}`;
        await this.#recordConflict(reason, task.caller);
        return refuse("conflict", reason);
      }
      case "repeat": {
        // The application may give other extension bytes each time, and they carry no double-sign risk.
        const extensions = await task.signExtensions?.();
        const signature = Buffer.from(entry.signature, "base64");
        return { kind: "repeated", signature, timestamp: first?.timestamp, ...extensions };
      }
    }
  }

  async #recordConflict(detail: string, caller: string): Promise<void> {
    if (this.#conflicts.has(detail) || this.#conflicts.size >= MAX_CONFLICTS_RECORDED) return;
    this.#conflicts.add(detail);
    // A failing store does not change the answer, and the log has the conflict either way.
    await this.ledger
      .append(({ position, halt }) => ({ kind: "conflict", caller, position, halt, detail }))
      .catch(() => this.#conflicts.delete(detail));
  }
}

const stale = (asked: Position, state: Entry): Refusal =>
  refuse("stale", `${formatPosition(asked)} is not above the last position, ${formatPosition(state.position)}`);
