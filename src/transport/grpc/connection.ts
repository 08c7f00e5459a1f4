// One client's connection, handed to grpc-js once it has passed mutual TLS. Each gets a grpc-js server of its own,
// which is cheap, and is the only way to ask one connection to leave while its calls finish.
import { setMaxListeners } from "node:events";
import {
  type ServerInterceptingCallInterface as GrpcCall,
  Server,
  ServerCredentials,
  ServerInterceptingCall,
} from "@grpc/grpc-js";
import { redialTime } from "../../tls/expiry.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import type { Client } from "./tls-listener.js";

const OPTIONS = {
  "grpc.max_concurrent_streams": 128,
  "grpc.max_receive_message_length": MAX_REQUEST_BYTES,
  "grpc.enable_channelz": 0,
};
const GRACE_MS = 5_000;

/** By path: what takes over a call whose headers have come, and whose request is still unread. */
export type Routes = ReadonlyMap<string, (call: GrpcCall, client: Client, leaving: AbortSignal) => void>;

export class ClientConnection {
  readonly closed: Promise<void>;
  /** When to ask the client to dial again, so that it shows the certificate that it has by then. */
  readonly redialAt: number;
  readonly #sayGoodbye: () => void;
  readonly #leaving = new AbortController();
  #grace: NodeJS.Timeout | undefined;

  constructor(
    readonly client: Client,
    routes: Routes,
  ) {
    this.redialAt = redialTime(client);
    this.closed = new Promise<void>((resolve) => client.socket.once("close", () => resolve())).then(() =>
      clearTimeout(this.#grace),
    );
    const leaving = this.#leaving.signal;
    // One for each call that stays open, and calls are bounded.
    setMaxListeners(0, leaving);
    // Only an interceptor sees a call before it is read. It keeps the call, so the handlers below never run.
    const server = new Server({
      ...OPTIONS,
      interceptors: [
        ({ path }, call) =>
          new ServerInterceptingCall(call, { start: () => routes.get(path)?.(call, client, leaving) }),
      ],
    });
    for (const path of routes.keys()) server.register(path, () => {}, asBytes, asBytes, "unary");
    // "Insecure" only in that the socket is TLS already.
    const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
    injector.injectConnection(client.socket);
    this.#sayGoodbye = injector.destroy;
  }

  /** Takes no new calls, ends the idle ones, and gives those in flight time to finish. */
  close(): void {
    if (this.#grace) return;
    this.#grace = setTimeout(() => this.client.socket.destroy(), GRACE_MS);
    this.#sayGoodbye();
    this.#leaving.abort();
  }
}

const asBytes = (bytes: Buffer): Buffer => bytes;
