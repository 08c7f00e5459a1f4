// What a protocol hands to the signer, once it has parsed and validated a request.
import type { Claim } from "../guard/guard.js";

export interface Caller {
  /** For the log and the audit trail. */
  readonly name: string;
  /** True once nobody waits for the answer. A signature would then use up a position for nothing. */
  gone?(): boolean;
}

/** A request as far as it could be understood, for reports. */
export interface Request {
  /** Such as "prevote". Never text from a peer. */
  readonly type: string;
  /** The protocol must derive it from the bytes that get signed, and leave it out only where no value can conflict. */
  readonly claim?: Claim;
  /** More fields for the log. It is called after the reply. */
  details?(): object;
}

export interface Task extends Request {
  readonly bytes: Uint8Array;
  /** Signed afresh whenever `bytes` get a signature, new or repeated. They must be unable to conflict with anything. */
  readonly companions?: readonly Uint8Array[];
  /** With no claim, a signature is recorded only if it has this description for the audit trail. */
  readonly audit?: string;
}
