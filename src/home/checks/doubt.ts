// The checks in this folder only read. Each gives its evidence against a command, and `settle` decides.
import { PawlError } from "../../common/errors.js";

export interface Doubt {
  /** What was seen. */
  readonly evidence: string;
  /** What to do about it, as whole sentences. */
  readonly advice: string;
}

/** Whoever runs the command. */
export interface Asker {
  /** Go on despite the evidence. */
  readonly force?: boolean;
  note(text: string): void;
}

export const warn = (asker: Asker, text: string): void => asker.note(`Warning: ${text}`);

/** All doubts are named at once, so that --force overrides none that the operator has not been shown. */
export function settle(doubts: readonly Doubt[], asker: Asker): void {
  if (doubts.length === 0) return;
  const evidence = new Set(doubts.map((doubt) => doubt.evidence));
  if (asker.force) {
    for (const text of evidence) warn(asker, text);
    return;
  }
  const advice = new Set(doubts.map((doubt) => doubt.advice));
  throw new PawlError(
    [...evidence].join(";\nand "),
    [...advice, "Nothing was written. If you are sure that this is safe, add --force."].join("\n"),
  );
}
