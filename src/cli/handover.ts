import { type Command, Option } from "commander";
import { handOverTo } from "../home/handover.js";
import { SUCCESSORS, type Successor } from "../protocols/tendermint/successors.js";
import { type CommonOptions, note, print, validatorOption, verb } from "./command.js";
import { askerOf, chosenValidator, forceOption } from "./ledgers.js";

interface Options extends CommonOptions {
  readonly to: Successor;
  readonly force?: boolean;
}

const WHERE_IT_GOES: Record<Successor, string> = {
  node: "Make it the node's data/priv_validator_state.json, with the key in place before the node starts.",
  tmkms: "Make it the file that state_file names in tmkms.toml.",
  horcrux:
    'Feed it to "horcrux state import CHAIN" on every cosigner. For a single signer, make it ' +
    "state/CHAIN_priv_validator_state.json.",
  pawl:
    'Give it to "pawl init --chain ID --key FILE --state FILE", or in a copy of this home to ' +
    '"pawl state import FILE --take-back". ' +
    "Use it once, then delete it: every home that takes it can sign.",
};

const WAY_BACK = `
The way back: stop the other signer, then give its latest state file to
  pawl state import FILE --take-back`;

export function define(command: Command): void {
  verb(
    command,
    "Stop signing for good, here and on every signer that shares this state, then print the state for the next " +
      "signer. Run again, it prints the same.",
    "pawl handover --to node > priv_validator_state.json",
    "pawl handover --to tmkms --validator hub > hub-state.json",
  )
    .addOption(new Option("--to <signer>", "who signs next").choices(SUCCESSORS).makeOptionMandatory())
    .addOption(validatorOption())
    .addOption(forceOption())
    .addHelpText("after", WAY_BACK)
    .action(handover);
}

async function handover(options: Options): Promise<void> {
  const chosen = await chosenValidator(options);
  const { text, floor, earlier, halt, isCosigner } = await handOverTo(chosen, options.to, askerOf(options));
  print(text);
  note(`Pawl signs no more for ${chosen.validator.name}. Last position: ${chosen.protocol.format(floor.position)}.`);
  if (halt) note(`Warning: ${halt}. Be sure that no other signer has the key.`);
  if (earlier?.standing.name === "handed_over") {
    note(
      `Warning: it was handed over to ${earlier.standing.to} before, at ${earlier.time}. ` +
        "If a signer has taken it since, delete this file: it is out of date, and would make a second signer. " +
        "Stop that signer and use its state, or leave the validator there.",
    );
  }
  if (isCosigner) {
    note(
      "Warning: this stopped only one cosigner, and the others can still sign, perhaps further than this state shows. " +
        "Run this on every cosigner, and give the next signer the highest of their states.",
    );
  }
  // To say where the file goes would invite a second signer.
  const isElsewhere = earlier?.standing.name === "handed_over" && earlier.standing.to !== options.to;
  if (!isElsewhere) note(WHERE_IT_GOES[options.to]);
  note("Stop Pawl, or take the validator out of its config, so that the node's connection is free.");
}
