// A precommit by the validator's key, as a commit shows it, and what the signer must know to judge it.
import { toBase64 } from "../common/text.js";
import type { Claim } from "../guard/guard.js";
import type { PublicKey } from "../keys/key.js";
import { verify } from "../keys/public-key.js";
import type { Trail } from "../ledger/trail.js";
import { blockOf, claimOf, formatPosition, type Vote } from "../protocols/tendermint/messages.js";
import type { Dialect } from "../protocols/tendermint/rules.js";
import { voteSignBytes } from "../protocols/tendermint/sign-bytes.js";
import type { Commit } from "./replies.js";

/** Whose precommits to look for, and where. */
export interface Voter {
  readonly chainId: string;
  readonly publicKey: PublicKey;
  readonly dialect: Dialect;
}

export interface Precommit {
  readonly vote: Vote;
  readonly claim: Claim;
  readonly signBytes: Uint8Array;
  readonly signature: Uint8Array;
}

/** False only for a precommit that this signer cannot have released. Rejects if it cannot tell. */
export type IsAccountedFor = (precommit: Precommit) => Promise<boolean>;

/** Not yet verified. */
export function precommitIn({ precommit }: Commit, { chainId, dialect }: Voter): Precommit | undefined {
  if (!precommit) return undefined;
  return { ...precommit, claim: claimOf(precommit.vote), signBytes: voteSignBytes(chainId, precommit.vote, dialect) };
}

export async function requireGenuine({ vote, signBytes, signature }: Precommit, { publicKey }: Voter): Promise<void> {
  if (await verify(publicKey, signBytes, signature)) return;
  throw new Error(`its commit of ${vote.height} has a false signature by this key`);
}

export const describePrecommit = ({ claim, vote, signature }: Precommit): string =>
  `${formatPosition(claim.position)} for ${blockOf(vote)}, signature ${toBase64(signature).slice(0, 88)}`;

/**
 * By sign bytes, not by signature: anyone can turn an ECDSA signature into a second one. An entry that was recorded
 * before its signature existed has only the value to go by.
 */
export const accountedForBy =
  (trail: Trail): IsAccountedFor =>
  ({ claim, signBytes }) =>
    trail.accountsFor(claim.position, (entry) =>
      entry.signBytes ? entry.signBytes === toBase64(signBytes) : entry.claim?.value === claim.value,
    );
