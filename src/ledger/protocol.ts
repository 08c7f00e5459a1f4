// All that the core knows of a consensus protocol, and the forms of a position that follow from it.
import { toInteger } from "../common/text.js";
import type { Claim } from "../guard/guard.js";
import type { Position } from "../guard/position.js";

export interface Protocol {
  /** Stored in each entry, so that no protocol takes another's state. Entries of the first version have none. */
  readonly tag?: string;
  /** The numbers of a position, in order, each with the highest value that it can have. */
  readonly fields: readonly { readonly name: string; readonly max: bigint }[];
  /** Where a key that has never signed stands: below every claim. */
  readonly start: Position;
  /** When a claim opens one lane more than this, the lowest lane is closed to the end of its height, for good. */
  readonly maxLanes: number;
  format(position: Position): string;
  /** For a protocol whose signed bytes show their claim, which entries then need not hold a second time. */
  read?(signedBytes: Uint8Array): Reading | undefined;
}

export interface Reading {
  readonly claim: Claim;
  readonly chainId: string;
  /** For "pawl audit list". */
  readonly details: object;
}

/** As a floor, this closes the whole height. */
export const endOf = ({ fields }: Protocol, height: bigint): Position =>
  fields.map(({ max }, index) => (index === 0 ? height : max));

/** Hex digits that sort as the positions do. */
export const positionKey = ({ fields }: Protocol, position: Position): string =>
  fields.map(({ max }, index) => (position[index] ?? 0n).toString(16).padStart(max.toString(16).length, "0")).join("");

/** A field that can outgrow a JSON number is a string. */
export function positionToJson({ fields }: Protocol, position: Position): Record<string, string | number> {
  const json: Record<string, string | number> = {};
  for (const [index, { name, max }] of fields.entries()) {
    const number = position[index];
    if (number !== undefined) json[name] = max > Number.MAX_SAFE_INTEGER ? `${number}` : Number(number);
  }
  return json;
}

/** Numbers may be quoted or not. Undefined if one is missing or out of range. */
export function positionFromJson({ fields, start }: Protocol, json: unknown): Position | undefined {
  if (typeof json !== "object" || json === null) return undefined;
  if (start.length === 0 && Object.keys(json).length === 0) return start;
  const position: bigint[] = [];
  for (const { name, max } of fields) {
    const number = toInteger((json as Record<string, unknown>)[name]);
    if (number === undefined || number < 0n || number > max) return undefined;
    position.push(number);
  }
  return position;
}
