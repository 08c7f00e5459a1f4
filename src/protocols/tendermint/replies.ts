// Outcomes as privval messages. Replies never echo extensions or unknown fields: nodes read 10 KiB at most.

import { decode } from "../../common/decode.js";
import {
  Message,
  type SignedProposalResponse,
  type SignedVoteResponse,
  type SignProposalRequest,
  type SignVoteRequest,
} from "../../gen/tendermint/privval/types.js";
import type { Proposal, Vote } from "../../gen/tendermint/types/types.js";
import { describeRefusal, isRefusal, type Refusal, type RefusalCode, refuse } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import type { BlockId } from "./messages.js";
import type { Privval } from "./privval.js";

export type Request = Message["sum"];
export type Reply = NonNullable<Message["sum"]>;

const NO_BYTES = new Uint8Array();
const NIL: BlockId = { hash: NO_BYTES, partSetHeader: { total: 0, hash: NO_BYTES } };
const ADDRESS_BYTES = 20;

/** Nodes only print the number. 2 is what tmkms sends for a double-sign. */
const ERROR_CODES: Record<RefusalCode, number> = {
  stale: 1,
  conflict: 2,
  invalid: 3,
  forbidden: 4,
  halted: 5,
  unavailable: 6,
};

export const decodeRequest = (body: Uint8Array): Request => decode(Message, body)?.sum;

export async function answerVote(
  signer: Privval,
  request: SignVoteRequest,
  caller: Caller,
): Promise<SignedVoteResponse | Refusal> {
  const outcome = await signer.signVote(request, caller);
  if (outcome.kind === "refused") return outcome;
  const { type, height, round, blockId = NIL, validatorAddress, validatorIndex } = request.vote as Vote;
  const vote: Vote = {
    type,
    height,
    round,
    blockId,
    timestamp: outcome.timestamp,
    validatorAddress: validatorAddress.subarray(0, ADDRESS_BYTES),
    validatorIndex,
    signature: outcome.signature,
    extension: NO_BYTES,
    extensionSignature: outcome.extensionSignature ?? NO_BYTES,
    nonRpExtension: NO_BYTES,
    nonRpExtensionSignature: outcome.nonRpExtensionSignature ?? NO_BYTES,
  };
  return { vote, error: undefined };
}

export async function answerProposal(
  signer: Privval,
  request: SignProposalRequest,
  caller: Caller,
): Promise<SignedProposalResponse | Refusal> {
  const outcome = await signer.signProposal(request, caller);
  if (outcome.kind === "refused") return outcome;
  const { timestamp, signature } = outcome;
  return { proposal: { ...(request.proposal as Proposal), timestamp, signature }, error: undefined };
}

/** Answers any request of the socket protocol. */
export async function answer(signer: Privval, request: Request, caller: Caller): Promise<Reply | Refusal> {
  switch (request?.$case) {
    case "signVoteRequest": {
      const value = await answerVote(signer, request.value, caller);
      return isRefusal(value) ? value : { $case: "signedVoteResponse", value };
    }
    case "signProposalRequest": {
      const value = await answerProposal(signer, request.value, caller);
      return isRefusal(value) ? value : { $case: "signedProposalResponse", value };
    }
    case "signBytesRequest": {
      const outcome = await signer.signBytes(request.value, caller);
      if (outcome.kind === "refused") return outcome;
      return { $case: "signBytesResponse", value: { signature: outcome.signature, error: undefined } };
    }
    case "pubKeyRequest": {
      const value = signer.publicKey(request.value.chainId, caller);
      return isRefusal(value) ? value : { $case: "pubKeyResponse", value };
    }
    case "pingRequest":
      return { $case: "pingResponse", value: {} };
    default:
      return refuse("invalid", "this is not a request that Pawl knows");
  }
}

/** A refusal on a socket is a reply of the kind that the node waits for, with its error set. */
export function refusalReply(request: Request, refusal: Refusal): Reply {
  const error = { code: ERROR_CODES[refusal.code], description: describeRefusal(refusal) };
  switch (request?.$case) {
    case "signVoteRequest":
      return { $case: "signedVoteResponse", value: { vote: undefined, error } };
    case "signProposalRequest":
      return { $case: "signedProposalResponse", value: { proposal: undefined, error } };
    case "signBytesRequest":
      return { $case: "signBytesResponse", value: { signature: NO_BYTES, error } };
    default:
      return { $case: "pubKeyResponse", value: { pubKey: undefined, pubKeyBytes: NO_BYTES, pubKeyType: "", error } };
  }
}
