// One call of a client that may make it. grpc-js frames it and keeps its deadline; this decides when it is read.
import type { ServerInterceptingCallInterface as GrpcCall } from "@grpc/grpc-js";
import { messageOf } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Allowance, Reservation } from "./allowance.js";
import type { Call, Method } from "./service.js";
import { OK, type Status, toStatus } from "./status.js";

const ROOM_TIMEOUT_MS = 2_000;
const ARRIVAL_TIMEOUT_MS = 10_000;
const NO_ROOM = refuse("unavailable", "this client has too many bytes in flight");
const NOT_WHOLE = refuse("invalid", "the request did not arrive whole");

export interface Admission {
  readonly names: readonly string[];
  readonly method: Method;
  readonly maxRequestBytes: number;
  readonly allowance: Allowance;
  readonly socket: { readonly destroyed: boolean };
  /** Aborts when the connection is asked to leave. */
  readonly leaving: AbortSignal;
  /** Why the client could not make this call now. */
  objection(): Refusal | undefined;
  refused(refusal: Refusal): Refusal;
  /** The call is over, and so is all work on it. */
  finished(): void;
}

export class BoundedCall implements Call {
  readonly names: readonly string[];
  readonly #reservation: Reservation;
  readonly #endListeners = new Set<() => void>();
  /** What it has of the allowance. */
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #serving = false;
  #ended = false;
  #over = false;

  constructor(
    private readonly call: GrpcCall,
    private readonly admission: Admission,
  ) {
    this.names = admission.names;
    this.#reservation = { bytes: admission.maxRequestBytes, granted: () => this.#read() };
  }

  start(): void {
    const { method, leaving } = this.admission;
    if (method.staysOpen) {
      const endIfIdle = (): void => (this.#serving ? undefined : this.end());
      leaving.addEventListener("abort", endIfIdle);
      this.onEnd(() => leaving.removeEventListener("abort", endIfIdle));
    }
    this.call.start({
      onReceiveMetadata: () => this.#awaitRoom(),
      onReceiveMessage: (request: Buffer) => void this.#serve(request),
      onReceiveHalfClose: () => this.end(method.manyRequests ? OK : toStatus(NOT_WHOLE)),
      // grpc-js calls this however a call ends.
      onCancel: () => this.#close(),
    });
  }

  /** The deadline is read here, since its timer cannot fire while a slow disk holds the event loop. */
  gone(): boolean {
    return this.#over || this.admission.socket.destroyed || Number(this.call.getDeadline()) <= Date.now();
  }

  send(message: Uint8Array): Promise<void> {
    if (this.#over) return Promise.resolve();
    return new Promise((resolve) => {
      this.#endListeners.add(resolve);
      this.call.sendMessage(Buffer.from(message.buffer, message.byteOffset, message.length), () => {
        this.#endListeners.delete(resolve);
        resolve();
      });
    });
  }

  end(status: Status = OK): void {
    this.#ended = true;
    this.call.sendStatus(status);
  }

  onEnd(listener: () => void): void {
    if (this.#over) listener();
    else this.#endListeners.add(listener);
  }

  refused(refusal: Refusal): Refusal {
    return this.admission.refused(refusal);
  }

  #awaitRoom(): void {
    this.#giveUpAfter(ROOM_TIMEOUT_MS, NO_ROOM);
    this.admission.allowance.reserve(this.#reservation);
  }

  #read(): void {
    this.#heldBytes = this.#reservation.bytes;
    if (this.admission.method.staysOpen) clearTimeout(this.#timer);
    else this.#giveUpAfter(ARRIVAL_TIMEOUT_MS, NOT_WHOLE);
    // Not from inside the allowance, whose next grant would wait for this request's work.
    queueMicrotask(() => this.call.startRead());
  }

  async #serve(request: Buffer): Promise<void> {
    if (this.#over || this.#ended) return;
    const { method, leaving } = this.admission;
    // The call may be older than a reload, or than the end of its certificate.
    const objection = method.staysOpen && this.admission.objection();
    if (objection) return this.end(toStatus(this.refused(objection)));
    clearTimeout(this.#timer);
    this.#keepOnly(request.length);
    this.#serving = true;
    try {
      await method.serve(request, this);
    } catch (error) {
      this.end(toStatus(this.refused(refuse("unavailable", printable(messageOf(error), 300)))));
    }
    this.#serving = false;
    this.#keepOnly(0);
    if (this.#over) this.admission.finished();
    else if (this.#ended) return;
    else if (method.staysOpen && leaving.aborted) this.end();
    else if (method.manyRequests) this.#awaitRoom();
  }

  #close(): void {
    if (this.#over) return;
    this.#over = true;
    clearTimeout(this.#timer);
    this.admission.allowance.withdraw(this.#reservation);
    for (const listener of this.#endListeners) listener();
    // A request that is being served stays in memory, whether or not its caller still waits.
    if (this.#serving) return;
    this.#keepOnly(0);
    this.admission.finished();
  }

  #keepOnly(bytes: number): void {
    const spare = this.#heldBytes - bytes;
    this.#heldBytes = bytes;
    this.admission.allowance.release(spare);
  }

  #giveUpAfter(ms: number, refusal: Refusal): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.end(toStatus(this.refused(refusal)));
      // A client that reads nothing would keep the status from leaving, and with it the call from ending.
      this.#close();
    }, ms);
  }
}
