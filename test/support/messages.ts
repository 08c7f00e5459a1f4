// Requests for tests, and a verifier that shares no code with the signer's key.
import { ed25519 } from "@noble/curves/ed25519.js";
import { Proposal, Vote } from "../../src/gen/tendermint/types/types.js";
import { proposalSignBytes, voteSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";

export const CHAIN = "test-1";

export const block = (fill: number) => ({
  hash: Buffer.alloc(32, fill),
  partSetHeader: { total: 1, hash: Buffer.alloc(32, 0x55) },
});
export const A = block(0xaa);
export const B = block(0xbb);
export const NIL = { hash: Buffer.alloc(0), partSetHeader: { total: 0, hash: Buffer.alloc(0) } };

export const time = (nanos: number) => ({ seconds: 1_800_000_000n, nanos });

const fields = (type, height, blockId) => ({ type, height: BigInt(height), round: 0, blockId, timestamp: time(1) });

export const prevote = (height, blockId = A, more = {}) => Vote.fromPartial({ ...fields(1, height, blockId), ...more });
export const precommit = (height, blockId = A, more = {}) =>
  Vote.fromPartial({ ...fields(2, height, blockId), ...more });
export const proposal = (height, blockId = A, more = {}) =>
  Proposal.fromPartial({ ...fields(32, height, blockId), polRound: -1, ...more });

/** A vote or proposal as the `sum` of a socket message. */
export const requestFor = (message, chainId = CHAIN) =>
  "polRound" in message
    ? { $case: "signProposalRequest", value: { proposal: message, chainId } }
    : { $case: "signVoteRequest", value: { vote: message, chainId, skipExtensionSigning: false } };

export const verifies = (publicKey, bytes, signature) => ed25519.verify(signature, bytes, publicKey);

/** Whether `signed` holds the key's signature of `message`, at the timestamp that came with it. */
export function isSignatureOf(publicKey, message, signed, chainId = CHAIN) {
  const build = "polRound" in message ? proposalSignBytes : voteSignBytes;
  return verifies(publicKey, build(chainId, { ...message, timestamp: signed.timestamp }), signed.signature);
}

/** Everything that a key has released. `doubleSigns` lists the positions with two values or two signatures. */
export class History {
  readonly byPosition = new Map();

  add(message, signed) {
    const position = `${message.height}/${message.round}/${message.type}`;
    const value = [message.blockId?.hash ?? [], signed.signature].map((bytes) => Buffer.from(bytes).toString("hex"));
    const seen = this.byPosition.get(position) ?? new Set();
    this.byPosition.set(position, seen.add(`${value} ${message.polRound}`));
  }

  get doubleSigns() {
    return [...this.byPosition].filter(([, values]) => values.size > 1).map(([position]) => position);
  }
}
