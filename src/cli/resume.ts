import type { Command } from "commander";
import { resume } from "../ledger/floors.js";
import { formatPosition } from "../protocols/tendermint/messages.js";
import { print, validatorOption, verb } from "./command.js";
import {
  chosenValidator,
  type FloorOptions,
  floorOf,
  operator,
  parseHeight,
  roundOption,
  withStore,
  witnessedLedger,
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
      const { config, id, validator } = await chosenValidator(options);
      const entry = await withStore(config, (store) => resume(witnessedLedger(config, store, id), upTo, operator()));
      if (!entry) return print(`${validator.name} is not halted. Nothing was changed.`);
      print(`${validator.name} was halted because ${entry.detail}.`);
      print(`It now signs again. Last position: ${formatPosition(entry.position)}.`);
    });
}
