import type { Command } from "commander";
import { defineGenerate, defineImport } from "./keys-add.js";
import { defineExport, definePasswd } from "./keys-secret.js";
import { defineList, defineShow } from "./keys-show.js";

export function define(command: Command): void {
  command
    .description("Manage validator keys. No command here edits pawl.toml, makes sign state or overwrites a key.")
    .addHelpText("after", "\nExamples:\n  pawl keys show --bech32 cosmos\n  pawl keys import --help");
  defineGenerate(command.command("generate"));
  defineImport(command.command("import"));
  defineList(command.command("list"));
  defineShow(command.command("show"));
  defineExport(command.command("export"));
  definePasswd(command.command("passwd"));
}
