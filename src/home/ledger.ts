import { Ledger } from "../ledger/ledger.js";
import type { Trail } from "../ledger/trail.js";
import { Witness } from "../ledger/witness.js";

/** A ledger with the home's witness, for as long as one command needs it. */
export async function withLedger<T>(home: string, trail: Trail, use: (ledger: Ledger) => Promise<T>): Promise<T> {
  const witness = new Witness(home, trail.id, trail.protocol);
  try {
    return await use(new Ledger(trail, witness));
  } finally {
    witness.close();
  }
}
