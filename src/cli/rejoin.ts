import type { Command } from "commander";
import { PawlError, SetupError } from "../common/errors.js";
import { loadConfig } from "../config/load.js";
import { rejoin } from "../home/rejoin.js";
import { readSharing } from "../keys/file/file-key.js";
import { type CommonOptions, homeOf, pickValidators, print, validatorOption, verb } from "./command.js";
import { identify } from "./ledgers.js";

export function define(command: Command): void {
  verb(
    command,
    "Give a cosigner that lost its state a new one, from the other cosigners. Stop this one first; they must be running.",
    "pawl rejoin",
    "pawl rejoin --validator hub",
  )
    .addOption(validatorOption())
    .action(rejoinAll);
}

async function rejoinAll(options: CommonOptions): Promise<void> {
  const config = loadConfig(homeOf(options));
  const validators = [];
  for (const one of pickValidators(config, options)) if (await readSharing(one.key)) validators.push(one);
  if (validators.length === 0) {
    throw new SetupError("there is no validator whose key is a cosigner's share", "See docs/recovery.md instead.");
  }
  const halts: string[] = [];
  for (const validator of validators) {
    const one = { config, ...(await identify(config, validator)) };
    const { state, from } = await rejoin(one);
    const position = one.protocol.format(state.position);
    print(`${validator.name} has rejoined from cosigners ${from.join(", ")}. Last position: ${position}.`);
    if (state.standing.name !== "open") halts.push(`${validator.name} is still halted: ${state.standing.reason}`);
  }
  if (halts.length > 0) throw new PawlError(halts.join("; "), 'Once that is fixed, run "pawl resume".');
}
