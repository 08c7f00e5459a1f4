// The CLI's definitions as plain data, for the completions, the man page and the command reference.
import type { Command } from "commander";
import { createProgram } from "./verbs.js";

export interface Term {
  /** As it is typed: "import", "--chain". */
  readonly word: string;
  /** As the help shows it: "--chain <id>". */
  readonly usage: string;
  readonly about: string;
  readonly takesValue?: boolean;
  readonly choices?: readonly string[];
}

export interface Outline {
  /** Such as "pawl keys import". */
  readonly path: string;
  readonly usage: string;
  readonly about: string;
  readonly commands: readonly Term[];
  readonly args: readonly Term[];
  readonly options: readonly Term[];
  /** What the help prints after the options: the examples. */
  readonly epilogue: string;
}

/** "pawl" first, and each command before its own commands. */
export const outlineAll = async (): Promise<Outline[]> => outline(await createProgram(() => true), "pawl");

function outline(command: Command, path: string): Outline[] {
  const help = command.createHelp();
  const children = help.visibleCommands(command).filter((child) => command.commands.includes(child));
  const own: Outline = {
    path,
    usage: help.commandUsage(command),
    about: command.description(),
    commands: children.map((child) => ({
      word: child.name(),
      usage: child.name(),
      about: help.subcommandDescription(child),
    })),
    args: command.registeredArguments.map((arg) => ({
      word: arg.name(),
      usage: arg.name(),
      about: help.argumentDescription(arg),
      choices: arg.argChoices,
    })),
    options: help.visibleOptions(command).map((option) => ({
      word: option.long ?? option.flags,
      usage: option.flags,
      about: help.optionDescription(option),
      takesValue: option.required,
      choices: option.argChoices,
    })),
    epilogue: epilogueOf(command),
  };
  return [own, ...children.flatMap((child) => outline(child, `${path} ${child.name()}`))];
}

/** Commander gives out added help text only by printing it. */
function epilogueOf(command: Command): string {
  let printed = "";
  command.configureOutput({ writeOut: (text) => (printed += text) }).outputHelp();
  return printed.slice(command.helpInformation().length).trim();
}
