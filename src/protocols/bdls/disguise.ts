// A LockRelease carries a leader's Lock, and the library checks all of that Lock but its type. So a message of any
// type passes for a Lock there, if it has a state and a quorum of RoundChange proofs for that state.
import { type Message, readProof } from "./message.js";

/** The quorum of the smallest committee. Pawl is not told the real one. */
const SMALLEST_QUORUM = 3;
/** Enough of a state to rule out a proof, and little enough to search for quickly. */
const SAMPLE_BYTES = 32;

/** False only where it is certain. A proof that is not canonical is taken to be whatever would do the most harm. */
export function mayPassForLock({ height, round, state, proofs }: Message): boolean {
  if (state.length === 0) return false;
  let backers = 0;
  for (const bytes of proofs) {
    const proof = readProof(bytes);
    // One such proof makes the library reject the whole Lock.
    if (proof && (proof.type !== "round_change" || proof.height !== height || proof.round !== round)) return false;
    if (proof ? proof.state.equals(state) : bytes.includes(state.subarray(0, SAMPLE_BYTES))) backers++;
  }
  return backers >= SMALLEST_QUORUM;
}
