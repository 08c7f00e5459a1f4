// What Pawl and a token's process say to each other: a 4-byte length, a kind, and a body. Replies come in order.
import type { TokenAlgorithm } from "./encodings.js";

/** The socket between them. Modules print to the standard streams, so those will not do. */
export const CHANNEL_FD = 3;
export const HEADER_BYTES = 5;

/** A message to sign, or its signature. */
export const BYTES = 0;
/** A call of a Session method as [name, ...arguments], or its result. */
export const CALL = 1;
export const FAULT = 2;
/** A digest to sign. The reply is BYTES. */
export const DIGEST = 3;

export function frame(kind: number, body: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  bytes.writeUInt32LE(body.length);
  bytes[4] = kind;
  bytes.set(body, HEADER_BYTES);
  return bytes;
}

export const jsonFrame = (kind: number, value: unknown): Buffer => frame(kind, Buffer.from(JSON.stringify(value)));

/**
 * - `device`: connecting again may mend it.
 * - `setup`: only the operator can.
 * - `pin`: the token refused the PIN.
 * - `taken`: the label or the ID of a new key belongs to another.
 * - `message`: the token is well, but did not sign this message.
 */
export type FaultKind = "device" | "setup" | "pin" | "taken" | "message";

export class TokenFault extends Error {
  constructor(
    readonly kind: FaultKind,
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

export interface TokenAddress {
  readonly module: string;
  readonly token?: string;
  readonly serial?: string;
  /** Only for reading another signer's config, since slot numbers change. */
  readonly slot?: number;
}

export interface TokenInfo {
  readonly label: string;
  readonly serial: string;
}

/** What the token's flags say of logging in. */
export interface LoginState {
  readonly pinPad: boolean;
  readonly finalTry: boolean;
  readonly locked: boolean;
}

export interface KeyAddress {
  readonly label?: string;
  /** CKA_ID, in hex. */
  readonly id?: string;
  readonly algorithm?: TokenAlgorithm;
}

export const attributesOf = ({ label, id }: KeyAddress): { label?: string; id?: Buffer } => ({
  label: label || undefined,
  id: id ? Buffer.from(id, "hex") : undefined,
});

/** Follows the words "the key". */
export const describeKey = ({ label, id }: KeyAddress): string =>
  [label && `labelled "${label}"`, id && `with the ID ${id}`].filter(Boolean).join(" ");

/** A public key as it crosses the channel. */
export interface HexKey {
  readonly algorithm: TokenAlgorithm;
  readonly hex: string;
}

export interface ListedKey {
  /** Either may be empty. */
  readonly label: string;
  readonly id: string;
  /** Absent for a kind of key that Pawl does not use. */
  readonly publicKey?: HexKey;
  readonly extractable: boolean;
}
