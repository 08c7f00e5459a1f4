import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { Client, credentials, type MethodDefinition, type VerifyOptions } from "@grpc/grpc-js";
import { parseHostPort } from "./config/address.js";
import type { TlsMaterial } from "./tls/files.js";

/** A gRPC connection that finds a returning server within half a second. Without `tls` it is plaintext. */
export class Connection {
  readonly #client: Client;

  constructor(
    readonly address: string,
    tls: TlsMaterial | undefined,
  ) {
    const host = parseHostPort(address)?.host ?? "";
    // TLS cannot send an IP address as the server's name, and newer Node.js refuses to. Send another; check the address.
    const byAddress = tls !== undefined && isIP(host) !== 0;
    const verify: VerifyOptions = byAddress
      ? { checkServerIdentity: (_, cert) => checkServerIdentity(host, cert) }
      : {};
    const security = tls
      ? credentials.createSsl(Buffer.from(tls.ca), Buffer.from(tls.key), Buffer.from(tls.cert), verify)
      : credentials.createInsecure();
    this.#client = new Client(address, security, {
      ...(byAddress && { "grpc.ssl_target_name_override": "pawl.invalid" }),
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

  /** Connects ahead of the next call. */
  warm(): void {
    this.#client.getChannel().getConnectivityState(true);
  }

  /** Rejects with gRPC's ServiceError. */
  call<In, Out>(method: MethodDefinition<In, Out>, request: In, timeoutMs: number): Promise<Out> {
    const { path, requestSerialize, responseDeserialize } = method;
    const deadline = Date.now() + timeoutMs;
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        { deadline },
        (error, response) => (error ? reject(error) : resolve(response as Out)),
      );
    });
  }

  close(): void {
    this.#client.close();
  }
}
