// The three things that grpc-js has no setting for. Each has a test, which fails if an upgrade moves what it touches.
import { type ServerInterceptingCallInterface as GrpcCall, status } from "@grpc/grpc-js";
import { refuse } from "../../signer/outcome.js";
import { toStatus } from "./status.js";

interface Internals {
  readonly incomingEncoding?: string;
  readonly decoder?: { maxReadMessageLength: number };
}

/** grpc-js would inflate the request, and go on with that after its call was cancelled and no longer counted. */
export const isCompressed = (call: GrpcCall): boolean =>
  ((call as Internals).incomingEncoding ?? "identity") !== "identity";

/** grpc-js has one limit for all methods, and refuses with a status that the Go client retries. */
export function limitRequests(call: GrpcCall, maxBytes: number): void {
  const { decoder } = call as Internals;
  if (decoder) decoder.maxReadMessageLength = maxBytes;
  const send = call.sendStatus.bind(call);
  call.sendStatus = (sent) => {
    const tooLong = sent.code === status.RESOURCE_EXHAUSTED;
    send(tooLong ? toStatus(refuse("invalid", `the request is over ${maxBytes} bytes`)) : sent);
  };
}
