import type { Command } from "commander";
import { resumeState } from "../home/state.js";
import { print, validatorOption, verb } from "./command.js";
import { askerOf, chosenValidator, type FloorOptions, floorOptions } from "./ledgers.js";

export function define(command: Command): void {
  verb(
    command,
    "Sign again after a safety halt, which is when Pawl stops signing because it saw a second signer or a rolled-back state. " +
      "It signs only above the highest height at which the key was seen. " +
      "First make sure that no other signer has the key. A running signer needs no restart.",
    "pawl resume --from-chain",
    "pawl resume --validator hub --height 1500000",
  ).addOption(validatorOption());
  floorOptions(
    command,
    "also never sign at this height or below, halted or not; give the chain's height plus one",
  ).action(resume);
}

async function resume(options: FloorOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const { name } = chosen.validator;
  const { written, state } = await resumeState(chosen, options, askerOf(options));
  const position = chosen.protocol.format((written ?? state).position);
  if (!written) return print(`${name} is not halted. Nothing was changed: its state is ${position}.`);
  if (written.kind === "raise") return print(`${name} is not halted. Its state is now ${position}.`);
  print(`${name} was halted because ${written.detail}.`);
  print(`It now signs again. Last position: ${position}.`);
}
