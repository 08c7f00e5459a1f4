import type { Command } from "commander";
import { createLog } from "../common/log.js";
import { loadConfig } from "../config/load.js";
import { Daemon } from "../daemon/daemon.js";
import { expectValidators } from "../ops/engine.js";
import type { Verdict } from "../ops/reload.js";
import { type CommonOptions, homeOf, verb } from "./command.js";
import { askSecret } from "./secret.js";
import { runService } from "./service.js";

export function define(command: Command): void {
  verb(
    command,
    'Run the signer. "pawl reload" or SIGHUP reloads the config; SIGTERM finishes what is in flight, then exits.',
    "pawl start",
    "pawl start --home /var/lib/pawl < passphrase.txt",
  ).action(async (options: CommonOptions) => {
    const config = loadConfig(homeOf(options));
    expectValidators(config.validators.length);
    const log = createLog(config.log.level);
    await runService<Verdict>((reload) => Daemon.start(config, log, askSecret, reload), log);
  });
}
