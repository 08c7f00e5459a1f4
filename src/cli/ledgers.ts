// What the verbs that reach a validator's ledger share.
import { type Command, InvalidArgumentError, Option } from "commander";
import { UsageError } from "../common/errors.js";
import { toInteger } from "../common/text.js";
import type { Config, ValidatorConfig } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import type { Closing } from "../home/checks/closing.js";
import type { Asker } from "../home/checks/doubt.js";
import { type Identified, identified, type Resident } from "../home/ledger.js";
import { readPublicKey } from "../keys/open.js";
import { STEP_NAMES } from "../protocols/tendermint/messages.js";
import { MAX_ROUND } from "../protocols/tendermint/rules.js";
import { type CommonOptions, homeOf, note, pickValidator } from "./command.js";
import { askSecret } from "./secret.js";

export { trailOf, withStore } from "../home/ledger.js";

export async function identify({ home }: Config, validator: ValidatorConfig): Promise<Identified> {
  return identified(validator, await readPublicKey(validator.key, { home, ask: askSecret }));
}

/** The validator that --validator names, or the only one. */
export async function chosenValidator(options: CommonOptions): Promise<Resident> {
  const config = loadConfig(homeOf(options));
  return { config, ...(await identify(config, pickValidator(config, options))) };
}

export interface FloorOptions extends CommonOptions, Closing {
  readonly force?: boolean;
}

export const askerOf = ({ force }: FloorOptions): Asker => ({ force, note });

export const forceOption = (): Option => new Option("--force", "go on despite the evidence that a refusal named");

/** The ways to say what a verb closes. */
export const floorOptions = (command: Command, aboutHeight: string): Command =>
  command
    .option("--height <height>", `${aboutHeight} (in other protocols, a session or an epoch)`, parseHeight)
    .option(
      "--round <round>",
      "with --height: still sign the rounds after this one, for a chain that is stuck there",
      parseRound,
    )
    .option(
      "--step <step>",
      "with --round: still sign the steps after this one (proposal, prevote or precommit)",
      parseStep,
    )
    .addOption(
      new Option("--from-chain", "like --height, with the height that the RPC says the chain is deciding").conflicts(
        "height",
      ),
    )
    .addOption(forceOption())
    .hook("preAction", () => {
      const { height, round, step } = command.opts<FloorOptions>();
      const hint = "Give the height, round and step at which the chain is stuck.";
      if (round !== undefined && height === undefined) throw new UsageError("--round needs --height", hint);
      if (step !== undefined && round === undefined) throw new UsageError("--step needs --round", hint);
    });

function parseStep(text: string): number {
  const step = (STEP_NAMES as readonly string[]).indexOf(text);
  if (step > 0) return step;
  throw new InvalidArgumentError("A step is proposal, prevote or precommit.");
}

function parseRound(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_ROUND) return Number(text);
  throw new InvalidArgumentError(`A round is a whole number from 0 to ${MAX_ROUND}.`);
}

/** Its range depends on the validator's protocol, and is checked once that is known. */
export function parseHeight(text: string): bigint {
  const height = toInteger(text);
  if (height !== undefined && height >= 0n && height < 2n ** 64n) return height;
  throw new InvalidArgumentError("A height is a whole number of 64 bits at most, with no sign and no separators.");
}
