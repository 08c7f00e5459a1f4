// Serves JSON-RPC on a Unix socket: one request on each line, answered in order. No request ends a connection.
import { createServer, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { explain, networkFault } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import { Throttle } from "../../common/throttle.js";
import type { UnixAddress } from "../../config/address.js";
import type { RpcAnswer, RpcCall } from "../../protocols/ethereum/account.js";
import { isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { MAX_LINE_BYTES } from "../limits.js";
import { readEnvelope, replyLine } from "./envelope.js";
import { linesOf } from "./lines.js";
import { bindSocketFile, type SocketFile } from "./socket-file.js";

const MAX_CONNECTIONS = 64;
const CHECK_MS = 1_000;

/** `line` is the request as it came. */
export type Respond = (call: RpcCall, caller: Caller, line: Buffer) => Promise<RpcAnswer>;

export class Listener {
  /** Why geth cannot connect, if it cannot. */
  lastFault: string | undefined;
  /** Each with its latest request, which settles once the reply is written. */
  readonly #connections = new Map<Socket, Promise<void>>();
  readonly #throttle: Throttle;
  #bound: { server: Server; file: SocketFile } | undefined;
  #binding: Promise<void> | undefined;
  #check: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    readonly address: UnixAddress,
    private readonly respond: Respond,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
  }

  get connected(): boolean {
    return this.#connections.size > 0;
  }

  /** Rejects if it cannot listen now. Until `close`, it then tries again, as it does when the file is removed. */
  listen(): Promise<void> {
    this.#check ??= setInterval(() => this.tryToListen(), CHECK_MS).unref();
    this.#binding ??= this.#bind().finally(() => {
      this.#binding = undefined;
    });
    return this.#binding;
  }

  /** Answers the requests in flight first. */
  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#check);
    await this.#binding?.catch(() => {});
    // The file goes first: once the server is closed, another program may take it for stale, and reuse its inode.
    this.#unbind();
    await Promise.all(this.#connections.values());
    for (const socket of this.#connections.keys()) socket.destroy();
    this.#throttle.flush();
  }

  async #bind(): Promise<void> {
    if (this.#bound?.file.isInPlace()) return;
    this.#unbind();
    const server = createServer({ allowHalfOpen: true }, (socket) => void this.#serve(socket));
    // A failed accept, as when descriptors run out, costs that one connection.
    server.on("error", () => {}).maxConnections = MAX_CONNECTIONS;
    try {
      this.#bound = { server, file: await bindSocketFile(server, this.address.path) };
    } catch (error) {
      this.lastFault = explain(error);
      throw error;
    }
    this.lastFault = undefined;
    this.log.info({ listen: this.address.url }, "listening");
  }

  #unbind(): void {
    this.#bound?.file.remove();
    this.#bound?.server.close();
    this.#bound = undefined;
  }

  /** Like `listen`, but a fault is logged once, and is in `lastFault`. */
  async tryToListen(): Promise<void> {
    const before = this.lastFault;
    await this.listen().catch(
      () => this.lastFault !== before && this.log.error({ reason: this.lastFault }, "cannot listen"),
    );
  }

  async #serve(socket: Socket): Promise<void> {
    const caller: Caller = { name: this.address.url, gone: () => socket.destroyed };
    this.#connections.set(socket, Promise.resolve());
    socket.on("error", () => {}).on("close", () => this.#connections.delete(socket));
    try {
      for await (const line of linesOf(socket.iterator({ destroyOnReturn: false }), MAX_LINE_BYTES)) {
        if (this.#closed || socket.destroyed) break;
        let sent: Promise<unknown> | undefined;
        const answered = this.#answer(line, caller).then((reply) => {
          sent = new Promise((resolve) => socket.write(reply, resolve));
        });
        this.#connections.set(socket, answered);
        await answered;
        // A caller that does not read is not read from, and one with many requests lets the others have a turn.
        await Promise.all([sent, nextTurn()]);
      }
    } catch (error) {
      this.log.debug({ reason: networkFault(error) }, "the connection ended");
    }
    socket.destroy();
  }

  /** Never rejects: geth's calls have no deadline, so each must get a reply. */
  async #answer(line: Buffer, caller: Caller): Promise<string> {
    const { id, call } = readEnvelope(line);
    if (isRefusal(call)) return replyLine(id, this.#logged(call));
    const failed = (error: unknown): Refusal => this.#logged(refuse("unavailable", networkFault(error)));
    return replyLine(id, await this.respond(call, caller, line).catch(failed));
  }

  /** For a refusal that no validator gets to log. */
  #logged(refusal: Refusal): Refusal {
    const { code, reason } = refusal;
    if (this.#throttle.allows("refusals")) this.log.warn({ caller: this.address.url, code, reason }, "refused");
    return refusal;
  }
}
