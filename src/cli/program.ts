import { CommanderError } from "commander";
import { codeOf, messageOf, PawlError } from "../common/errors.js";
import { nativeModuleFault } from "../common/native.js";
import { expandTilde } from "../common/tilde.js";
import { forbidCoreDumps } from "../keys/core-dumps.js";
import { note } from "./command.js";
import { createProgram } from "./verbs.js";

/** Every Cosmos command says --chain-id, and a shell leaves the "~" of --key=~/file as it is. */
function asMeant(arg: string): string {
  const [, option = "", value = ""] = /^(--[\w-]+=)?(.*)$/s.exec(arg) ?? [];
  return `${option}${expandTilde(value)}`.replace(/^--chain-id(?==|$)/, "--chain");
}

async function main(args: string[]): Promise<void> {
  // --home is welcome before the verb too.
  if (/^--home(=|$)/.test(args[0] ?? "")) args.push(...args.splice(0, args[0] === "--home" ? 2 : 1));
  const chosen = args[0] === "help" ? args[1] : args[0];
  if (chosen === "start" || chosen === "bridge") (await import("../ops/engine.js")).tuneEngine();
  const program = await createProgram((verb) => verb === chosen);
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
void main(process.argv.slice(2).map(asMeant))
  .catch((error: unknown) => {
    process.exitCode = report(nativeModuleFault(error) ?? error);
  })
  // Once the output is out, a connection attempt that hangs must not keep the command from ending.
  .then(() => process.stdout.write("", () => setTimeout(() => process.exit(), 500).unref()));
