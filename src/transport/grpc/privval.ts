// Tendermint's PrivValidatorAPI, and the relay that carries its socket protocol for bridges.
import { encode } from "../../common/encode.js";
import { ExchangeRequest, ExchangeResponse, RelayService } from "../../gen/pawl/v1/relay.js";
import { PrivValidatorAPIService as api } from "../../gen/tendermint/privval/service.js";
import * as wire from "../../gen/tendermint/privval/types.js";
import type { Front } from "../../protocols/front.js";
import { answer, answerProposal, answerVote, decodeRequest } from "../../protocols/tendermint/replies.js";
import { isRefusal, type Refusal } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import { checkFingerprint } from "./fingerprint.js";
import { type Service, unary } from "./service.js";
import { clientsOf, type ValidatorsOf, withValidator } from "./validators.js";

export function privvalService(validatorsOf: ValidatorsOf<Front>): Service {
  const publicKey = withValidator(validatorsOf, ({ privval }, { chainId }: wire.PubKeyRequest, caller) =>
    privval.publicKey(chainId, caller),
  );
  const vote = withValidator(validatorsOf, ({ privval }, request: wire.SignVoteRequest, caller) =>
    answerVote(privval, request, caller),
  );
  const proposal = withValidator(validatorsOf, ({ privval }, request: wire.SignProposalRequest, caller) =>
    answerProposal(privval, request, caller),
  );
  return {
    name: "tendermint.privval.PrivValidatorAPI",
    callers: clientsOf(validatorsOf),
    maxRequestBytes: MAX_REQUEST_BYTES,
    methods: [
      unary(api.getPubKey, wire.PubKeyRequest, wire.PubKeyResponse, publicKey),
      unary(api.signVote, wire.SignVoteRequest, wire.SignedVoteResponse, vote),
      unary(api.signProposal, wire.SignProposalRequest, wire.SignedProposalResponse, proposal),
    ],
  };
}

export function relayService(validatorsOf: ValidatorsOf<Front>, storeFingerprint: string): Service {
  async function exchange(
    { privval, stateFingerprint = storeFingerprint }: Front,
    request: ExchangeRequest,
    caller: Caller,
  ): Promise<ExchangeResponse | Refusal> {
    const otherState = checkFingerprint(request, stateFingerprint);
    if (otherState) return otherState;
    const sum = await answer(privval, decodeRequest(request.message), caller);
    return isRefusal(sum) ? sum : { message: encode(wire.Message, { sum }, false), stateFingerprint };
  }
  return {
    name: "pawl.v1.Relay",
    callers: clientsOf(validatorsOf),
    maxRequestBytes: MAX_REQUEST_BYTES,
    methods: [unary(RelayService.exchange, ExchangeRequest, ExchangeResponse, withValidator(validatorsOf, exchange))],
  };
}
