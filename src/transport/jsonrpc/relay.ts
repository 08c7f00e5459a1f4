// The signer's side of the bridge. It parses each request again, since it trusts a bridge no more than a node.
import { JsonRpcRelayService } from "../../gen/pawl/v1/json_rpc.js";
import { ExchangeRequest, ExchangeResponse } from "../../gen/pawl/v1/relay.js";
import type { Account } from "../../protocols/ethereum/account.js";
import { isRefusal, type Refusal } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { checkFingerprint } from "../grpc/fingerprint.js";
import { type Service, unary } from "../grpc/service.js";
import { clientsOf, type ValidatorsOf, withValidator } from "../grpc/validators.js";
import { MAX_LINE_BYTES, readEnvelope } from "./envelope.js";

/** For the chain ID and the fingerprint. */
const OTHER_FIELDS_BYTES = 1_024;

export function jsonRpcRelayService(validatorsOf: ValidatorsOf<Account>, stateFingerprint: string): Service {
  async function exchange(
    account: Account,
    request: ExchangeRequest,
    caller: Caller,
  ): Promise<ExchangeResponse | Refusal> {
    const call = checkFingerprint(request, stateFingerprint) ?? readEnvelope(Buffer.from(request.message)).call;
    const answer = isRefusal(call) ? call : await account.answer(call, caller);
    return isRefusal(answer) ? answer : { message: Buffer.from(JSON.stringify(answer.result)), stateFingerprint };
  }
  return {
    name: "pawl.v1.JsonRpcRelay",
    callers: clientsOf(validatorsOf),
    maxRequestBytes: MAX_LINE_BYTES + OTHER_FIELDS_BYTES,
    methods: [
      unary(JsonRpcRelayService.exchange, ExchangeRequest, ExchangeResponse, withValidator(validatorsOf, exchange)),
    ],
  };
}
