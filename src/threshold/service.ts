// The Cosigner service, which only the other cosigners' certificates may call.
import { printable } from "../common/text.js";
import * as wire from "../gen/pawl/v1/cosigner.js";
import { isRefusal, type Refusal, refuse } from "../signer/outcome.js";
import type { Caller } from "../signer/task.js";
import { type Call, type Service, streamed, unary } from "../transport/grpc/service.js";
import { MAX_REQUEST_BYTES } from "../transport/limits.js";
import type { Member } from "./member.js";

/** Each is asked at each call, since a reload may change them. */
export interface Cluster {
  /** Whether a certificate's name is that of another cosigner. */
  isPeer(name: string): boolean;
  /** A peer has a connection for each validator. */
  validatorCount(): number;
  /** The validator with that ledger ID, if it is serving and its key is a share. */
  find(validator: string): { readonly member: Member; hasNode(): boolean } | undefined;
}

export function cosignerService(cluster: Cluster): Service {
  type Found = NonNullable<ReturnType<Cluster["find"]>>;
  const withMember =
    <In extends { validator: string }, Out>(answer: (found: Found, request: In, caller: Caller) => Out) =>
    (request: In, call: Call): Out | Refusal => {
      const found = cluster.find(request.validator);
      if (found) return answer(found, request, { name: `grpc:${call.names[0]}`, gone: () => call.gone() });
      return refuse("unavailable", `it is not serving ${printable(request.validator)}; see "pawl status" there`);
    };
  const commit = withMember(({ member }, { request }: wire.CommitRequest, caller) =>
    member.cosigner.commit(request?.sum, caller),
  );
  const shares = withMember(({ member }, { ticket, lists }: wire.SharesRequest, caller) =>
    member.cosigner.sign(ticket, lists, caller),
  );
  const sign = (request: wire.SharesRequest, call: Call): wire.SharesResponse | Refusal => {
    const reply = shares(request, call);
    return isRefusal(reply) ? call.refused(reply) : reply;
  };
  const api = wire.CosignerService;
  return {
    name: "pawl.v1.Cosigner",
    callers: {
      has: (name) => cluster.isPeer(name),
      whyNot: (name) => `"${printable(name)}" is not one of the other cosigners`,
    },
    maxRequestBytes: MAX_REQUEST_BYTES,
    methods: [
      unary(api.commit, wire.CommitRequest, wire.CommitResponse, commit),
      streamed(api.commitStream, wire.CommitRequest, wire.CommitResponse, commit),
      unary(api.sign, wire.SharesRequest, wire.SharesResponse, sign),
      streamed(api.signStream, wire.SharesRequest, wire.SharesResponse, sign),
      unary(
        api.describe,
        wire.DescribeRequest,
        wire.DescribeResponse,
        withMember(({ member, hasNode }) => member.describe(hasNode())),
      ),
      unary(
        api.account,
        wire.AccountRequest,
        wire.AccountResponse,
        withMember(async ({ member }, { signBytes }: wire.AccountRequest) => ({
          accounted: await member.ledgerAccountsFor(signBytes),
        })),
      ),
    ],
  };
}
