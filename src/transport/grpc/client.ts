import type { MethodDefinition, ServiceError } from "@grpc/grpc-js";
import { SignerService } from "../../gen/pawl/v1/signer.js";
import { PrivValidatorAPIService as api } from "../../gen/tendermint/privval/service.js";
import { Proposal as WireProposal, Vote as WireVote } from "../../gen/tendermint/types/types.js";
import { Connection } from "../../net/grpc-connection.js";
import type { Proposal, Timestamp, Vote } from "../../protocols/tendermint/messages.js";
import { PROPOSAL } from "../../protocols/tendermint/rules.js";
import type { RefusalCode } from "../../signer/outcome.js";
import { fromStatus } from "./status.js";

export interface ClientOptions {
  /** HOST:PORT. The server's certificate must name the host. */
  readonly address: string;
  /** The content of ca.crt, client.crt and client.key. */
  readonly ca: string | Buffer;
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  /** For each call; 5,000 by default. */
  readonly timeoutMs?: number;
}

export interface SignedMessage {
  readonly signature: Uint8Array;
  /** The one that the signature covers. For a repeated request, that of the first. */
  readonly timestamp?: Timestamp;
  readonly extensionSignature?: Uint8Array;
  readonly nonRpExtensionSignature?: Uint8Array;
}

/** The signer answered, and said no. Other failures reject with gRPC's own error. */
export class RefusedError extends Error {
  override readonly name = "RefusedError";

  constructor(
    readonly code: RefusalCode,
    readonly reason: string,
  ) {
    super(`${code}: ${reason}`);
  }
}

const unlessEmpty = (bytes: Uint8Array): Uint8Array | undefined => (bytes.length > 0 ? bytes : undefined);

export class PawlClient {
  readonly #connection: Connection;
  readonly #timeoutMs: number;

  constructor({ address, ca, cert, key, timeoutMs = 5_000 }: ClientOptions) {
    if (!ca?.length || !cert?.length || !key?.length) throw new TypeError("PawlClient needs ca, cert and key");
    this.#connection = new Connection(address, { ca: `${ca}`, cert: `${cert}`, key: `${key}` }, "grpc");
    this.#timeoutMs = timeoutMs;
  }

  /** `type` is CometBFT's name for the algorithm, such as "ed25519". */
  async getPubKey(chainId: string): Promise<{ type: string; bytes: Uint8Array }> {
    const { pubKey, pubKeyType, pubKeyBytes } = await this.#call(api.getPubKey, { chainId });
    return { type: pubKeyType, bytes: pubKey?.sum?.value ?? pubKeyBytes };
  }

  async signVote(chainId: string, vote: Vote, { skipExtensionSigning = false } = {}): Promise<SignedMessage> {
    const response = await this.#call(api.signVote, {
      vote: WireVote.fromPartial(vote),
      chainId,
      skipExtensionSigning,
    });
    if (!response.vote) throw new Error("the signer's reply has no vote");
    const { signature, timestamp, extensionSignature, nonRpExtensionSignature } = response.vote;
    return {
      signature,
      timestamp,
      extensionSignature: unlessEmpty(extensionSignature),
      nonRpExtensionSignature: unlessEmpty(nonRpExtensionSignature),
    };
  }

  async signProposal(chainId: string, proposal: Proposal): Promise<SignedMessage> {
    const request = { proposal: WireProposal.fromPartial({ ...proposal, type: PROPOSAL }), chainId };
    const response = await this.#call(api.signProposal, request);
    if (!response.proposal) throw new Error("the signer's reply has no proposal");
    return { signature: response.proposal.signature, timestamp: response.proposal.timestamp };
  }

  /** For BDLS, AlephBFT and Lachesis. `preimage` is the whole message, never its hash. The signature has 64 bytes. */
  async sign(chainId: string, preimage: Uint8Array): Promise<{ signature: Uint8Array }> {
    if (!(preimage instanceof Uint8Array)) throw new TypeError("the preimage must be a Uint8Array or a Buffer");
    const { signature } = await this.#call(SignerService.sign, { chainId, preimage });
    return { signature };
  }

  close(): void {
    this.#connection.close();
  }

  #call<In, Out>(method: MethodDefinition<In, Out>, request: In): Promise<Out> {
    return this.#connection.call(method, request, this.#timeoutMs).catch((error: ServiceError) => {
      const refusal = fromStatus(error);
      throw refusal ? new RefusedError(refusal.code, refusal.reason) : error;
    });
  }
}
