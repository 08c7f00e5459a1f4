// From geth's request to the bytes to sign. None makes a claim, and each has a line for the audit trail.
import { printable } from "../../common/text.js";
import type { Kind } from "../../config/allow.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Task } from "../../signer/task.js";
import { readHeader } from "./header.js";
import { hexOf, Malformed, readAddress, readBytes, readList } from "./hex.js";
import { preimageOf, readTransaction, withSignature } from "./transaction.js";

/** Of a transaction or a text. It is also the largest transaction that geth's pool takes. */
export const MAX_SIGNED_BYTES = 128 << 10;

const CLIQUE_HEADER = "application/x-clique-header";

export interface EthereumTask extends Task {
  readonly type: Kind;
  readonly audit: string;
  /** The account that was asked to sign. */
  readonly from: Buffer;
  /** What geth gets, given r, s and the recovery ID. */
  resultOf(signature: Uint8Array): unknown;
}

/** For the report of a request that cannot be parsed. */
export const kindOfData = (params: unknown): Kind =>
  Array.isArray(params) && params[0] === CLIQUE_HEADER ? "seal" : "message";

export function dataTask(params: unknown): EthereumTask | Refusal {
  const [contentType, address, hex] = readList(params, "params", 3);
  if (typeof contentType !== "string") throw new Malformed("the content type must be a string");
  const taskOf = CONTENT_TYPES.get(contentType);
  if (!taskOf) return refuse("forbidden", `Pawl signs no data of the type "${printable(contentType)}"`);
  return taskOf(readAddress(address, "the address"), readBytes(hex, "the data"));
}

const CONTENT_TYPES = new Map([
  [CLIQUE_HEADER, sealTask],
  ["text/plain", messageTask],
]);

function sealTask(from: Buffer, bytes: Buffer): EthereumTask {
  const { number, parent, vote } = readHeader(bytes);
  return {
    type: "seal",
    from,
    bytes,
    audit: `seal of block ${number} on ${parent}${vote ? `, with a vote to ${vote}` : ""}`,
    details: () => ({ number: `${number}`, vote }),
    resultOf: hexOf,
  };
}

/** The prefix of EIP-191 keeps the text from passing for a header or a transaction. */
function messageTask(from: Buffer, text: Buffer): EthereumTask {
  checkSize("a text", text);
  return {
    type: "message",
    from,
    bytes: Buffer.concat([Buffer.from(`\x19Ethereum Signed Message:\n${text.length}`), text]),
    audit: `message of ${text.length} bytes`,
    resultOf: (signature) => hexOf(Uint8Array.from(signature, (byte, index) => (index === 64 ? byte + 27 : byte))),
  };
}

export function transactionTask(params: unknown, chainId: bigint): EthereumTask | Refusal {
  const transaction = readTransaction(readList(params, "params", 1)[0]);
  const { type, from, nonce, value, chainId: asked } = transaction;
  if (asked !== chainId) {
    const what = asked === undefined ? "names no chain" : `is for chain ${asked}`;
    return refuse("forbidden", `the transaction ${what}, but this validator serves chain ${chainId}`);
  }
  const bytes = preimageOf(transaction, chainId);
  checkSize("a transaction", bytes);
  const to = transaction.to ? hexOf(transaction.to) : "a new contract";
  return {
    type: "transaction",
    from,
    bytes,
    audit: `transaction of type ${type} with nonce ${nonce}: ${value} wei to ${to}`,
    details: () => ({ nonce: `${nonce}`, to }),
    resultOf: (signature) => withSignature(transaction, chainId, signature),
  };
}

function checkSize(what: string, { length }: Uint8Array): void {
  if (length > MAX_SIGNED_BYTES) throw new Malformed(`${what} has at most ${MAX_SIGNED_BYTES} bytes, not ${length}`);
}
