// Each function says what is wrong with a request, or nothing. The rules are those of CometBFT's ValidateBasic.
import { type BlockId, isNil, type Signable, type Vote, ZERO_TIME } from "./messages.js";
import { MAX_EXTENSION_BYTES, PRECOMMIT, PREVOTE, PROPOSAL } from "./rules.js";

const LAST_SECOND_OF_9999 = 253_402_300_799n;

export function voteFault(vote: Vote): string | undefined {
  if (vote.type !== PREVOTE && vote.type !== PRECOMMIT) return `${vote.type} is not a vote type`;
  if (!isNil(vote.blockId) && !isComplete(vote.blockId)) return "the block ID is neither nil nor complete";
  const extensionBytes = (vote.extension?.length ?? 0) + (vote.nonRpExtension?.length ?? 0);
  if (extensionBytes > 0 && !takesExtension(vote)) return "only a precommit for a block may carry an extension";
  if (extensionBytes > MAX_EXTENSION_BYTES) return `the extension is over ${MAX_EXTENSION_BYTES} bytes`;
  return commonFault(vote);
}

export function proposalFault(proposal: Signable & { readonly polRound: number }): string | undefined {
  if (proposal.type !== PROPOSAL) return `${proposal.type} is not the proposal type`;
  if (!isComplete(proposal.blockId)) return "the block ID is not complete";
  if (proposal.polRound < -1) return `pol_round ${proposal.polRound} is below -1`;
  return commonFault(proposal);
}

/** An extension signature on any other vote stops the node's consensus, as does a missing one here. */
export const takesExtension = (vote: Vote): boolean => vote.type === PRECOMMIT && !isNil(vote.blockId);

function commonFault({ height, round, timestamp = ZERO_TIME }: Signable): string | undefined {
  if (height < 1n) return `height ${height} is below 1`;
  if (round < 0) return `round ${round} is negative`;
  const { seconds, nanos } = timestamp;
  const inRange = seconds >= ZERO_TIME.seconds && seconds <= LAST_SECOND_OF_9999 && nanos >= 0 && nanos < 1e9;
  return inRange ? undefined : "the timestamp is not a time in the years 1 to 9999";
}

const isComplete = (block: BlockId | undefined): boolean =>
  block?.hash.length === 32 && block.partSetHeader?.hash.length === 32 && block.partSetHeader.total > 0;
