// From a node's request to the bytes to sign and their claim. A node never chooses the bytes of a vote or a proposal.
import { printable } from "../../common/text.js";
import type { SignBytesRequest, SignProposalRequest, SignVoteRequest } from "../../gen/tendermint/privval/types.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Request, Task } from "../../signer/task.js";
import { blockOf, claimOf, type Signable, typeNameOf } from "./messages.js";
import { looksLikeSignBytes } from "./read-sign-bytes.js";
import type { Dialect } from "./rules.js";
import { celestiaRawSignBytes, proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "./sign-bytes.js";
import { proposalFault, takesExtension, voteFault } from "./validate.js";

export interface Policy {
  readonly chain_id: string;
  readonly dialect: Dialect;
  readonly allow_sign_bytes: boolean;
}

/** A request that gets no turn, with as much of it as could be understood. */
export interface Rejected {
  readonly request: Request;
  readonly refusal: Refusal;
}

const CONSENSUS_BYTES = refuse("forbidden", "these are the sign bytes of a vote, a proposal or an extension");

export function checkChain(chainId: string, { chain_id: served }: Policy): Refusal | undefined {
  if (chainId === served) return undefined;
  return refuse("forbidden", `asked for chain "${printable(chainId)}", but this connection serves "${served}"`);
}

const describe = (message: Signable): Request => ({
  type: typeNameOf(message),
  claim: claimOf(message),
  details: () => ({ block: blockOf(message) }),
});

/** The wrong chain is the more useful news, so it comes first. */
const malformed = (type: string, wrongChain: Refusal | undefined, fault = `the request has no ${type}`): Rejected => ({
  request: { type },
  refusal: wrongChain ?? refuse("invalid", fault),
});

export function voteTask({ vote, chainId, skipExtensionSigning }: SignVoteRequest, policy: Policy): Task | Rejected {
  const [wrongChain, fault] = [checkChain(chainId, policy), vote && voteFault(vote)];
  if (!vote || fault) return malformed("vote", wrongChain, fault);
  const request = describe(vote);
  if (wrongChain) return { request, refusal: wrongChain };

  // The application may give other extension bytes each time, and they carry no double-sign risk.
  const companions: Uint8Array[] = [];
  if (takesExtension(vote) && !skipExtensionSigning) {
    companions.push(voteExtensionSignBytes(chainId, vote));
    if (policy.dialect === "cometbft-v2") {
      if (looksLikeSignBytes(vote.nonRpExtension)) return { request, refusal: CONSENSUS_BYTES };
      companions.push(vote.nonRpExtension);
    }
  }
  // A spread would take longer than all the rest of this function.
  const { type, claim, details } = request;
  return { type, claim, details, bytes: voteSignBytes(chainId, vote, policy.dialect), companions };
}

export function proposalTask({ proposal, chainId }: SignProposalRequest, policy: Policy): Task | Rejected {
  const [wrongChain, fault] = [checkChain(chainId, policy), proposal && proposalFault(proposal)];
  if (!proposal || fault) return malformed("proposal", wrongChain, fault);
  const request = describe(proposal);
  return wrongChain ? { request, refusal: wrongChain } : { ...request, bytes: proposalSignBytes(chainId, proposal) };
}

/** Caller-chosen bytes, which make no claim. The config, never the request, decides which of the two kinds this is. */
export function bytesTask(request: SignBytesRequest, policy: Policy): Task | Rejected {
  const bytes = policy.dialect === "celestia" ? celestiaBytes(request, policy) : plainBytes(request, policy);
  return bytes instanceof Uint8Array ? { type: "bytes", bytes } : { request: { type: "bytes" }, refusal: bytes };
}

function celestiaBytes({ value, rawBytes, uniqueId }: SignBytesRequest, policy: Policy): Uint8Array | Refusal {
  const wrongChain = checkChain(Buffer.from(value).toString(), policy);
  if (wrongChain) return wrongChain;
  if (!rawBytes.length || !uniqueId) return refuse("invalid", "raw_bytes and unique_id must not be empty");
  return looksLikeSignBytes(rawBytes) ? CONSENSUS_BYTES : celestiaRawSignBytes(policy.chain_id, uniqueId, rawBytes);
}

function plainBytes({ value, rawBytes, uniqueId }: SignBytesRequest, policy: Policy): Uint8Array | Refusal {
  if (rawBytes.length || uniqueId) return refuse("forbidden", 'SignRawBytes needs dialect = "celestia"');
  if (!policy.allow_sign_bytes) return refuse("forbidden", "SignBytes needs allow_sign_bytes = true");
  return looksLikeSignBytes(value) ? CONSENSUS_BYTES : value;
}
