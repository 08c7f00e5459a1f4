// For services whose callers are validators' clients: the certificate and the chain ID pick the validator.
import { printable } from "../../common/text.js";
import { isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import type { Caller } from "../../signer/task.js";
import type { Call, Callers } from "./service.js";

/** A validator that may not have started yet. */
export type Awaitable<V> = () => Promise<V | Refusal>;

export interface ValidatorsOf<V> {
  /** The validators that list a name among their clients, by chain ID. */
  (client: string): ReadonlyMap<string, V | Awaitable<V>> | undefined;
  /** Hears of a call for a chain that none of them serves. */
  turnedAway?(client: string, refusal: Refusal): void;
}

export const clientsOf = (validatorsOf: ValidatorsOf<unknown>): Callers => ({
  has: (name) => validatorsOf(name) !== undefined,
  whyNot: (name) => `no validator lists "${printable(name)}" among its clients`,
});

/** An answer for `unary`. An empty chain ID will do for a name that has one validator. */
export function withValidator<V extends object, In extends { chainId: string }, Out>(
  validatorsOf: ValidatorsOf<V>,
  answer: (validator: V, request: In, caller: Caller) => Out | Promise<Out>,
): (request: In, call: Call) => Promise<Out | Refusal> {
  return async (request, call) => {
    const { chainId } = request;
    for (const name of call.names) {
      const all = validatorsOf(name);
      const listed = chainId === "" && all?.size === 1 ? [...all.values()][0] : all?.get(chainId);
      if (!listed) continue;
      const validator = typeof listed === "function" ? await listed() : listed;
      if (isRefusal(validator)) return call.refused(validator);
      return answer(validator, request, { name: `grpc:${name}`, gone: () => call.gone() });
    }
    const name = printable(call.names.join('" or "'));
    const refusal = refuse(
      "forbidden",
      `no validator of chain "${printable(chainId)}" lists "${name}" among its clients`,
    );
    for (const client of call.names) validatorsOf.turnedAway?.(client, refusal);
    return call.refused(refusal);
  };
}
