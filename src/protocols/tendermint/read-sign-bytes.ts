// Sign bytes, read back.
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { CanonicalProposal, CanonicalVote } from "../../gen/tendermint/types/canonical.js";
import type { Signable } from "./messages.js";
import { MAX_ROUND, PRECOMMIT, PREVOTE, PROPOSAL } from "./rules.js";

/** The vote or proposal that `signBytes` stands for, if any. */
export function readSignBytes(signBytes: Uint8Array): (Signable & { readonly chainId: string }) | undefined {
  try {
    const body = bodyOf(signBytes);
    if (body?.[0] !== 0x08) return undefined;
    if (body[1] === PROPOSAL) {
      const proposal = CanonicalProposal.decode(body);
      if (proposal.type !== PROPOSAL || !isInRange(proposal)) return undefined;
      return { ...proposal, round: Number(proposal.round), polRound: Number(proposal.polRound) };
    }
    const vote = CanonicalVote.decode(body);
    const isVote = vote.type === PREVOTE || vote.type === PRECOMMIT;
    return isVote && isInRange(vote) ? { ...vote, round: Number(vote.round) } : undefined;
  } catch {
    return undefined;
  }
}

/** The encoding has room for positions that no node has, and that the ledger could not store. */
const isInRange = ({ height, round }: CanonicalVote): boolean => height >= 0n && round >= 0n && round <= MAX_ROUND;

/** The field tags of a vote, a proposal and an extension. Any field may be absent. 0x21 is Amino's pol_round. */
const LAYOUTS = [
  [0x08, 0x11, 0x19, 0x22, 0x2a, 0x32],
  [0x08, 0x11, 0x19, 0x20, 0x21, 0x2a, 0x32, 0x3a],
  [0x0a, 0x11, 0x19, 0x22],
];

/** True for the sign bytes of every vote, proposal and extension, of any chain. It goes by shape, not by content. */
export function looksLikeSignBytes(bytes: Uint8Array): boolean {
  return LAYOUTS.some((tags) => {
    try {
      const body = bodyOf(bytes);
      if (!body) return false;
      const reader = new BinaryReader(body);
      for (const tag of tags) if (body[reader.pos] === tag) reader.skip(reader.uint32() & 7);
      return reader.pos === body.length;
    } catch {
      return false;
    }
  });
}

function bodyOf(bytes: Uint8Array): Uint8Array | undefined {
  const reader = new BinaryReader(bytes);
  const body = reader.bytes();
  return reader.pos === bytes.length ? body : undefined;
}
