// Gives a cosigner the state that its peers vouch for, for "rejoin". threshold/rejoin.ts says why that is enough.
import { SetupError } from "../common/errors.js";
import { highest } from "../guard/position.js";
import { importFloor } from "../ledger/floors.js";
import { readSighting } from "../ledger/witness.js";
import { floorFromPeers } from "../threshold/rejoin.js";
import { withPeers } from "../threshold/visit.js";
import { onLedger, type Resident } from "./ledger.js";
import { lockHome } from "./lock.js";
import { operator } from "./operator.js";
import type { Result } from "./state.js";

export async function rejoin(one: Resident): Promise<Result & { readonly from: readonly number[] }> {
  const { config, validator, id, protocol } = one;
  // A signer that still ran here could hold nonces for a claim that no peer has heard of yet.
  const unlock = lockHome(config.home);
  try {
    const peers = await withPeers(validator, id, floorFromPeers);
    if (!peers) {
      throw new SetupError(`the key of ${validator.name} is not a cosigner's share`, "See docs/recovery.md instead.");
    }
    // seen/ may know of a claim that reached no peer. It stays closed, and is then no sign of a rollback either.
    const position = highest(peers.position, readSighting(config.home, id, protocol)?.position);
    const floor = { position, detail: `rejoined from cosigners ${peers.from.join(", ")}` };
    return await onLedger(
      one,
      async (ledger) => {
        const written = await importFloor(ledger, floor, operator());
        return { floor: position, written, state: await ledger.reconcile(), from: peers.from };
      },
      { create: true },
    );
  } finally {
    unlock();
  }
}
