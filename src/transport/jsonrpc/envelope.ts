// JSON-RPC 2.0, as far as geth uses it: single calls, each with an ID.
import type { RpcAnswer, RpcCall } from "../../protocols/ethereum/account.js";
import { describeRefusal, isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import { MAX_LINE_BYTES } from "../limits.js";

type Id = number | string | null;

export interface Envelope {
  /** Null if it cannot be read. */
  readonly id: Id;
  readonly call: RpcCall | Refusal;
}

export function readEnvelope(line: Buffer): Envelope {
  const invalid = (id: Id, reason: string): Envelope => ({ id, call: refuse("invalid", reason) });
  if (line.length > MAX_LINE_BYTES) {
    // geth waits for ever for the reply that has its ID, which it writes near the start.
    const digits = /^\{"jsonrpc":"2\.0","id":(\d{1,15}),/.exec(line.toString("latin1", 0, 64))?.[1];
    return invalid(digits ? Number(digits) : null, `a request has at most ${MAX_LINE_BYTES} bytes`);
  }
  let json: Record<string, unknown> | null;
  try {
    json = JSON.parse(line.toString());
  } catch {
    return invalid(null, "a request must be JSON, on one line");
  }
  const { jsonrpc, id, method, params } = json ?? {};
  if (typeof id !== "string" && !Number.isSafeInteger(id))
    return invalid(null, "a request must be one object with an id");
  if (jsonrpc !== "2.0" || typeof method !== "string")
    return invalid(id as Id, 'a request needs jsonrpc "2.0" and a method');
  return { id: id as Id, call: { method, params } };
}

/** The code that JSON-RPC leaves to a server. Pawl's own code starts the message, as on every transport. */
const SERVER_ERROR = -32_000;

export function replyLine(id: Id, answer: RpcAnswer): string {
  const body = isRefusal(answer) ? { error: { code: SERVER_ERROR, message: describeRefusal(answer) } } : answer;
  return `${JSON.stringify({ jsonrpc: "2.0", id, ...body })}\n`;
}
