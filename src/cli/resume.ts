import type { Command } from "commander";
import { formatPosition } from "../consensus/messages.js";
import { resume } from "../store/floors.js";
import { type CommonOptions, print, validatorOption, verb } from "./command.js";
import { chosenValidator, operator, parseHeight, withStore, witnessedLedger } from "./ledgers.js";

export function define(command: Command): void {
  verb(
    command,
    "Lift a halt, after closing every round of the highest height at which the key was seen. " +
      "First make sure that no other signer has the key. A running signer needs no restart.",
    "pawl resume",
    "pawl resume --validator hub --height 1500000",
  )
    .addOption(validatorOption())
    .option(
      "--height <height>",
      "close up to this height, if it is higher; give the chain's height plus one",
      parseHeight,
    )
    .action(async (options: CommonOptions & { height?: bigint }) => {
      const { config, id, validator } = await chosenValidator(options);
      const entry = await withStore(config, (store) =>
        resume(witnessedLedger(config, store, id), options.height ?? 0n, operator()),
      );
      if (!entry) return print(`${validator.name} is not halted. Nothing was changed.`);
      print(`${validator.name} was halted because ${entry.detail}.`);
      print(`It now signs again, above the ${formatPosition(entry.position)}.`);
    });
}
