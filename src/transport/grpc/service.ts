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

/** Asked before a call is read, and again for each request of one that stays open. So a reload holds on open connections too. */
export interface Callers {
  has(name: string): boolean;
  /** The reason that a certificate with no such name is given. */
  whyNot(name: string): string;
}

export interface Method {
  readonly path: string;
  /** Requests come one after another, each once `serve` has settled for the last. Otherwise only one is read. */
  readonly manyRequests?: boolean;
  /** With `manyRequests`: the call may be idle for any time, and so its requests are held to MAX_STREAMED_BYTES. */
  readonly staysOpen?: boolean;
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

type Answer<In, Out> = (request: In, call: Call) => Out | Refusal | Promise<Out | Refusal>;

/** A method with one request, which is decoded with a bound on the work, and one reply or a refusal. */
export function unary<In, Out extends object>(
  { path }: { path: string },
  input: Decoder<In>,
  output: Encoder<Out>,
  answer: Answer<In, Out>,
): Method {
  return {
    path,
    async serve(bytes, call) {
      const result = await decodeAndAnswer(input, bytes, answer, call);
      if (isRefusal(result)) return call.end(toStatus(result));
      void call.send(encode(output, result, false));
      call.end();
    },
  };
}

/** The same for one request after another, on a call that stays open until one is refused. */
export function streamed<In, Out extends object>(
  { path }: { path: string },
  input: Decoder<In>,
  output: Encoder<Out>,
  answer: Answer<In, Out>,
): Method {
  return {
    path,
    manyRequests: true,
    staysOpen: true,
    async serve(bytes, call) {
      const result = await decodeAndAnswer(input, bytes, answer, call);
      if (isRefusal(result)) call.end(toStatus(result));
      // The next request is read only once this reply has left, so a client that does not read holds one reply.
      else await call.send(encode(output, result, false));
    },
  };
}

function decodeAndAnswer<In, Out>(
  input: Decoder<In>,
  bytes: Buffer,
  answer: Answer<In, Out>,
  call: Call,
): ReturnType<Answer<In, Out>> {
  const request = decode(input, bytes);
  return request ? answer(request, call) : call.refused(refuse("invalid", "the request cannot be decoded"));
}
