// Which validators of a home still need a key that has just been split.
import type { Config } from "../../config/config.js";
import { readKeyFile } from "../../keys/key-file.js";
import { samePublicKey } from "../../keys/public-key.js";
import { type Identified, identified } from "../ledger.js";
import { type Asker, warn } from "./doubt.js";
import { peek } from "./known.js";

const MOVE_IT = 'Before step 3, move it to the cosigners: see "Changing a cluster" in docs/threshold.md.';

/** The split is done by now, so what cannot be read is a warning too, and no error. */
export async function warnOfWholeKey(config: Config, split: readonly Identified[], asker: Asker): Promise<void> {
  for (const validator of config.validators) {
    const { name, key } = validator;
    if (key.kind !== "file") continue;
    const file = await readKeyFile(key.file).catch(() => undefined);
    if (!file) {
      warn(asker, `cannot read ${key.file}, so it is unknown whether ${name} still signs here with the whole key.`);
      continue;
    }
    if (!split.some(({ publicKey }) => samePublicKey(publicKey, file.publicKey))) continue;
    const one = await identified(validator, file.publicKey);
    const state = await peek(config, one, (trail) => trail.openIfAny()).catch(() => undefined);
    if (state?.standing.name === "handed_over") continue;
    warn(asker, `${name} has the same key, and goes on signing here with the whole of it. ${MOVE_IT}`);
  }
}
