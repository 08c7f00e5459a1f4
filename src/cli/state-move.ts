import { type Command, Option } from "commander";
import { SetupError } from "../common/errors.js";
import type { Config } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { type Doubt, settle } from "../home/checks/doubt.js";
import { underOtherPrefixes } from "../home/checks/elsewhere.js";
import { lostHandOver } from "../home/checks/known.js";
import { type Identified, trailOf, withStore } from "../home/ledger.js";
import { operator } from "../home/operator.js";
import { moveState } from "../ledger/move.js";
import { Witness } from "../ledger/witness.js";
import type { Store } from "../store/store.js";
import { type CommonOptions, homeOf, note, pickValidators, print } from "./command.js";
import { forceOption, identify } from "./ledgers.js";

interface Options extends CommonOptions {
  readonly to: "etcd" | "sqlite";
  readonly force?: boolean;
}

export function defineMove(command: Command): void {
  command
    .addOption(new Option("--to <store>", "where the state goes").choices(["etcd", "sqlite"]).makeOptionMandatory())
    .addOption(forceOption())
    .action(move);
}

async function move(options: Options): Promise<void> {
  const config = loadConfig(homeOf(options));
  if (!config.store) {
    throw new SetupError(
      `${config.path} has no [store] table, so there is no etcd to move ${options.to === "etcd" ? "to" : "from"}`,
      "Add it, and keep it until the move is done. See docs/high-availability.md.",
    );
  }
  const chosen: Identified[] = [];
  for (const validator of pickValidators(config, options)) chosen.push(await identify(config, validator));
  const sqlite = { ...config, store: undefined };
  const [from, to] = options.to === "etcd" ? [sqlite, config] : [config, sqlite];
  const asker = { force: options.force, note };
  const doubts: Doubt[] = [];
  for (const one of chosen) {
    doubts.push(...(await lostHandOver({ ...one, config: from })));
    if (options.to === "etcd") doubts.push(...(await underOtherPrefixes({ ...one, config }, asker)));
  }
  settle(doubts, asker);

  // Both are opened before anything is closed, so a target that is out of reach costs nothing.
  await withStore(from, (source) =>
    withStore(
      to,
      async (target) => {
        for (const one of chosen) await moveOne(config, one, source, target);
      },
      { create: true },
    ),
  );
  note(
    options.to === "etcd"
      ? "Keep [store] in the config, and restart the signer: a reload is not enough. Further signers can then join with a copy of this home."
      : `Remove [store] from ${config.path}, and restart the signer: a reload is not enough. Restart each bridge too, with this signer alone in its --signer list.`,
  );
  if (chosen.length < config.validators.length) {
    note("A signer uses one store for all its validators. Move the others too, or serve them from another home.");
  }
}

async function moveOne({ home }: Config, one: Identified, source: Store, target: Store): Promise<void> {
  const { id, validator, protocol } = one;
  const witness = new Witness(home, id, protocol);
  try {
    const { state, moved } = await moveState(trailOf(one, source), trailOf(one, target), witness, operator());
    const where = `${target.location}, at ${protocol.format(state.position)}`;
    print(moved ? `Moved ${validator.name} to ${where}.` : `${validator.name} is already in ${where}.`);
    if (state.standing.name === "halted")
      note(`${validator.name} is halted for safety: ${state.standing.reason}. See "pawl resume --help".`);
  } catch (error) {
    if (!(error instanceof SetupError)) {
      note(`${validator.name} may be unable to sign until its move is finished. Run this command again.`);
    }
    throw error;
  } finally {
    witness.close();
  }
}
