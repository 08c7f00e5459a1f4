// What every verb shares: its common options, and how it prints.
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { SetupError, UsageError } from "../common/errors.js";
import { withInstalledPaths } from "../common/manual.js";
import { escapeControls, toJson } from "../common/text.js";
import { expandTilde } from "../common/tilde.js";
import { SERVICE_HOME } from "../config/access.js";
import type { Config, ValidatorConfig } from "../config/config.js";

export interface CommonOptions {
  readonly home?: string;
  readonly json?: boolean;
  readonly validator?: string;
}

export const jsonOption = (): Option => new Option("--json", "print JSON");
export const validatorOption = (): Option => new Option("--validator <name>", "pick one of several validators");

/** For an option that may be given many times. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** Describes a verb, with examples for its help, and gives it --home. */
export function verb(command: Command, description: string, ...examples: string[]): Command {
  return command
    .description(description)
    .option("--home <dir>", "Pawl's folder (default: $PAWL_HOME, else ~/.pawl)")
    .addHelpText("after", `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`);
}

export function homeOf({ home }: Pick<CommonOptions, "home">): string {
  if (home === "") throw new UsageError("--home is empty", "Name a folder, or leave the option out.");
  return resolve(expandTilde(home ?? (process.env.PAWL_HOME || defaultHome())));
}

/** A container's user may have neither $HOME nor an entry in /etc/passwd. */
function defaultHome(): string {
  try {
    const own = join(homedir(), ".pawl");
    // So that "sudo -u pawl pawl ..." works on the service's home, and makes no second one inside it.
    if (homedir() === SERVICE_HOME && !existsSync(own)) return SERVICE_HOME;
    if (isAbsolute(own)) return own;
  } catch {
    // Reported below.
  }
  throw new UsageError("this user has no home folder to look for .pawl in", "Give --home DIR, or set PAWL_HOME.");
}

/** The validator named by --validator, or all of them. */
export function pickValidators(config: Config, { validator }: CommonOptions): readonly ValidatorConfig[] {
  if (validator === undefined) return config.validators;
  const named = config.validators.filter(({ name }) => name === validator);
  if (named.length === 0) throw new UsageError(`no validator is named "${validator}"`, choices(config));
  return named;
}

/** The validator named by --validator, or the only one. */
export function pickValidator(config: Config, options: CommonOptions): ValidatorConfig {
  const [first, second] = pickValidators(config, options);
  if (!first) throw new SetupError(`${config.path} has no validator`, 'Add one with "pawl validator add".');
  if (second) throw new UsageError("there are several validators", choices(config));
  return first;
}

const choices = (config: Config): string =>
  `Give --validator one of: ${config.validators.map(({ name }) => name).join(", ")}`;

const safeLines = (text: string): string => `${withInstalledPaths(text).split("\n").map(escapeControls).join("\n")}\n`;

/** Results go to standard output. */
export function print(text: string): void {
  process.stdout.write(safeLines(text));
}

/** Everything else goes to standard error. */
export function note(text: string): void {
  process.stderr.write(safeLines(text));
}

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value, 2)}\n`);
}

/** Rows of cells as aligned columns. */
export function table(rows: readonly (readonly string[])[]): string {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const line = (row: readonly string[]): string =>
    row.map((cell, column) => escapeControls(cell).padEnd(widths[column] ?? 0)).join("  ");
  return rows.map((row) => line(row).trimEnd()).join("\n");
}
