// One gRPC call on an HTTP/2 stream. grpc-js's server reads a whole request before its caller can be checked, and
// cannot bound what one client holds in memory, so the framing is done here: a flag byte, a length, the message.
import type { ServerHttp2Stream } from "node:http2";
import { type Refusal, refuse } from "../../signer/outcome.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import { ByteQueue } from "../socket/byte-queue.js";
import { type Status, toStatus } from "./status.js";

const HEADER_BYTES = 5;
const HEADERS = { ":status": 200, "content-type": "application/grpc+proto" };
const OK = { "grpc-status": "0" };
const WITH_TRAILERS = { waitForTrailers: true };
const ARRIVAL_TIMEOUT_MS = 10_000;

/** The bytes of requests that one client may yet have in the daemon's memory. */
export interface Allowance {
  bytes: number;
}

export class Call {
  constructor(private readonly stream: ServerHttp2Stream) {
    stream.on("error", ignore);
  }

  /** Hands the request to `handle` once it is whole. It counts against the allowance until that has settled. */
  receive(allowance: Allowance, handle: (request: Buffer) => Promise<void> | void): void {
    const { stream } = this;
    const received = new ByteQueue();
    let length: number | undefined;
    let slow: NodeJS.Timeout | undefined;
    const release = (): void => {
      allowance.bytes += length ?? 0;
    };
    const stopListening = (): void => {
      clearTimeout(slow);
      stream.off("data", onData).off("end", giveUp).off("close", giveUp);
    };
    const giveUp = (refusal = refuse("invalid", "the request did not arrive whole")): void => {
      stopListening();
      release();
      this.fail(toStatus(refusal));
    };
    const onData = (chunk: Buffer): void => {
      received.push(chunk);
      const header = length === undefined ? received.take(HEADER_BYTES) : undefined;
      if (header) {
        const refusal = checkHeader(header, allowance);
        if (refusal) return void giveUp(refusal);
        length = header.readUInt32BE(1);
        allowance.bytes -= length;
      }
      const request = length === undefined ? undefined : received.take(length);
      if (request) {
        stopListening();
        void Promise.resolve(handle(request)).finally(release);
      } else slow ??= setTimeout(giveUp, ARRIVAL_TIMEOUT_MS);
    };
    stream.on("data", onData).on("end", giveUp).on("close", giveUp);
  }

  /** Sends one message of the reply. With `last`, the call then ends well. */
  send(message: Uint8Array, last = true): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed) return;
    if (!stream.headersSent) stream.on("wantTrailers", sendOk).respond(HEADERS, WITH_TRAILERS);
    const frame = Buffer.allocUnsafe(HEADER_BYTES + message.length);
    frame[0] = 0;
    frame.writeUInt32BE(message.length, 1);
    frame.set(message, HEADER_BYTES);
    if (last) stream.end(frame);
    else stream.write(frame);
  }

  fail({ code, details }: Status): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed) return;
    // By way of UTF-8, since half a surrogate pair cannot be percent-encoded.
    const status = { "grpc-status": `${code}`, "grpc-message": encodeURI(Buffer.from(details).toString()) };
    stream.respond({ ...HEADERS, ...status }, { endStream: true });
    stream.resume();
  }

  onClose(listener: () => void): void {
    if (this.stream.destroyed) listener();
    else this.stream.on("close", listener);
  }
}

function checkHeader(header: Buffer, allowance: Allowance): Refusal | undefined {
  const length = header.readUInt32BE(1);
  if (header[0] !== 0) return refuse("invalid", "compressed requests are not supported");
  if (length > MAX_REQUEST_BYTES) return refuse("invalid", `the request is over ${MAX_REQUEST_BYTES} bytes`);
  return length > allowance.bytes ? refuse("unavailable", "this client has too many bytes in flight") : undefined;
}

function sendOk(this: ServerHttp2Stream): void {
  this.sendTrailers(OK);
}

function ignore(): void {}
