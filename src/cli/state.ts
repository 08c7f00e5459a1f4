import type { Command } from "commander";
import { UsageError } from "../common/errors.js";
import { loadConfig } from "../config/load.js";
import { closesSomething } from "../home/checks/closing.js";
import { exportState } from "../home/handover.js";
import { type Resident, trailOf } from "../home/ledger.js";
import { importState, initState, type Result, raiseState } from "../home/state.js";
import { lossOf, readSighting } from "../ledger/witness.js";
import { fetchStatus } from "../ops/admin.js";
import { describeState } from "../ops/status.js";
import { readStore } from "../store/open.js";
import {
  type CommonOptions,
  homeOf,
  jsonOption,
  note,
  pickValidators,
  print,
  printJson,
  table,
  validatorOption,
  verb,
} from "./command.js";
import { askerOf, chosenValidator, type FloorOptions, floorOptions, forceOption, identify } from "./ledgers.js";
import { defineMove } from "./state-move.js";

export function define(command: Command): void {
  command.description(
    "Show and change the sign state: the record of what was signed, which prevents a double-sign. No command lowers it.",
  );
  command.addHelpText("after", "\nExamples:\n  pawl state show\n  pawl state import priv_validator_state.json");
  const add = (name: string, description: string, ...examples: string[]): Command =>
    verb(command.command(name), description, ...examples).addOption(validatorOption());

  add(
    "show",
    "Print each validator's last position: the highest height, round and step that it has signed or must skip.",
    "pawl state show --json",
  )
    .addOption(jsonOption())
    .action(show);
  floorOptions(
    add(
      "init",
      "Make the state of a validator that has none. Without --height or --from-chain, the key must never have signed on the chain.",
      "pawl state init --validator new-chain-1",
      "pawl state init --from-chain",
      "pawl state init --height 1500000",
    ),
    "never sign at this height or below",
  ).action(init);
  add(
    "import <file>",
    "Raise the state to that in a state file of CometBFT, tmkms, Horcrux, cosmos/kms or Pawl. Stop that signer first.",
    "pawl state import ~/.gaia/data/priv_validator_state.json",
  )
    .option("--take-back", "sign again after a hand-over; the file must be the other signer's latest state")
    .addOption(forceOption())
    .action(importFile);
  add(
    "export",
    'Print the state as a priv_validator_state.json. To let another signer take over, use "pawl handover" instead.',
    "pawl state export > priv_validator_state.json",
  )
    .addOption(jsonOption().hideHelp())
    .action(exportFile);
  floorOptions(
    add("raise", "Never sign at a height or below it. This cannot be undone.", "pawl state raise --height 1500000"),
    "the last height to skip",
  ).action(raiseTo);
  defineMove(
    add(
      "move",
      "Move every validator's state between state.db and the etcd that [store] names. The old store signs no more. " +
        "If it is cut short, run it again.",
      "pawl state move --to etcd",
      "pawl state move --to sqlite --validator hub",
    ),
  );
}

async function show(options: CommonOptions): Promise<void> {
  const config = loadConfig(homeOf(options));
  const states = await readStore(config, async (store) => {
    const all = [];
    for (const validator of pickValidators(config, options)) {
      const identified = await identify(config, validator);
      const trail = trailOf(identified, store);
      // Before the state, or a running signer would put seen/ ahead of it.
      const seen = readSighting(config.home, identified.id, identified.protocol);
      const state = await trail.open();
      all.push({
        validator: validator.name,
        chain_id: validator.chain_id,
        address: identified.address,
        ...(await describeState(trail, state)),
        rollback: await lossOf(trail, state, seen),
      });
    }
    return all;
  });
  if (options.json) return printJson(states);
  const rows = states.map((s) => [s.validator, s.chain_id, s.address, s.position, s.signed_at ?? "-"]);
  print(table([["VALIDATOR", "CHAIN", "ADDRESS", "LAST POSITION", "SIGNED AT"], ...rows]));
  for (const { validator, standing, halt, rollback, reserved_to } of states) {
    if (rollback) print(`${validator} cannot sign: ${rollback}. See docs/recovery.md.`);
    if (halt)
      print(`${validator} ${standing === "handed_over" ? "signs no more here" : "is halted for safety"}: ${halt}`);
    if (reserved_to) print(`${validator} has reserved up to height ${reserved_to}. Only a clean stop gives that back.`);
  }
}

async function init(options: FloorOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const { validator, protocol } = chosen;
  const { state } = await initState(chosen, options, askerOf(options));
  print(`Made the state of ${validator.name}: ${protocol.format(state.position)}.`);
  noteHalt(state);
  if (!closesSomething(options)) {
    note(
      `If this key has ever signed on ${validator.chain_id}, run "pawl state import" or "pawl state raise" before you start.`,
    );
  }
  note("A new state knows of no hand-over. If another signer has this validator, take it out of this config now.");
}

async function importFile(file: string, options: FloorOptions & { readonly takeBack?: boolean }): Promise<void> {
  const chosen = await chosenValidator(options);
  const result = await importState(chosen, file, options.takeBack === true, askerOf(options));
  report(chosen, result);
  if (result.written?.kind === "takeback") note("Pawl signs for it again. Keep the other signer stopped for good.");
}

async function raiseTo(options: FloorOptions): Promise<void> {
  if (!closesSomething(options)) throw new UsageError("no height was given", "Give --height or --from-chain.");
  const chosen = await chosenValidator(options);
  report(chosen, await raiseState(chosen, options, askerOf(options)));
}

function report({ protocol: { format } }: Resident, { floor = [], written, state }: Result): void {
  if (written) print(`The state is now ${format(written.position)}. Pawl will sign nothing new at or below that.`);
  else print(`Nothing was changed: the state, ${format(state.position)}, is not lower than ${format(floor)}.`);
  noteHalt(state);
}

function noteHalt({ standing }: Result["state"]): void {
  if (standing.name === "halted")
    note(`The validator is halted for safety: ${standing.reason}. See "pawl resume --help".`);
}

async function exportFile(options: CommonOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const { text, isLive } = await exportState(chosen, { note });
  print(text);
  if (!isLive) return;
  const isRunning = await fetchStatus(chosen.config.home).catch(() => undefined);
  const others = chosen.config.store ? "every signer on this etcd can still sign" : "this home can still sign";
  note(
    `Warning: ${isRunning ? "the signer is running" : others}, so this copy can go out of date. ` +
      'To let another signer take over, run "pawl handover" instead.',
  );
}
