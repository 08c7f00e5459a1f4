import type { Command } from "commander";
import { withLedger } from "../home/ledger.js";
import { operator } from "../home/operator.js";
import { resume } from "../ledger/floors.js";
import { print, validatorOption, verb } from "./command.js";
import {
  chosenValidator,
  type FloorOptions,
  floorOf,
  parseHeight,
  roundOption,
  trailOf,
  withStore,
} from "./ledgers.js";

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
    .addOption(roundOption())
    .action(async (options: FloorOptions) => {
      const upTo = floorOf(options);
      const chosen = await chosenValidator(options);
      const { config, validator, protocol } = chosen;
      const entry = await withStore(config, (store) =>
        withLedger(config.home, trailOf(chosen, store), (ledger) => resume(ledger, upTo, operator())),
      );
      if (!entry) return print(`${validator.name} is not halted. Nothing was changed.`);
      const position = protocol.format(entry.position);
      if (entry.kind === "raise") return print(`${validator.name} is not halted. Its state is now ${position}.`);
      print(`${validator.name} was halted because ${entry.detail}.`);
      print(`It now signs again. Last position: ${position}.`);
    });
}
