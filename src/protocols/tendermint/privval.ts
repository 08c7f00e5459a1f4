// One validator as a Tendermint node sees it. Every transport calls this.
import type {
  Message,
  PubKeyResponse,
  SignBytesRequest,
  SignProposalRequest,
  SignVoteRequest,
} from "../../gen/tendermint/privval/types.js";
import type { Granted, Outcome, Refusal } from "../../signer/outcome.js";
import type { Signer } from "../../signer/signer.js";
import type { Caller, Task } from "../../signer/task.js";
import { type Timestamp, ZERO_TIME } from "./messages.js";
import { readSignBytes } from "./read-sign-bytes.js";
import { voteTimestamp } from "./sign-bytes.js";
import { bytesTask, checkChain, type Policy, proposalTask, type Rejected, voteTask } from "./tasks.js";

export interface SignedMessage extends Granted {
  readonly signature: Uint8Array;
  /** The one that the signature covers: for a repeat, that of the first request. */
  readonly timestamp?: Timestamp;
  readonly extensionSignature?: Uint8Array;
  readonly nonRpExtensionSignature?: Uint8Array;
}

/** A Signer; or a cosigners' coordinator, which passes `asked` on, since each cosigner builds the bytes for itself. */
export interface Signs extends Pick<Signer, "refused"> {
  sign(task: Task, caller: Caller, asked?: Message["sum"]): Promise<Outcome>;
}

export class Privval {
  /** `policy` is asked anew for each request, since a reload may change it. */
  constructor(
    private readonly signer: Signs,
    private readonly policy: () => Policy,
    private readonly publicKeyResponse: PubKeyResponse,
  ) {}

  /** Touches neither the key nor the store, and waits for nothing: a node asks for it before it opens its RPC. */
  publicKey(chainId: string, caller: Caller): PubKeyResponse | Refusal {
    const wrongChain = checkChain(chainId, this.policy());
    return wrongChain ? this.signer.refused({ type: "public key" }, caller, wrongChain) : this.publicKeyResponse;
  }

  async signVote(request: SignVoteRequest, caller: Caller): Promise<SignedMessage | Refusal> {
    const policy = this.policy();
    const outcome = await this.#sign(voteTask(request, policy), caller, { $case: "signVoteRequest", value: request });
    return signedMessage(outcome, request.vote && voteTimestamp(request.vote, policy.dialect));
  }

  async signProposal(request: SignProposalRequest, caller: Caller): Promise<SignedMessage | Refusal> {
    const asked = { $case: "signProposalRequest", value: request } as const;
    const outcome = await this.#sign(proposalTask(request, this.policy()), caller, asked);
    return signedMessage(outcome, request.proposal?.timestamp ?? ZERO_TIME);
  }

  async signBytes(request: SignBytesRequest, caller: Caller): Promise<SignedMessage | Refusal> {
    const asked = { $case: "signBytesRequest", value: request } as const;
    return signedMessage(await this.#sign(bytesTask(request, this.policy()), caller, asked), undefined);
  }

  #sign(task: Task | Rejected, caller: Caller, asked: Message["sum"]): Promise<Outcome> | Refusal {
    if ("refusal" in task) return this.signer.refused(task.request, caller, task.refusal);
    return this.signer.sign(task, caller, asked);
  }
}

function signedMessage(outcome: Outcome, asked: Timestamp | undefined): SignedMessage | Refusal {
  if (outcome.kind === "refused") return outcome;
  const { kind, bytes, signature, companions } = outcome;
  const timestamp = kind === "repeated" ? readSignBytes(bytes)?.timestamp : asked;
  return { kind, signature, timestamp, extensionSignature: companions[0], nonRpExtensionSignature: companions[1] };
}
