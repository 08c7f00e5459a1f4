// Values as Ethereum's JSON-RPC writes them, in the one spelling that geth accepts.
import { fromHex, toHex } from "../../common/text.js";

/** A request that is not well formed. Its message quotes nothing that has not been made printable. */
export class Malformed extends Error {}

export const hexOf = (bytes: Uint8Array): string => `0x${toHex(bytes).toLowerCase()}`;
export const quantityOf = (number: bigint): string => `0x${number.toString(16)}`;
export const integerOf = (bytes: Uint8Array): bigint => BigInt(`0x0${toHex(bytes)}`);

export function readBytes(value: unknown, name: string, length?: number): Buffer {
  const bytes = typeof value === "string" && value.startsWith("0x") ? fromHex(value.slice(2)) : undefined;
  if (bytes && (length === undefined || bytes.length === length)) return bytes;
  throw new Malformed(`${name} must be "0x" and ${length ? 2 * length : "an even number of"} hex digits`);
}

export const readAddress = (value: unknown, name: string): Buffer => readBytes(value, name, 20);

export function readQuantity(value: unknown, name: string, bits: 64 | 256): bigint {
  const fits = typeof value === "string" && value.length <= 2 + bits / 4;
  if (fits && /^0x(0|[1-9a-fA-F][0-9a-fA-F]*)$/.test(value)) return BigInt(value);
  throw new Malformed(`${name} must be "0x" and a hex number of at most ${bits} bits, with no leading zero`);
}

export function readList(value: unknown, name: string, length?: number): unknown[] {
  if (Array.isArray(value) && (length === undefined || value.length === length)) return value;
  throw new Malformed(`${name} must be a list${length === undefined ? "" : ` of ${length}`}`);
}
