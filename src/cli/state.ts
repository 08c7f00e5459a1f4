import type { Command } from "commander";
import { PawlError } from "../common/errors.js";
import { loadConfig } from "../config/load.js";
import { withLedger } from "../home/ledger.js";
import { operator } from "../home/operator.js";
import type { Entry } from "../ledger/entry.js";
import { exportFloor, type Floor, importFloor, raise, refuseUnlessLive } from "../ledger/floors.js";
import type { Ledger } from "../ledger/ledger.js";
import { fetchStatus } from "../ops/admin.js";
import { describeState } from "../ops/status.js";
import { formatPosition, NOTHING_SIGNED } from "../protocols/tendermint/messages.js";
import { formatStateFile, readFloor } from "../protocols/tendermint/state-file.js";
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
import {
  chosenValidator,
  type FloorOptions,
  floorOf,
  identify,
  parseHeight,
  roundOption,
  trailOf,
  withStore,
} from "./ledgers.js";
import { defineMove } from "./state-move.js";

export function define(command: Command): void {
  command.description("Show and change the last-sign state. No command lowers it.");
  command.addHelpText("after", "\nExamples:\n  pawl state show\n  pawl state import priv_validator_state.json");
  const add = (name: string, description: string, ...examples: string[]): Command =>
    verb(command.command(name), description, ...examples).addOption(validatorOption());

  add("show", "Print each validator's last position.", "pawl state show --json").addOption(jsonOption()).action(show);
  add(
    "init",
    "Make the state of a validator that has none.",
    "pawl state init --validator new-chain-1",
    "pawl state init --height 1500000",
  )
    .option(
      "--height <height>",
      "close every round up to this height; without it, the key must never have signed on the chain",
      parseHeight,
    )
    .addOption(roundOption())
    .action(init);
  add(
    "import <file>",
    "Raise the state to that in a state file of CometBFT, tmkms, Horcrux or cosmos/kms.",
    "pawl state import ~/.gaia/data/priv_validator_state.json",
  ).action(importFile);
  add(
    "export",
    "Print the state as a priv_validator_state.json. Stop the signer first.",
    "pawl state export > priv_validator_state.json",
  )
    .addOption(jsonOption().hideHelp())
    .action(exportFile);
  add("raise", "Close every round up to a height. This cannot be undone.", "pawl state raise --height 1500000")
    .requiredOption("--height <height>", "the last height to close", parseHeight)
    .addOption(roundOption())
    .action(raiseTo);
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
  const states = await withStore(config, async (store) => {
    const all = [];
    for (const validator of pickValidators(config, options)) {
      const identified = await identify(config, validator);
      const trail = trailOf(identified, store);
      all.push({
        validator: validator.name,
        chain_id: validator.chain_id,
        address: identified.address,
        ...(await describeState(trail, await trail.open())),
      });
    }
    return all;
  });
  if (options.json) return printJson(states);
  const rows = states.map((s) => [s.validator, s.chain_id, s.address, s.position, s.signed_at ?? "-"]);
  print(table([["VALIDATOR", "CHAIN", "ADDRESS", "LAST POSITION", "SIGNED AT"], ...rows]));
  for (const { validator, halt } of states) if (halt) print(`${validator} is halted: ${halt}`);
}

type Chosen = Awaited<ReturnType<typeof chosenValidator>>;

const onLedger = <T>(chosen: Chosen, use: (ledger: Ledger) => Promise<T>, { create = false } = {}): Promise<T> =>
  withStore(chosen.config, (store) => withLedger(chosen.config.home, trailOf(chosen, store), use), { create });

async function init(options: FloorOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const { validator } = chosen;
  const position = floorOf(options) ?? NOTHING_SIGNED;
  const change = { kind: "init", caller: operator(), floor: position } as const;
  if (!(await onLedger(chosen, (ledger) => ledger.create(change), { create: true }))) {
    throw new PawlError(`${validator.name} has sign state already`, 'Nothing was changed. See "pawl state show".');
  }
  print(`Made the state of ${validator.name}: ${formatPosition(position)}.`);
  if (options.height === undefined) {
    note(
      `If this key has ever signed on ${validator.chain_id}, run "pawl state import" or "pawl state raise" before you start.`,
    );
  }
}

async function importFile(file: string, options: CommonOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const floor = await readFloor(file, chosen.publicKey, chosen.validator.chain_id, (text) => note(`Warning: ${text}`));
  const change = async (ledger: Ledger): Promise<void> =>
    report(ledger, floor, await importFloor(ledger, floor, operator()));
  await onLedger(chosen, change, { create: true });
}

async function raiseTo(options: FloorOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  const floor = { position: floorOf(options) ?? NOTHING_SIGNED };
  await onLedger(chosen, async (ledger) => report(ledger, floor, await raise(ledger, "raise", floor, operator())));
}

async function report(ledger: Ledger, floor: Floor, written: Entry | undefined): Promise<void> {
  const { position, standing } = written ?? (await ledger.reconcile());
  if (written) print(`The state is now ${formatPosition(position)}. Only what lies above it will be signed.`);
  else
    print(
      `Nothing was changed: the state, ${formatPosition(position)}, is not lower than ${formatPosition(floor.position)}.`,
    );
  if (standing.name === "halted") note('The validator is still halted: see "pawl resume --help".');
}

async function exportFile(options: CommonOptions): Promise<void> {
  const chosen = await chosenValidator(options);
  await onLedger(chosen, async (ledger) => {
    const state = await ledger.open();
    const { standing } = state;
    if (standing.name !== "handed_over") refuseUnlessLive(chosen.protocol, state);
    print(formatStateFile(await exportFloor(ledger.trail, state)));
    if (standing.name === "halted") note(`Warning: the validator is halted: ${standing.reason}`);
  });
  if (await fetchStatus(chosen.config.home))
    note("Warning: the signer is running, so this may be out of date already. Stop it, then export again.");
}
