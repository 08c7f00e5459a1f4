// How a command reaches a validator's ledger. It may run beside the daemon: every write is the store's one write.
import { toHex } from "../common/text.js";
import type { Config, ValidatorConfig } from "../config/config.js";
import type { PublicKey } from "../keys/key.js";
import { addressOf } from "../keys/public-key.js";
import { Ledger } from "../ledger/ledger.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { Witness } from "../ledger/witness.js";
import type { Definition } from "../protocols/definition.js";
import { loadProtocol } from "../protocols/table.js";
import { type OpenOptions, openStore, readStore } from "../store/open.js";
import type { Store } from "../store/store.js";
import { lockHome } from "./lock.js";

export interface Identified {
  readonly validator: ValidatorConfig;
  readonly publicKey: PublicKey;
  readonly address: string;
  readonly id: string;
  readonly protocol: Definition;
}

/** A validator of a home that exists. */
export interface Resident extends Identified {
  readonly config: Config;
}

export async function identified(validator: ValidatorConfig, publicKey: PublicKey): Promise<Identified> {
  const address = await addressOf(publicKey);
  const id = ledgerId(address, validator.chain_id);
  return { validator, publicKey, address: toHex(address), id, protocol: await loadProtocol(validator.protocol) };
}

export const trailOf = ({ id, protocol }: Identified, store: Store): Trail => new Trail(store, id, protocol);

export async function withStore<T>(
  config: Pick<Config, "home" | "store">,
  use: (store: Store) => Promise<T>,
  options: OpenOptions = {},
): Promise<T> {
  const store = await openStore(config, { lock: () => lockHome(config.home), ...options });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}

/** A ledger with the home's witness, for as long as one command needs it. */
export async function withLedger<T>(home: string, trail: Trail, use: (ledger: Ledger) => Promise<T>): Promise<T> {
  const witness = new Witness(home, trail.id, trail.protocol);
  try {
    return await use(new Ledger(trail, witness));
  } finally {
    witness.close();
  }
}

export const onLedger = <T>(one: Resident, use: (ledger: Ledger) => Promise<T>, options?: OpenOptions): Promise<T> =>
  withStore(one.config, (store) => withLedger(one.config.home, trailOf(one, store), use), options);

/** For reading alone. */
export const onTrail = <T>(one: Resident, read: (trail: Trail) => Promise<T>): Promise<T> =>
  readStore(one.config, (store) => read(trailOf(one, store)));
