import { Command } from "commander";
import { VERSION } from "../common/version.js";

/** Each verb is the file of its name. Only the one that runs is loaded, so help needs no native module. */
const VERBS: Record<string, string> = {
  init: "make a home for a validator",
  migrate: "take over from a node's or another signer's files",
  start: "run the signer",
  reload: "make the running signer read its config again",
  status: "show what the running signer is doing",
  doctor: "check the set-up, and say how to fix it",
  validator: "add, remove and list validators",
  config: "check pawl.toml",
  keys: "generate, import, list and export keys",
  state: "show and change the sign state, which prevents a double-sign",
  cert: "issue and list TLS certificates",
  audit: "list and verify the audit trail",
  resume: "sign again after Pawl halted itself for safety",
  handover: "stop signing for good, and print the state for another signer",
  split: "split the key among cosigners, so that no machine holds it",
  rejoin: "give a cosigner that lost its state a new one, from the others",
  bridge: "connect a stock node to a remote signer over mutual TLS",
  manual: "print a page of the manual",
  completion: "print a shell's script for the Tab key",
  version: "print the version",
};

const EXAMPLES = `
Examples:
  pawl init --chain my-chain-1 --node tcp://127.0.0.1:26659
  pawl start
  pawl state import --help`;

/** Lists every verb, and defines those that are wanted. */
export async function createProgram(isWanted: (verb: string) => boolean): Promise<Command> {
  const program = new Command("pawl")
    .description("A remote signer for Tendermint and CometBFT validators.")
    .version(VERSION)
    .addHelpText("after", EXAMPLES)
    .showHelpAfterError("Add --help for usage and examples.")
    .exitOverride();
  for (const [name, summary] of Object.entries(VERBS)) {
    const command = program.command(name).summary(summary);
    if (isWanted(name)) ((await import(`./${name}.js`)) as { define(command: Command): void }).define(command);
  }
  return program;
}
