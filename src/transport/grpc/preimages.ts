// The service for consensus libraries that reach Pawl through an adapter.
import { SignerService, SignRequest, SignResponse } from "../../gen/pawl/v1/signer.js";
import type { Front } from "../../protocols/front.js";
import { isRefusal, type Refusal } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import { MAX_REQUEST_BYTES } from "../limits.js";
import { type Service, unary } from "./service.js";
import { clientsOf, type ValidatorsOf, withValidator } from "./validators.js";

async function sign(front: Front, { preimage }: SignRequest, caller: Caller): Promise<SignResponse | Refusal> {
  const outcome = await front.signPreimage(preimage, caller);
  return isRefusal(outcome) ? outcome : { signature: outcome.signature };
}

export const signerService = (validatorsOf: ValidatorsOf<Front>): Service => ({
  name: "pawl.v1.Signer",
  callers: clientsOf(validatorsOf),
  maxRequestBytes: MAX_REQUEST_BYTES,
  methods: [unary(SignerService.sign, SignRequest, SignResponse, withValidator(validatorsOf, sign))],
});
