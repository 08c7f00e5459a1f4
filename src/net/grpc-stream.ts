// A gRPC call that stays open, and carries one request and its reply at a time. That takes a fraction of the work of a
// new call. The server's side is `streamed` in transport/grpc/service.ts.
import { type Client, type ClientDuplexStream, type StatusObject, status } from "@grpc/grpc-js";

interface Waiter {
  resolve(reply: Buffer | undefined): void;
  reject(error: Error): void;
}

const asBytes = (bytes: Buffer): Buffer => bytes;

export class RequestStream {
  readonly #call: ClientDuplexStream<Buffer, Buffer>;
  #waiter: Waiter | undefined;
  #open = true;

  constructor(client: Client, path: string) {
    this.#call = client.makeBidiStreamRequest(path, asBytes, asBytes);
    this.#call.on("data", (reply: Buffer) => (this.#waiter ? this.#waiter.resolve(reply) : this.#cancel()));
    // The status tells the same.
    this.#call.on("error", () => {});
    this.#call.on("status", ({ code, details }: StatusObject) => {
      this.#open = false;
      if (code !== status.OK) this.#fail(code, details);
    });
    this.#call.on("end", () => this.#waiter?.resolve(undefined));
  }

  get open(): boolean {
    return this.#open;
  }

  get busy(): boolean {
    return this.#waiter !== undefined;
  }

  /** Only while it is open and not busy. Undefined if the server ended the call without reading the request. */
  async ask(request: Buffer, timeoutMs: number): Promise<Buffer | undefined> {
    const timer = setTimeout(() => {
      this.#fail(status.DEADLINE_EXCEEDED, `no answer within ${timeoutMs} ms`);
      this.#cancel();
    }, timeoutMs);
    try {
      return await new Promise((resolve, reject) => {
        this.#waiter = { resolve, reject };
        this.#call.write(request);
      });
    } finally {
      this.#waiter = undefined;
      clearTimeout(timer);
    }
  }

  /** A request in flight is still answered. */
  close(): void {
    if (!this.busy) this.#cancel();
    else this.#call.end();
    this.#open = false;
  }

  #fail(code: status, details: string): void {
    this.#waiter?.reject(Object.assign(new Error(details), { code, details }));
  }

  #cancel(): void {
    this.#open = false;
    this.#call.cancel();
  }
}
