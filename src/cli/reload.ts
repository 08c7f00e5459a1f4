import type { Command } from "commander";
import { PawlError, SetupError } from "../common/errors.js";
import { requestReload } from "../ops/reload.js";
import { type CommonOptions, homeOf, note, print, verb } from "./command.js";

export function define(command: Command): void {
  verb(
    command,
    "Make the running signer read its config and certificates again, and wait for its answer. " +
      "If it refuses them, this fails with its reason, and the old config stays in force.",
    "pawl reload",
  ).action(async (options: CommonOptions) => {
    const { outcome, reason, validators } = await requestReload(homeOf(options));
    if (outcome === "refused") {
      throw new SetupError(`the signer refused the reload: ${reason}`, "The old config stays in force.");
    }
    if (outcome !== "reloaded") {
      throw new PawlError(`a part of the reload failed: ${reason}`, "The rest of the new config is in force.");
    }
    print(`Reloaded. Validators: ${validators.map(({ name }) => name).join(", ")}.`);
    for (const { name, start_problem } of validators) {
      if (start_problem) note(`Warning: ${name} has not started: ${start_problem}`);
    }
  });
}
