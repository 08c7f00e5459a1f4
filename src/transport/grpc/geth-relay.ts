// The signer's side of geth's bridge. It parses each request again, since it trusts a bridge no more than a node.
import { JsonRpcRelayService } from "../../gen/pawl/v1/json_rpc.js";
import { ExchangeRequest, ExchangeResponse } from "../../gen/pawl/v1/relay.js";
import type { Front } from "../../protocols/front.js";
import { isRefusal, type Refusal } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { MAX_LINE_BYTES } from "../limits.js";
import { checkFingerprint } from "./fingerprint.js";
import { type Service, unary } from "./service.js";
import { clientsOf, type ValidatorsOf, withValidator } from "./validators.js";

/** For the chain ID and the fingerprint. */
const OTHER_FIELDS_BYTES = 1_024;

export function gethRelayService(validatorsOf: ValidatorsOf<Front>, stateFingerprint: string): Service {
  async function exchange(front: Front, request: ExchangeRequest, caller: Caller): Promise<ExchangeResponse | Refusal> {
    const { readEnvelope } = await import("../jsonrpc/envelope.js");
    const call = checkFingerprint(request, stateFingerprint) ?? readEnvelope(Buffer.from(request.message)).call;
    const answer = isRefusal(call) ? call : await front.answerGeth(call, caller);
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
