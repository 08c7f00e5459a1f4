// Another cosigner of one validator, over mutual-TLS gRPC. No call rejects: a fault is a refusal that may pass.
import type { MethodDefinition, ServiceError } from "@grpc/grpc-js";
import { printable } from "../common/text.js";
import { formatHostPort } from "../config/address.js";
import type { ThresholdConfig } from "../config/config.js";
import {
  type AccountResponse,
  CosignerService as api,
  type CommitmentList,
  type CommitResponse,
  type DescribeResponse,
  type SharesResponse,
} from "../gen/pawl/v1/cosigner.js";
import { Connection } from "../net/grpc-connection.js";
import type { Request as Asked } from "../protocols/tendermint/replies.js";
import { isRefusal, type Refusal, refuse } from "../signer/outcome.js";
import type { TlsMaterial } from "../tls/files.js";
import { fromStatus } from "../transport/grpc/status.js";
import { MAX_STREAMED_BYTES } from "../transport/limits.js";

/** No signature waits for this, unless it cannot be made without that peer. */
const CALL_TIMEOUT_MS = 3_000;

export class Peer {
  readonly connection: Connection;

  constructor(
    readonly id: number,
    address: string,
    tls: TlsMaterial,
    private readonly validator: string,
  ) {
    this.connection = new Connection(address, tls);
  }

  commit(asked: Asked): Promise<CommitResponse | Refusal> {
    return this.#round(api.commitStream, api.commit, { validator: this.validator, request: { sum: asked } });
  }

  sign(ticket: string, lists: CommitmentList[]): Promise<SharesResponse | Refusal> {
    return this.#round(api.signStream, api.sign, { validator: this.validator, ticket, lists });
  }

  /** One cosigner that is listed under two addresses must not count twice. */
  async describe(): Promise<DescribeResponse | Refusal> {
    const reply = await this.#call(api.describe, { validator: this.validator });
    if (isRefusal(reply) || reply.id === this.id) return reply;
    return refuse("invalid", `cosigner ${reply.id} answers there; check the order of threshold.cosigners`);
  }

  /** Denials are counted towards a halt, so one stands only once it is known whose it is. */
  async account(signBytes: Uint8Array): Promise<AccountResponse | Refusal> {
    const reply = await this.#call(api.account, { validator: this.validator, signBytes });
    if (isRefusal(reply) || reply.accounted) return reply;
    const identity = await this.describe();
    return isRefusal(identity) ? identity : reply;
  }

  #call<In, Out>(method: MethodDefinition<In, Out>, request: In): Promise<Out | Refusal> {
    return this.connection.call(method, request, CALL_TIMEOUT_MS).catch(refusalFor);
  }

  /** On the open stream if it can take the request, since a new call costs more than the round's arithmetic. */
  async #round<In, Out>(
    streamed: MethodDefinition<In, Out>,
    unary: MethodDefinition<In, Out>,
    request: In,
  ): Promise<Out | Refusal> {
    const reply = await this.connection
      .stream(streamed, request, CALL_TIMEOUT_MS, MAX_STREAMED_BYTES)
      .catch(refusalFor);
    return reply ?? this.#call(unary, request);
  }
}

function refusalFor(error: ServiceError): Refusal {
  const details = printable(error.details ?? error.message, 300);
  return fromStatus({ code: error.code, details }) ?? refuse("unavailable", details);
}

/** All the cosigners but this one. */
export const peersOf = ({ id, cosigners }: ThresholdConfig, tls: TlsMaterial, validator: string): Peer[] =>
  cosigners.flatMap((address, index) =>
    index + 1 === id ? [] : [new Peer(index + 1, formatHostPort(address), tls, validator)],
  );

export function closePeers(peers: readonly Peer[]): void {
  for (const { connection } of peers) connection.close();
}
