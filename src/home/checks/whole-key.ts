// Which validators of a home still need a key that has just been split.
import type { Config } from "../../config/config.js";
import { readKeyFile } from "../../keys/key-file.js";
import { samePublicKey } from "../../keys/public-key.js";
import { type Identified, identified } from "../ledger.js";
import { peek } from "./known.js";

/** Gives their names. It never rejects, since the split is done: a key file that cannot be read signs nothing. */
export async function stillWithWholeKey(config: Config, split: readonly Identified[]): Promise<string[]> {
  const names: string[] = [];
  for (const validator of config.validators) {
    if (validator.key.kind !== "file") continue;
    const file = await readKeyFile(validator.key.file).catch(() => undefined);
    if (!file || !split.some(({ publicKey }) => samePublicKey(publicKey, file.publicKey))) continue;
    const one = await identified(validator, file.publicKey);
    const state = await peek(config, one, (trail) => trail.openIfAny()).catch(() => undefined);
    if (state?.standing.name !== "handed_over") names.push(validator.name);
  }
  return names;
}
