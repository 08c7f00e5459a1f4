// PrivValidatorAPI, the relay for bridges, and the health service, for clients that have passed mutual TLS.
import { once } from "node:events";
import { performServerHandshake, type ServerHttp2Session } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { type Decoder, decode } from "../../common/decode.js";
import { type Encoder, encode } from "../../common/encode.js";
import type { Log } from "../../common/log.js";
import { printable } from "../../common/text.js";
import { Throttle } from "../../common/throttle.js";
import type { HostPort } from "../../config/address.js";
import { HealthService } from "../../gen/grpc/health/v1/health.js";
import { ExchangeRequest, ExchangeResponse, RelayService } from "../../gen/pawl/v1/relay.js";
import { PrivValidatorAPIService as Privval } from "../../gen/tendermint/privval/service.js";
import * as wire from "../../gen/tendermint/privval/types.js";
import type { Privval as Signer } from "../../protocols/tendermint/privval.js";
import { answer, answerProposal, answerVote, decodeRequest } from "../../protocols/tendermint/replies.js";
import { isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import { type Allowance, Call } from "./call.js";
import { Health } from "./health.js";
import { CODES, toStatus } from "./status.js";
import { type Client, TlsListener, type TlsSettings } from "./tls-listener.js";

const SETTINGS = { maxConcurrentStreams: 128, initialWindowSize: 1 << 20 };
const BYTES_IN_FLIGHT = 4 * MAX_REQUEST_BYTES;
/** For one certificate name, beside two for each of its validators. */
const SPARE_CONNECTIONS = 64;
const SHUTDOWN_GRACE_MS = 5_000;

export interface Directory {
  /** The validators that a certificate's name may call, by chain ID. */
  signersOf(client: string): ReadonlyMap<string, Signer> | undefined;
  readonly stateFingerprint: string;
}

type Method = (name: string, request: Buffer) => Promise<Uint8Array | Refusal>;

export class GrpcServer {
  readonly tls: TlsListener;
  readonly #throttle: Throttle;
  readonly #health = new Health();
  readonly #sessions = new Set<ServerHttp2Session>();
  readonly #allowances = new Map<string, Allowance>();
  /** Clients that came before `serve`. */
  #early: Client[] | undefined = [];
  readonly #methods = new Map<string | undefined, Method>([
    [
      Privval.getPubKey.path,
      this.#method(wire.PubKeyRequest, wire.PubKeyResponse, (signer, { chainId }, caller) =>
        signer.publicKey(chainId, caller),
      ),
    ],
    [Privval.signVote.path, this.#method(wire.SignVoteRequest, wire.SignedVoteResponse, answerVote)],
    [Privval.signProposal.path, this.#method(wire.SignProposalRequest, wire.SignedProposalResponse, answerProposal)],
    [RelayService.exchange.path, this.#method(ExchangeRequest, ExchangeResponse, this.#exchange.bind(this))],
  ]);

  constructor(
    readonly address: HostPort,
    settings: TlsSettings,
    private readonly directory: Directory,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
    this.tls = new TlsListener(settings, (client) => this.#accept(client), log, this.#throttle);
  }

  /** Takes the port. Calls wait until `serve`, so that a node is not refused by a daemon that is still starting. */
  listen(): Promise<void> {
    return this.tls.listen(this.address);
  }

  serve(settings: TlsSettings): void {
    this.tls.update(settings);
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const client of early) if (!client.socket.destroyed) this.#accept(client);
  }

  /** Lets the calls in flight finish. */
  async close(): Promise<void> {
    this.tls.close();
    this.#health.close();
    const closed = Promise.allSettled([...this.#sessions].map((session) => once(session, "close")));
    for (const session of this.#sessions) session.close();
    await Promise.race([closed, sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false })]);
    for (const { socket } of this.tls.clients) socket.destroy();
    this.#throttle.flush();
  }

  #accept(client: Client): void {
    if (this.#early) return void this.#early.push(client);
    const namesakes = this.tls.clients.filter(({ name, socket }) => name === client.name && !socket.destroyed);
    const allowed = SPARE_CONNECTIONS + 2 * (this.directory.signersOf(client.name)?.size ?? 0);
    // The oldest goes, so that no client can use up the connections of the others, or lock itself out.
    if (namesakes.length > allowed) namesakes[0]?.socket.destroy();
    if (client.socket.destroyed) return;

    const session = performServerHandshake(client.socket, { settings: SETTINGS });
    session.setLocalWindowSize(SETTINGS.initialWindowSize);
    this.#sessions.add(session);
    session
      .on("stream", (stream, headers) => this.#route(new Call(stream), headers[":path"], client))
      .on("error", () => session.destroy())
      .on("close", () => this.#sessions.delete(session));
  }

  #route(call: Call, path: string | undefined, { name, expires, socket }: Client): void {
    if (socket.destroyed) return;
    const method = this.#methods.get(path);
    const forbid = (reason: string): void => call.fail(toStatus(this.#refused(refuse("forbidden", reason), name)));
    if (expires < Date.now()) forbid("the certificate has expired");
    else if (path === HealthService.check.path) this.#health.serve(call, false);
    else if (path === HealthService.watch.path) this.#health.serve(call, true);
    else if (!method) call.fail({ code: CODES.unimplemented, details: "no such method" });
    else if (!this.directory.signersOf(name)) forbid(`no validator lists "${printable(name)}" among its clients`);
    else {
      const allowance = this.#allowances.get(name) ?? { bytes: BYTES_IN_FLIGHT };
      this.#allowances.set(name, allowance);
      call.receive(allowance, async (request) => {
        const result = await method(name, request);
        if (isRefusal(result)) call.fail(toStatus(result));
        else call.send(result);
      });
    }
  }

  #method<In extends { chainId: string }, Out extends object>(
    input: Decoder<In>,
    output: Encoder<Out>,
    work: (signer: Signer, request: In, caller: Caller) => Out | Refusal | Promise<Out | Refusal>,
  ): Method {
    return async (name, bytes) => {
      const request = decode(input, bytes);
      if (!request) return this.#refused(refuse("invalid", "the request cannot be decoded"), name);
      const { chainId } = request;
      const signers = this.directory.signersOf(name);
      const signer = chainId === "" && signers?.size === 1 ? [...signers.values()][0] : signers?.get(chainId);
      if (!signer) {
        const reason = `no validator of chain "${printable(chainId)}" lists "${printable(name)}" among its clients`;
        return this.#refused(refuse("forbidden", reason), name);
      }
      const result = await work(signer, request, { name: `grpc:${name}` });
      return isRefusal(result) ? result : encode(output, result, false);
    };
  }

  async #exchange(signer: Signer, request: ExchangeRequest, caller: Caller): Promise<ExchangeResponse | Refusal> {
    const { stateFingerprint } = this.directory;
    if (request.stateFingerprint && request.stateFingerprint !== stateFingerprint) {
      const reason = "this signer does not share its sign state with the one that the bridge used before";
      return refuse("unavailable", `${reason}; use one etcd store for all, then restart the bridge`);
    }
    const sum = await answer(signer, decodeRequest(request.message), caller);
    return isRefusal(sum) ? sum : { message: encode(wire.Message, { sum }, false), stateFingerprint };
  }

  /** For a refusal that no validator gets to log. */
  #refused(refusal: Refusal, name: string): Refusal {
    const { code, reason } = refusal;
    if (this.#throttle.allows("refused callers"))
      this.log.warn({ caller: `grpc:${printable(name)}`, code, reason }, "refused");
    return refusal;
  }
}
