import { createRequire } from "node:module";
import type { Command } from "commander";
import { type CommonOptions, jsonOption, print, printJson, verb } from "./command.js";

export const VERSION: string = createRequire(import.meta.url)("../../package.json").version;

export function define(command: Command): void {
  verb(command, "Print the version.", "pawl version --json")
    .addOption(jsonOption())
    .action(({ json }: CommonOptions) =>
      json ? printJson({ version: VERSION, node: process.versions.node }) : print(`pawl ${VERSION}`),
    );
}
