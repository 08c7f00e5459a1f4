import type { ExchangeRequest } from "../../gen/pawl/v1/relay.js";
import { type Refusal, refuse } from "../../signer/outcome.js";

/** A bridge may fail over only among signers that have one sign state. */
export function checkFingerprint({ stateFingerprint: asked }: ExchangeRequest, own: string): Refusal | undefined {
  if (!asked || asked === own) return undefined;
  const reason = "this signer does not share its sign state with the one that the bridge used before";
  return refuse("unavailable", `${reason}; use one etcd store for all, then restart the bridge`);
}
