import { hash } from "node:crypto";

/** Escapes what could forge a log line or drive a terminal: control, format and line-separator characters. */
export const escapeControls = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Cs}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);

/** Makes text from a peer safe, and short enough, to log, print or send back. */
export const printable = (text: string, limit = 100): string =>
  escapeControls(text.slice(0, limit)) + (text.length > limit ? "..." : "");

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Upper case, as nodes print hashes and addresses. */
export const toHex = (bytes: Uint8Array): string => view(bytes).toString("hex").toUpperCase();

export const toBase64 = (bytes: Uint8Array): string => view(bytes).toString("base64");

// Buffer.from skips or stops at what it cannot decode, which would turn a damaged value into another value.

export const fromHex = (text: string): Buffer | undefined =>
  text.length % 2 === 0 && /^[0-9a-f]*$/i.test(text) ? Buffer.from(text, "hex") : undefined;

export const fromBase64 = (text: string): Buffer | undefined =>
  /^[A-Za-z0-9+/]*={0,2}$/.test(text) ? Buffer.from(text, "base64") : undefined;

export const sha256 = (text: string): string => hash("sha256", text);

/** A whole number, quoted or not. A bare number past 2^53 has already lost digits, so it does not count. */
export function toInteger(value: unknown): bigint | undefined {
  if (typeof value === "bigint") return value;
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : undefined;
  return typeof value === "string" && /^\s*-?\d{1,30}\s*$/.test(value) ? BigInt(value) : undefined;
}

/** JSON in which 64-bit numbers are decimal strings. */
export const toJson = (value: unknown, indent?: number): string =>
  JSON.stringify(value, (_, item: unknown) => (typeof item === "bigint" ? item.toString() : item), indent);
