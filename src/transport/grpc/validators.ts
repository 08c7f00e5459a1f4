// For services whose callers are validators' clients: the certificate and the chain ID pick the validator.
import { printable } from "../../common/text.js";
import { type Refusal, refuse } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import type { Call, Callers } from "./service.js";

/** The validators that list a name among their clients, by chain ID. */
export type ValidatorsOf<V> = (client: string) => ReadonlyMap<string, V> | undefined;

export const clientsOf = (validatorsOf: ValidatorsOf<unknown>): Callers => ({
  has: (name) => validatorsOf(name) !== undefined,
  whyNot: (name) => `no validator lists "${printable(name)}" among its clients`,
});

/** An answer for `unary`. An empty chain ID will do for a name that has one validator. */
export function withValidator<V, In extends { chainId: string }, Out>(
  validatorsOf: ValidatorsOf<V>,
  answer: (validator: V, request: In, caller: Caller) => Out,
): (request: In, call: Call) => Out | Refusal {
  return (request, call) => {
    const { chainId } = request;
    for (const name of call.names) {
      const all = validatorsOf(name);
      const validator = chainId === "" && all?.size === 1 ? [...all.values()][0] : all?.get(chainId);
      if (validator) return answer(validator, request, { name: `grpc:${name}`, gone: () => call.gone() });
    }
    const name = printable(call.names.join('" or "'));
    return call.refused(
      refuse("forbidden", `no validator of chain "${printable(chainId)}" lists "${name}" among its clients`),
    );
  };
}
