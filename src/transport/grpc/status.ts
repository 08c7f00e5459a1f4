import { type StatusObject, status } from "@grpc/grpc-js";
import { REFUSAL_CODES, type Refusal, type RefusalCode, refuse } from "../../signer/outcome.js";
import { describeRefusal } from "../replies.js";

/** Never UNAVAILABLE or RESOURCE_EXHAUSTED: the Go client retries those, and holds up consensus meanwhile. */
const STATUSES: Record<RefusalCode, status> = {
  stale: status.FAILED_PRECONDITION,
  conflict: status.FAILED_PRECONDITION,
  invalid: status.INVALID_ARGUMENT,
  forbidden: status.PERMISSION_DENIED,
  halted: status.FAILED_PRECONDITION,
  unavailable: status.ABORTED,
};

type Status = Pick<StatusObject, "code" | "details">;

export const toStatus = (refusal: Refusal): Status => ({
  code: STATUSES[refusal.code],
  details: describeRefusal(refusal),
});

/** Undefined if the call failed some other way. */
export function fromStatus({ code, details }: Status): Refusal | undefined {
  const found = REFUSAL_CODES.find((name) => STATUSES[name] === code && details.startsWith(`${name}: `));
  return found && refuse(found, details.slice(found.length + 2));
}
