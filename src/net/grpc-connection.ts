import { isIP, type Socket } from "node:net";
import { checkServerIdentity } from "node:tls";
import {
  type ChannelCredentials,
  Client,
  connectivityState,
  credentials,
  Metadata,
  type MethodDefinition,
  type VerifyOptions,
} from "@grpc/grpc-js";
import { parseHostPort } from "../config/address.js";
import type { TlsMaterial } from "../tls/files.js";
import { targetByName } from "./grpc-names.js";
import { RequestStream } from "./grpc-stream.js";

/** grpc-js puts no limit on connecting, so a server that fell silent half-way would be lost for good. */
const REDIAL_AFTER_MS = 5_000;
/** Room for a page of the audit trail from etcd, in which each entry has the largest Ethereum transaction. */
const MAX_REPLY_BYTES = 32 << 20;

export interface CallOptions {
  readonly metadata?: Metadata;
  readonly signal?: AbortSignal;
}

/** A gRPC connection that finds a returning server within half a second. Without `tls` it is plaintext. */
export class Connection {
  #client: Client;
  readonly #sockets = new Set<Socket>();
  /** By path. */
  readonly #streams = new Map<string, RequestStream>();
  #waitingSince = performance.now();

  constructor(
    readonly address: string,
    private readonly tls: TlsMaterial | undefined,
    /** The library leaves names to grpc-js, so that it starts no process in its user's program. */
    private readonly namesBy: "pawl" | "grpc" = "pawl",
  ) {
    this.#client = this.#dial();
  }

  get connected(): boolean {
    return this.#isReady(false);
  }

  /** Connects ahead of the next call, and starts over if that is stuck. */
  warm(): void {
    if (this.#isReady(true)) this.#waitingSince = performance.now();
    else if (performance.now() - this.#waitingSince > REDIAL_AFTER_MS) {
      this.close();
      this.#client = this.#dial();
      this.#waitingSince = performance.now();
      this.#isReady(true);
    }
  }

  /** Rejects with gRPC's ServiceError. */
  call<In, Out>(
    { path, requestSerialize, responseDeserialize }: MethodDefinition<In, Out>,
    request: In,
    timeoutMs: number,
    { metadata = new Metadata(), signal }: CallOptions = {},
  ): Promise<Out> {
    const deadline = Date.now() + timeoutMs;
    return new Promise((resolve, reject) => {
      const call = this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        metadata,
        { deadline },
        (error, response) => (error ? reject(error) : resolve(response as Out)),
      );
      signal?.addEventListener("abort", () => call.cancel());
    });
  }

  /**
   * Like `call`, on a call that stays open for the next request. Undefined if the request was not served, and needs a
   * call of its own: it is over `maxBytes`, the last one is still unanswered, or the server is leaving.
   */
  async stream<In, Out>(
    { path, requestSerialize, responseDeserialize }: MethodDefinition<In, Out>,
    request: In,
    timeoutMs: number,
    maxBytes: number,
  ): Promise<Out | undefined> {
    const bytes = requestSerialize(request);
    let stream = this.#streams.get(path);
    if (bytes.length > maxBytes || stream?.busy) return undefined;
    if (!stream?.open) {
      stream = new RequestStream(this.#client, path);
      this.#streams.set(path, stream);
    }
    const reply = await stream.ask(bytes, timeoutMs);
    return reply && responseDeserialize(reply);
  }

  /** Calls in flight finish. */
  close(): void {
    for (const stream of this.#streams.values()) stream.close();
    this.#streams.clear();
    if (!this.#isReady(false)) for (const socket of this.#sockets) socket.destroy(new Error("gave up connecting"));
    this.#client.close();
  }

  #isReady(connect: boolean): boolean {
    return this.#client.getChannel().getConnectivityState(connect) === connectivityState.READY;
  }

  #dial(): Client {
    const { address, tls } = this;
    const host = parseHostPort(address)?.host ?? "";
    // TLS cannot send an IP address as the server's name, and newer Node.js refuses to. Send another; check the address.
    const byAddress = tls !== undefined && isIP(host) !== 0;
    const verify: VerifyOptions = byAddress
      ? { checkServerIdentity: (_, cert) => checkServerIdentity(host, cert) }
      : {};
    const security = tls
      ? credentials.createSsl(Buffer.from(tls.ca), Buffer.from(tls.key), Buffer.from(tls.cert), verify)
      : credentials.createInsecure();
    trackSockets(security, this.#sockets);
    const isName = host !== "" && isIP(host) === 0;
    return new Client(isName && this.namesBy === "pawl" ? targetByName(address) : address, security, {
      ...(byAddress && { "grpc.ssl_target_name_override": "pawl.invalid" }),
      "grpc.max_receive_message_length": MAX_REPLY_BYTES,
      "grpc.initial_reconnect_backoff_ms": 50,
      "grpc.max_reconnect_backoff_ms": 400,
      "grpc.dns_min_time_between_resolutions_ms": 1_000,
      "grpc.keepalive_time_ms": 10_000,
      "grpc.keepalive_timeout_ms": 3_000,
      "grpc.use_local_subchannel_pool": 1,
      "grpc.service_config_disable_resolution": 1,
      "grpc.enable_http_proxy": 0,
      "grpc.enable_channelz": 0,
    });
  }
}

/** grpc-js never closes a socket whose handshake hangs, and only the credentials get to see that socket. */
function trackSockets(security: ChannelCredentials, sockets: Set<Socket>): void {
  const create = security._createSecureConnector.bind(security);
  security._createSecureConnector = (...options) => {
    const connector = create(...options);
    const connect = connector.connect.bind(connector);
    connector.connect = (socket) => {
      sockets.add(socket.on("error", () => {}).once("close", () => sockets.delete(socket)));
      return connect(socket);
    };
    return connector;
  };
}
