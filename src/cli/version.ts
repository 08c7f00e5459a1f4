import type { Command } from "commander";
import { VERSION } from "../common/version.js";
import { type CommonOptions, jsonOption, print, printJson, verb } from "./command.js";

export function define(command: Command): void {
  verb(command, "Print the version.", "pawl version --json")
    .addOption(jsonOption())
    .action(({ json }: CommonOptions) =>
      json ? printJson({ version: VERSION, node: process.versions.node }) : print(`pawl ${VERSION}`),
    );
}
