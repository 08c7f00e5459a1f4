// The gRPC server: who may connect, who may call what, and how much of the daemon each client gets.
// To serve something more, write a Service (service.ts) and give it to the constructor.
import { type ServerInterceptingCallInterface as GrpcCall, logVerbosity, setLogVerbosity } from "@grpc/grpc-js";
import type { Log } from "../../common/log.js";
import { printable } from "../../common/text.js";
import { Throttle } from "../../common/throttle.js";
import type { HostPort } from "../../config/address.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import { MAX_STREAMED_BYTES } from "../limits.js";
import { Allowance } from "./allowance.js";
import { BoundedCall } from "./call.js";
import { ClientConnection, type Routes } from "./connection.js";
import { Health } from "./health.js";
import { isCompressed, limitRequests } from "./internals.js";
import { reflection } from "./reflection.js";
import type { Method, Service } from "./service.js";
import { toStatus } from "./status.js";
import { type Client, TlsListener, type TlsSettings } from "./tls-listener.js";

/** For one client, with more for each of its validators. */
const CONNECTIONS = { spare: 64, perValidator: 2 };
const CALLS = { spare: 512, perValidator: 4 };
const REDIAL_CHECK_MS = 1_000;

export interface Offer {
  /** Beside health and reflection. */
  readonly services: readonly Service[];
  /** How many validators list this name among their clients. */
  validatorCount(name: string): number;
}

export class GrpcServer {
  readonly tls: TlsListener;
  readonly #throttle: Throttle;
  readonly #health: Health;
  readonly #routes: Routes;
  readonly #connections = new Set<ClientConnection>();
  /** Of the clients that have calls. */
  readonly #allowances = new Map<string, Allowance>();
  #redialTimer: NodeJS.Timeout | undefined;
  /** Clients that came before `serve`. */
  #early: Client[] | undefined = [];

  constructor(
    readonly address: HostPort,
    settings: TlsSettings,
    private readonly offer: Offer,
    private readonly log: Log,
  ) {
    // grpc-js would print a client's malformed headers to the log, unescaped and without limit.
    setLogVerbosity(logVerbosity.NONE);
    this.#throttle = new Throttle(log);
    const names = offer.services.map(({ name }) => name);
    this.#health = new Health(names);
    this.#routes = new Map(
      [...offer.services, this.#health, reflection([...names, this.#health.name])].flatMap((service) =>
        service.methods.map((method) => [method.path, this.#admit.bind(this, service, method)] as const),
      ),
    );
    this.tls = new TlsListener(settings, (client) => this.#accept(client), log, this.#throttle);
  }

  /** Takes the port. Calls wait until `serve`, so that a node is not refused by a daemon that is still starting. */
  listen(): Promise<void> {
    return this.tls.listen(this.address);
  }

  serve(settings: TlsSettings): void {
    this.tls.update(settings);
    this.#redialTimer ??= setInterval(() => this.#retireAgedConnections(), REDIAL_CHECK_MS).unref();
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const client of early) if (!client.socket.destroyed) this.#accept(client);
  }

  /** Lets the calls in flight finish. */
  async close(): Promise<void> {
    clearInterval(this.#redialTimer);
    this.tls.close();
    this.#health.close();
    for (const connection of this.#connections) connection.close();
    await Promise.all([...this.#connections].map(({ closed }) => closed));
    for (const { socket } of this.tls.clients) socket.destroy();
    this.#throttle.flush();
  }

  #accept(client: Client): void {
    if (this.#early) return void this.#early.push(client);
    const name = this.#nameOf(client);
    const namesakes = this.tls.clients.filter((other) => !other.socket.destroyed && this.#nameOf(other) === name);
    // The oldest goes, so that no client can use up the connections of the others, or lock itself out.
    if (namesakes.length > this.#limit(CONNECTIONS, name)) namesakes[0]?.socket.destroy();
    if (client.socket.destroyed) return;

    const connection = new ClientConnection(client, this.#routes);
    this.#connections.add(connection);
    void connection.closed.then(() => this.#connections.delete(connection));
  }

  /** Runs on a call's headers, so a request that is refused here is never read. */
  #admit(service: Service, method: Method, call: GrpcCall, client: Client, leaving: AbortSignal): void {
    const { callers } = service;
    const maxRequestBytes = method.staysOpen ? MAX_STREAMED_BYTES : service.maxRequestBytes;
    const { socket } = client;
    if (socket.destroyed) return;
    const name = this.#nameOf(client);
    const refused = (refusal: Refusal): Refusal => this.#logRefusal(refusal, name);
    const deny = (refusal: Refusal): void => call.sendStatus(toStatus(refused(refusal)));
    const names = callers === "anyone" ? client.names : client.names.filter((one) => callers.has(one));
    const allowance = this.#allowances.get(name) ?? new Allowance();
    const objection = (): Refusal | undefined => objectionTo(client, names, callers);
    const forbidden = objection();

    if (forbidden) deny(forbidden);
    else if (isCompressed(call)) deny(refuse("invalid", "compressed requests are not supported"));
    else if (allowance.calls >= this.#limit(CALLS, name))
      deny(refuse("unavailable", "this client has too many calls in flight"));
    else {
      this.#allowances.set(name, allowance);
      allowance.calls++;
      const finished = (): void => {
        if (--allowance.calls === 0) this.#allowances.delete(name);
      };
      limitRequests(call, maxRequestBytes);
      new BoundedCall(call, {
        names,
        method,
        maxRequestBytes,
        allowance,
        socket,
        leaving,
        objection,
        refused,
        finished,
      }).start();
    }
  }

  /** The name that a client's limits go by: the first that a service lists, so that further names buy it nothing. */
  #nameOf({ names }: Client): string {
    const isListed = (name: string): boolean =>
      this.offer.services.some(({ callers }) => callers !== "anyone" && callers.has(name));
    return names.find(isListed) ?? names[0];
  }

  #limit({ spare, perValidator }: typeof CALLS, name: string): number {
    return spare + perValidator * this.offer.validatorCount(name);
  }

  #retireAgedConnections(): void {
    for (const connection of this.#connections) if (connection.redialAt < Date.now()) connection.close();
  }

  #logRefusal(refusal: Refusal, name: string): Refusal {
    const { code, reason } = refusal;
    if (this.#throttle.allows("refused callers"))
      this.log.warn({ caller: `grpc:${printable(name)}`, code, reason }, "refused");
    return refusal;
  }
}

/** `names` are those that the call goes by. */
function objectionTo(client: Client, names: readonly string[], callers: Service["callers"]): Refusal | undefined {
  if (client.expires < Date.now()) return refuse("forbidden", "the certificate has expired");
  if (callers === "anyone" || (names.length > 0 && names.every((name) => callers.has(name)))) return undefined;
  return refuse("forbidden", callers.whyNot(client.names.join('" or "')));
}
