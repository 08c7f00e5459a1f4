// The bytes that a key signs, exactly as the Go nodes build them.
import { type Encoder, encode } from "../../common/encode.js";
import { SignBytesRequest } from "../../gen/tendermint/privval/types.js";
import { CanonicalProposal, CanonicalVote, CanonicalVoteExtension } from "../../gen/tendermint/types/canonical.js";
import { type BlockId, isNil, type Proposal, type Timestamp, type Vote, ZERO_TIME } from "./messages.js";
import { type Dialect, PROPOSAL } from "./rules.js";

const NO_BYTES = new Uint8Array();

const withLength = <T>(type: Encoder<T>, message: T): Uint8Array => encode(type, message, true);

/** Nil leaves the whole field out. */
const canonical = (block: BlockId | undefined): BlockId | undefined => (isNil(block) ? undefined : block);

/** The timestamp that a vote's signature covers. Berachain signs none. */
export const voteTimestamp = (vote: Vote, dialect: Dialect): Timestamp | undefined =>
  dialect === "berachain" ? undefined : (vote.timestamp ?? ZERO_TIME);

export function voteSignBytes(chainId: string, vote: Vote, dialect: Dialect = "cometbft"): Uint8Array {
  return withLength(CanonicalVote, {
    type: vote.type,
    height: vote.height,
    round: BigInt(vote.round),
    blockId: canonical(vote.blockId),
    timestamp: voteTimestamp(vote, dialect),
    chainId,
  });
}

export function proposalSignBytes(chainId: string, proposal: Proposal): Uint8Array {
  return withLength(CanonicalProposal, {
    type: PROPOSAL,
    height: proposal.height,
    round: BigInt(proposal.round),
    polRound: BigInt(proposal.polRound),
    blockId: canonical(proposal.blockId),
    timestamp: proposal.timestamp ?? ZERO_TIME,
    chainId,
  });
}

export function voteExtensionSignBytes(chainId: string, { extension = NO_BYTES, height, round }: Vote): Uint8Array {
  return withLength(CanonicalVoteExtension, { extension, height, round: BigInt(round), chainId });
}

export function celestiaRawSignBytes(chainId: string, uniqueId: string, rawBytes: Uint8Array): Uint8Array {
  const request = withLength(SignBytesRequest, { value: Buffer.from(chainId), rawBytes, uniqueId });
  return Buffer.concat([Buffer.from("COMET::RAW_BYTES::SIGN"), request]);
}
