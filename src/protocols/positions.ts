// For protocols whose positions are plain numbers with names.

import { isSame, type Position } from "../guard/position.js";
import type { Protocol } from "../ledger/protocol.js";

export const MAX_U16 = 2n ** 16n - 1n;
export const MAX_U32 = 2n ** 32n - 1n;
export const MAX_U64 = 2n ** 64n - 1n;

/** Positions of two numbers, which read as "session 7, round 5" or "end of session 7". */
export function pairs(
  [major, minor]: readonly [Protocol["fields"][number], Protocol["fields"][number]],
  start: Position,
): Pick<Protocol, "fields" | "start" | "format"> {
  return {
    fields: [major, minor],
    start,
    format(position) {
      const [high, low] = position;
      if (isSame(position, start)) return "nothing signed";
      return low === minor.max ? `end of ${major.name} ${high}` : `${major.name} ${high}, ${minor.name} ${low}`;
    },
  };
}
