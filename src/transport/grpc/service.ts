// What a service gives the server. The server checks its callers and bounds their requests; see call.ts.
import { type Decoder, decode } from "../../common/decode.js";
import { type Encoder, encode } from "../../common/encode.js";
import { isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import { type Status, toStatus } from "./status.js";

export interface Service {
  /** With its package, as in "pawl.v1.Relay". Health and reflection know it by this. */
  readonly name: string;
  /** "anyone" is every verified certificate, and is for services that sign nothing. */
  readonly callers: Callers | "anyone";
  readonly maxRequestBytes: number;
  readonly methods: readonly Method[];
}

/** Asked at every call, before any of the request is read, so a reload holds on open connections too. */
export interface Callers {
  has(name: string): boolean;
  /** The reason that a certificate with no such name is given. */
  whyNot(name: string): string;
}

export interface Method {
  readonly path: string;
  /** Requests come one after another, each once `serve` has settled for the last. Otherwise only one is read. */
  readonly manyRequests?: boolean;
  /** The request counts against its client's bounds until this settles. */
  serve(request: Buffer, call: Call): Promise<void> | void;
}

export interface Call {
  /** Those of the certificate's names that the service's `callers` has. Never empty. */
  readonly names: readonly string[];
  /** The caller cancelled, its deadline passed, or its connection ended. */
  gone(): boolean;
  /** Settles once the message is on its way, or the call is over. */
  send(message: Uint8Array): Promise<void>;
  /** Ends the call; without a status, well. */
  end(status?: Status): void;
  onEnd(listener: () => void): void;
  /** Logs a refusal that no validator gets to log. */
  refused(refusal: Refusal): Refusal;
}

/** A method with one request, which is decoded with a bound on the work, and one reply or a refusal. */
export function unary<In, Out extends object>(
  { path }: { path: string },
  input: Decoder<In>,
  output: Encoder<Out>,
  answer: (request: In, call: Call) => Out | Refusal | Promise<Out | Refusal>,
): Method {
  return {
    path,
    async serve(bytes, call) {
      const request = decode(input, bytes);
      const result = request
        ? await answer(request, call)
        : call.refused(refuse("invalid", "the request cannot be decoded"));
      if (isRefusal(result)) return call.end(toStatus(result));
      void call.send(encode(output, result, false));
      call.end();
    },
  };
}
