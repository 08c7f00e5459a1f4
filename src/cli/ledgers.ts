// How verbs reach a validator's ledger. They may run beside the daemon: every write is the store's one write.
import { InvalidArgumentError, Option } from "commander";
import { UsageError } from "../common/errors.js";
import { toHex, toInteger } from "../common/text.js";
import type { Config, ValidatorConfig } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import type { Position } from "../guard/position.js";
import type { PublicKey } from "../keys/key.js";
import { readPublicKey } from "../keys/open.js";
import { addressOf } from "../keys/public-key.js";
import type { Protocol } from "../ledger/protocol.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { positionAt } from "../protocols/tendermint/messages.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { MAX_HEIGHT, MAX_ROUND } from "../protocols/tendermint/rules.js";
import { openStore } from "../store/open.js";
import type { Store } from "../store/store.js";
import { type CommonOptions, homeOf, pickValidator } from "./command.js";
import { askSecret } from "./secret.js";

export interface Identified {
  readonly validator: ValidatorConfig;
  readonly publicKey: PublicKey;
  readonly address: string;
  readonly id: string;
  readonly protocol: Protocol;
}

export const trailOf = ({ id, protocol }: Identified, store: Store): Trail => new Trail(store, id, protocol);

export async function identify({ home }: Config, validator: ValidatorConfig): Promise<Identified> {
  const publicKey = await readPublicKey(validator.key, { home, ask: askSecret });
  const address = await addressOf(publicKey);
  return {
    validator,
    publicKey,
    address: toHex(address),
    id: ledgerId(address, validator.chain_id),
    protocol: tendermint,
  };
}

/** The validator that --validator names, or the only one. */
export async function chosenValidator(options: CommonOptions): Promise<Identified & { readonly config: Config }> {
  const config = loadConfig(homeOf(options));
  return { config, ...(await identify(config, pickValidator(config, options))) };
}

export async function withStore<T>(
  config: Pick<Config, "home" | "store">,
  use: (store: Store) => Promise<T>,
  { create = false } = {},
): Promise<T> {
  const store = await openStore(config, { create });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}

export interface FloorOptions extends CommonOptions {
  readonly height?: bigint;
  readonly round?: number;
}

export const roundOption = (): Option =>
  new Option("--round <round>", "close that height only up to this round, for a chain that is stuck there").argParser(
    (text) => {
      if (/^\d+$/.test(text) && Number(text) <= MAX_ROUND) return Number(text);
      throw new InvalidArgumentError(`A round is a whole number from 0 to ${MAX_ROUND}.`);
    },
  );

/** The last position that --height and --round close. */
export function floorOf({ height, round }: FloorOptions): Position | undefined {
  if (height !== undefined) return positionAt(height, round ?? MAX_ROUND, 3);
  if (round === undefined) return undefined;
  throw new UsageError("--round needs --height", "Give the height at which the chain is stuck.");
}

export function parseHeight(text: string): bigint {
  const height = toInteger(text);
  if (height !== undefined && height >= 1n && height <= MAX_HEIGHT) return height;
  throw new InvalidArgumentError(`A height is a whole number from 1 to ${MAX_HEIGHT}, with no separators.`);
}
