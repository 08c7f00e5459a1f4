import { describeRefusal, REFUSAL_CODES, type Refusal, type RefusalCode, refuse } from "../../signer/outcome.js";

export interface Status {
  readonly code: number;
  readonly details: string;
}

export const CODES = {
  invalidArgument: 3,
  notFound: 5,
  permissionDenied: 7,
  failedPrecondition: 9,
  aborted: 10,
};

export const OK: Status = { code: 0, details: "" };

/** Never UNAVAILABLE or RESOURCE_EXHAUSTED: the Go client retries those, and holds up consensus meanwhile. */
const STATUSES: Record<RefusalCode, number> = {
  stale: CODES.failedPrecondition,
  conflict: CODES.failedPrecondition,
  invalid: CODES.invalidArgument,
  forbidden: CODES.permissionDenied,
  halted: CODES.failedPrecondition,
  unavailable: CODES.aborted,
};

export const toStatus = (refusal: Refusal): Status => ({
  code: STATUSES[refusal.code],
  // By way of UTF-8, since half a surrogate pair cannot be percent-encoded.
  details: Buffer.from(describeRefusal(refusal)).toString(),
});

/** Undefined if the call failed some other way. */
export function fromStatus({ code, details }: Status): Refusal | undefined {
  const found = REFUSAL_CODES.find((name) => STATUSES[name] === code && details.startsWith(`${name}: `));
  return found && refuse(found, details.slice(found.length + 2));
}
