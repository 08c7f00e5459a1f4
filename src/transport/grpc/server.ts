// PrivValidatorAPI, the relay for bridges, and the health service.
import type { TLSSocket } from "node:tls";
import { type handleUnaryCall, Server, ServerCredentials } from "@grpc/grpc-js";
import { HealthImplementation } from "grpc-health-check";
import type { HostPort } from "../../config/address.js";
import { type ExchangeRequest, type ExchangeResponse, RelayService } from "../../gen/pawl/v1/relay.js";
import { type PrivValidatorAPIServer, PrivValidatorAPIService } from "../../gen/tendermint/privval/service.js";
import { Message } from "../../gen/tendermint/privval/types.js";
import type { Log } from "../../log.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Signer } from "../../signer/signer.js";
import { printable } from "../../text.js";
import { Throttle } from "../../throttle.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import { answer, answerProposal, answerVote, decodeRequest, isRefusal } from "../replies.js";
import { toStatus } from "./status.js";
import { TlsListener, type TlsSettings } from "./tls-listener.js";

const MAX_STREAMS_PER_CONNECTION = 128;
/** A health watcher never ends its call, so shutting down cannot wait for every call. */
const SHUTDOWN_GRACE_MS = 5_000;
const SERVICES = ["", "tendermint.privval.PrivValidatorAPI", "pawl.v1.Relay"];

export interface Directory {
  /** The validators that a certificate's name may call, by chain ID. */
  signersOf(client: string): ReadonlyMap<string, Signer> | undefined;
  readonly stateFingerprint: string;
}

type Work<In, Out> = (signer: Signer, request: In, caller: string) => Out | Refusal | Promise<Out | Refusal>;

export class GrpcServer {
  readonly tls: TlsListener;
  readonly #throttle: Throttle;
  readonly #health = new HealthImplementation(Object.fromEntries(SERVICES.map((name) => [name, "SERVING"])));
  readonly #server = new Server({
    "grpc.max_receive_message_length": MAX_REQUEST_BYTES,
    "grpc.max_concurrent_streams": MAX_STREAMS_PER_CONNECTION,
    "grpc.enable_channelz": 0,
  });
  // "Insecure" because the server has no port of its own: it gets only sockets that have passed mutual TLS.
  readonly #injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
  readonly #early: TLSSocket[] = [];
  #serving = false;

  constructor(
    readonly address: HostPort,
    settings: TlsSettings,
    private readonly directory: Directory,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
    const privval: PrivValidatorAPIServer = {
      getPubKey: this.#handler((signer, { chainId }, caller) => signer.publicKey(chainId, caller)),
      signVote: this.#handler(answerVote),
      signProposal: this.#handler(answerProposal),
    };
    this.#server.addService(PrivValidatorAPIService, privval);
    this.#server.addService(RelayService, { exchange: this.#handler(this.#exchange.bind(this)) });
    this.#health.addToServer(this.#server);
    const accept = (socket: TLSSocket): void => {
      if (this.#serving) this.#injector.injectConnection(socket);
      else this.#early.push(socket.on("error", () => {}));
    };
    this.tls = new TlsListener(settings, accept, log, this.#throttle);
  }

  /** Takes the port. Calls wait until `serve`, so that a node is not refused by a daemon that is still starting. */
  listen(): Promise<void> {
    return this.tls.listen(this.address);
  }

  serve(settings: TlsSettings): void {
    this.tls.update(settings);
    this.#serving = true;
    for (const socket of this.#early.splice(0)) if (!socket.destroyed) this.#injector.injectConnection(socket);
  }

  /** Lets the calls in flight finish. */
  async close(): Promise<void> {
    for (const name of SERVICES) this.#health.setStatus(name, "NOT_SERVING");
    this.tls.close();
    await new Promise((resolve) => {
      setTimeout(resolve, SHUTDOWN_GRACE_MS).unref();
      this.#server.tryShutdown(resolve);
    });
    this.#server.forceShutdown();
    for (const { socket } of this.tls.clients) socket.destroy();
    this.#throttle.flush();
  }

  #handler<In extends { chainId: string }, Out extends object>(work: Work<In, Out>): handleUnaryCall<In, Out> {
    return async (call, respond) => {
      const { request } = call;
      const name = this.tls.client(call.getPeer())?.name;
      const signers = name === undefined ? undefined : this.directory.signersOf(name);
      const signer =
        request.chainId === "" && signers?.size === 1 ? [...signers.values()][0] : signers?.get(request.chainId);
      const result = signer ? await work(signer, request, `grpc:${name}`) : this.#forbid(name, request.chainId);
      if (isRefusal(result)) respond(toStatus(result));
      else respond(null, result);
    };
  }

  async #exchange(signer: Signer, request: ExchangeRequest, caller: string): Promise<ExchangeResponse | Refusal> {
    const { stateFingerprint } = this.directory;
    if (request.stateFingerprint && request.stateFingerprint !== stateFingerprint) {
      const reason = "this signer does not share its sign state with the one that the bridge used before";
      return this.#refused(
        refuse("unavailable", `${reason}; use one etcd store for all, then restart the bridge`),
        caller,
      );
    }
    const sum = await answer(signer, decodeRequest(request.message), caller);
    return isRefusal(sum) ? sum : { message: Message.encode({ sum }).finish(), stateFingerprint };
  }

  #forbid(name: string | undefined, chainId: string): Refusal {
    if (name === undefined) return this.#refused(refuse("forbidden", "the certificate is no longer valid"), "grpc:");
    const reason = `no validator of chain "${printable(chainId)}" lists "${printable(name)}" among its clients`;
    return this.#refused(refuse("forbidden", reason), `grpc:${printable(name)}`);
  }

  #refused(refusal: Refusal, caller: string): Refusal {
    const { code, reason } = refusal;
    if (this.#throttle.allows("refused callers")) this.log.warn({ caller, code, reason }, "refused");
    return refusal;
  }
}
