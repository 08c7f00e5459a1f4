// FROST(Ed25519, SHA-512), as RFC 9591 has it. The numbers in comments are its sections. Nothing here keeps a secret or
// decides what may be signed: see cosigner.ts for that.
import {
  addElements,
  type Element,
  sha512 as H,
  IDENTITY,
  inverse,
  isElement,
  isScalar,
  minus,
  plus,
  randomBytes,
  reduce,
  type Scalar,
  scalarOf,
  scale,
  times,
  timesBase,
  timesPlus,
} from "./group.js";

/** Secret, and good for one signature share. Two shares from one pair would give away the key's share. */
export interface Nonces {
  readonly hiding: Scalar;
  readonly binding: Scalar;
}

export interface Commitment {
  /** The participant's identifier, from 1. */
  readonly id: number;
  readonly hiding: Element;
  readonly binding: Element;
}

/** What every participant derives from one message and one list of commitments. All of it is public. */
export interface Session {
  readonly participants: readonly Participant[];
  readonly groupCommitment: Element;
  readonly challenge: Scalar;
}

interface Participant {
  readonly id: number;
  readonly bindingFactor: Scalar;
  /** Its term of the group commitment. */
  readonly commitmentShare: Element;
}

// 6.1. H2 has no context string, which is what makes the result an ordinary Ed25519 signature.
const tagOf = (name: string): Buffer => Buffer.from(`FROST-ED25519-SHA512-v1${name}`);
const [RHO, NONCE, MSG, COM] = [tagOf("rho"), tagOf("nonce"), tagOf("msg"), tagOf("com")];
const H1 = (...parts: Uint8Array[]): Scalar => reduce(H(RHO, ...parts));
const H2 = (...parts: Uint8Array[]): Scalar => reduce(H(...parts));
const H3 = (...parts: Uint8Array[]): Scalar => reduce(H(NONCE, ...parts));
const H4 = (message: Uint8Array): Buffer => H(MSG, message);
const H5 = (...parts: Uint8Array[]): Buffer => H(COM, ...parts);

/** 5.1, commit, with nonce_generate of 4.1. Only tests give `random`. */
export function commit(
  id: number,
  secret: Scalar,
  random: (length: number) => Uint8Array = randomBytes,
): { nonces: Nonces; commitment: Commitment } {
  const nonces = { hiding: H3(random(32), secret), binding: H3(random(32), secret) };
  return { nonces, commitment: { id, hiding: timesBase(nonces.hiding), binding: timesBase(nonces.binding) } };
}

export function wipeNonces({ hiding, binding }: Nonces): void {
  hiding.fill(0);
  binding.fill(0);
}

/** 5.2: a commitment from another participant must pass this before any use. */
export const isCommitment = ({ hiding, binding }: Commitment): boolean => isElement(hiding) && isElement(binding);

/**
 * 4.3 to 4.6. The list must be in rising order of identifier, and each commitment valid. `own` has the nonces behind
 * one of them. It gives the same session, sooner.
 */
export function openSession(
  groupKey: Element,
  list: readonly Commitment[],
  message: Uint8Array,
  own?: { readonly id: number; readonly nonces: Nonces },
): Session {
  if (list.some(({ id }, index) => id <= (list[index - 1]?.id ?? 0))) {
    throw new Error("the commitments are not in rising order of identifier");
  }
  // 4.3, encode_group_commitment_list, and 4.4, compute_binding_factors.
  const encodedList = list.flatMap(({ id, hiding, binding }) => [scalarOf(id), hiding, binding]);
  const prefix = [groupKey, H4(message), H5(...encodedList)];
  const participants = list.map(({ id, hiding, binding }) => {
    const bindingFactor = H1(...prefix, scalarOf(id));
    const commitmentShare =
      id === own?.id
        ? ownCommitmentShare(own.nonces, bindingFactor)
        : addElements(hiding, scale(binding, bindingFactor));
    return { id, bindingFactor, commitmentShare };
  });
  // 4.5, compute_group_commitment. SerializeElement (6.1) refuses the identity.
  const groupCommitment = participants.map(({ commitmentShare }) => commitmentShare).reduce(addElements);
  if (IDENTITY.equals(groupCommitment)) throw new Error("the group commitment is the identity");
  // 4.6, compute_challenge.
  return { participants, groupCommitment, challenge: H2(groupCommitment, groupKey, message) };
}

/** dB + ρ(eB) is (d + ρe)B, and a multiple of the base point B takes a quarter of the time of any other. */
function ownCommitmentShare(nonces: Nonces, bindingFactor: Scalar): Element {
  const nonce = boundNonce(nonces, bindingFactor);
  try {
    return timesBase(nonce);
  } finally {
    nonce.fill(0);
  }
}

/** hiding nonce + binding nonce × binding factor. It is secret, and the caller wipes it. */
function boundNonce({ hiding, binding }: Nonces, bindingFactor: Scalar): Scalar {
  // With nonces of zero, the share would be the secret times a public number.
  if (hiding.every((byte) => byte === 0)) throw new Error("these nonces have been used");
  return timesPlus(binding, bindingFactor, hiding);
}

/** 4.2, derive_interpolating_value, which is this at `x` = 0: the weight of `id` in the polynomial's value at `x`. */
export function interpolatingValue(ids: readonly number[], id: number, x = 0): Scalar {
  let [numerator, denominator] = [scalarOf(1), scalarOf(1)];
  for (const other of ids.filter((candidate) => candidate !== id)) {
    numerator = times(numerator, minus(scalarOf(other), scalarOf(x)));
    denominator = times(denominator, minus(scalarOf(other), scalarOf(id)));
  }
  return times(numerator, inverse(denominator));
}

/** 5.2, sign: hiding nonce + binding nonce × binding factor + lambda × challenge × secret. It wipes the nonces. */
export function signShare(session: Session, id: number, secret: Scalar, nonces: Nonces): Scalar {
  const nonce = boundNonce(nonces, participantOf(session, id).bindingFactor);
  wipeNonces(nonces);
  const share = timesPlus(weightedChallenge(session, id), secret, nonce);
  nonce.fill(0);
  return share;
}

/** 5.3, aggregate. Each share must have passed `isScalar`, and the caller verifies the result. */
export const aggregate = ({ groupCommitment }: Session, shares: readonly Scalar[]): Buffer =>
  Buffer.concat([groupCommitment, shares.reduce(plus)]);

/** 5.3, verify_signature_share. 5.4 uses it to find who spoilt a signature. */
export function isValidShare(session: Session, id: number, verifyingShare: Element, share: Buffer): boolean {
  // libsodium does not multiply by zero. An honest share is zero once in 2^252 times.
  if (!isScalar(share) || share.every((byte) => byte === 0)) return false;
  const weightedKey = scale(verifyingShare, weightedChallenge(session, id));
  return timesBase(share).equals(addElements(participantOf(session, id).commitmentShare, weightedKey));
}

/** Each takes an inversion. They are public, and few: every identifier is that of one of at most ten cosigners. */
const lambdas = new Map<string, Scalar>();

/** lambda × challenge. */
function weightedChallenge({ participants, challenge }: Session, id: number): Scalar {
  const ids = participants.map((participant) => participant.id);
  const key = `${id} among ${ids}`;
  const lambda = lambdas.get(key) ?? interpolatingValue(ids, id);
  lambdas.set(key, lambda);
  return times(lambda, challenge);
}

function participantOf({ participants }: Session, id: number): Participant {
  const participant = participants.find((candidate) => candidate.id === id);
  if (!participant) throw new Error(`the commitments have none of participant ${id}`);
  return participant;
}
