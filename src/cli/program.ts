import { Command, CommanderError } from "commander";
import { codeOf, messageOf, PawlError } from "../common/errors.js";
import { nativeModuleFault } from "../common/native.js";
import { forbidCoreDumps } from "../keys/core-dumps.js";
import { note } from "./command.js";
import { VERSION } from "./version.js";

/** Each verb is the file of its name. Only the one that runs is loaded, so help needs no native module. */
const VERBS: Record<string, string> = {
  init: "make a home for a validator",
  migrate: "make a home from a node's or another signer's files",
  start: "run the signer",
  status: "show what the running signer is doing",
  doctor: "check the set-up, and say how to mend it",
  keys: "generate, import, list and export keys",
  state: "show and change the last-sign state",
  cert: "issue and list TLS certificates",
  audit: "list and verify the audit trail",
  resume: "lift a halt",
  handover: "stop signing for good, and print the state for another signer",
  split: "split the key among cosigners, so that no machine holds it",
  rejoin: "give a cosigner that lost its state a new one, from the others",
  bridge: "connect a stock node to a remote signer over mutual TLS",
  version: "print the version",
};

const EXAMPLES = `
Examples:
  pawl init --chain my-chain-1 --node tcp://127.0.0.1:26659
  pawl start
  pawl state import --help`;

async function main(args: string[]): Promise<void> {
  // --home is welcome before the verb too.
  if (/^--home(=|$)/.test(args[0] ?? "")) args.push(...args.splice(0, args[0] === "--home" ? 2 : 1));
  const program = new Command("pawl")
    .description("A remote signer for Tendermint and CometBFT validators.")
    .version(VERSION)
    .addHelpText("after", EXAMPLES)
    .showHelpAfterError("Add --help for usage and examples.")
    .exitOverride();
  const chosen = args[0] === "help" ? args[1] : args[0];
  if (chosen === "start" || chosen === "bridge") (await import("../ops/engine.js")).tuneEngine();
  for (const [name, summary] of Object.entries(VERBS)) {
    const command = program.command(name).summary(summary);
    if (name === chosen) ((await import(`./${name}.js`)) as { define(command: Command): void }).define(command);
  }
  program.hook("preAction", () => void (chosen === "version" || forbidCoreDumps()));
  await program.parseAsync(args, { from: "user" });
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  note(`pawl: ${messageOf(error)}`);
  if (!(error instanceof PawlError)) return 1;
  if (error.hint) note(error.hint);
  return error.exitCode;
}

// With no listener, Node.js answers SIGUSR1 by opening a debugger into the process that holds the keys.
process.on("SIGUSR1", () => {});
// Node.js 20 reports a native module that does not load twice: to the importer, and here.
process.on("unhandledRejection", (error) => {
  if (!nativeModuleFault(error)) throw error;
});
process.umask(0o077);
process.stdout.on("error", (error) => process.exit(codeOf(error) === "EPIPE" ? 0 : report(error)));
void main(process.argv.slice(2))
  .catch((error: unknown) => {
    process.exitCode = report(nativeModuleFault(error) ?? error);
  })
  // Once the output is out, a connection attempt that hangs must not keep the command from ending.
  .then(() => process.stdout.write("", () => setTimeout(() => process.exit(), 500).unref()));
