// What a custody outside this process gives to outside-key.ts.
import { SetupError } from "../../common/errors.js";
import type { Custody, PublicKey } from "../key.js";

/**
 * A token or a service, as the holder of one key. Its errors begin with `subject`.
 * A SetupError is a fault that only the operator can mend. Any other error is an outage.
 */
export interface Holder {
  readonly custody: Custody;
  /** Such as: the token "validators". */
  readonly subject: string;
  /** Set if each call stands alone, so that `sign` is worth trying even though `reach` has not succeeded. */
  readonly stateless?: boolean;
  /** Lets go of any earlier connection, connects, logs in, finds the key and proves that it signs, by a deadline. */
  reach(): Promise<PublicKey>;
  /** Called after a `reach` that succeeded. Settles, with the fault, once another is needed. */
  lost(): Promise<unknown>;
  /** Called if Pawl starts during an outage, to ask now for what nobody will be there to type later. */
  prepareToWait?(): Promise<void>;
  /** Both settle by a deadline, and give only a signature that they have verified under `publicKey`. */
  sign(message: Uint8Array, publicKey: PublicKey): Promise<Uint8Array>;
  signDigest?(digest: Uint8Array, publicKey: PublicKey): Promise<Uint8Array>;
  close(): Promise<void>;
}

/**
 * Credentials that are missing or refused, or a key that is switched off. At a key's first use that is a mistake in
 * the set-up. Later it is an outage, since an agent or an administrator elsewhere may mend it at any moment.
 */
export class AccessDenied extends SetupError {}
