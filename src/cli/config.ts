import type { Command } from "commander";
import { loadConfig } from "../config/load.js";
import { checkFiles } from "../home/check-config.js";
import { type CommonOptions, homeOf, print, verb } from "./command.js";

export function define(command: Command): void {
  command.description("Check pawl.toml.");
  command.addHelpText("after", "\nExamples:\n  pawl config check");
  verb(
    command.command("check"),
    "Check pawl.toml and the key files and certificates that it names. It asks nothing and changes nothing. " +
      "Exits 0 if they are sound, and 78 with every fault if they are not.",
    "pawl config check && pawl reload",
  ).action(async (options: CommonOptions) => {
    const config = loadConfig(homeOf(options));
    await checkFiles(config);
    print(`${config.path} is valid. Validators: ${config.validators.map(({ name }) => name).join(", ")}.`);
    print('This did not try the passphrases, HSMs, sign state or nodes. "pawl doctor" does.');
  });
}
