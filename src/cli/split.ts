import { join, resolve } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { formatHostPort, type HostPort } from "../config/address.js";
import { loadConfig } from "../config/load.js";
import { warnOfWholeKey } from "../home/checks/whole-key.js";
import { authorityKeyPath, splitHome } from "../home/split.js";
import { hostPortArgument } from "./addresses.js";
import { type CommonOptions, homeOf, note, pickValidators, print, table, validatorOption, verb } from "./command.js";
import { askSecret, newPassphrase, type PassphraseOptions, passphraseOptions } from "./secret.js";

interface Options extends CommonOptions, PassphraseOptions {
  readonly threshold: number;
  readonly cosigner: HostPort[];
  readonly out: string;
}

export function define(command: Command): void {
  verb(
    command,
    "Split each validator's key among cosigners, and make a home for each. This home then signs no more.",
    "pawl split --threshold 2 --cosigner 10.0.0.1:26670 10.0.0.2:26670 10.0.0.3:26670 --out cosigners",
  )
    .requiredOption("--threshold <count>", "how many cosigners it takes to sign: more than half", parseThreshold)
    .requiredOption("--cosigner <host:port...>", "where each cosigner will listen; may be repeated", parseCosigner)
    .requiredOption("--out <dir>", "write the homes here, as 1, 2, 3 and so on")
    .addOption(validatorOption());
  passphraseOptions(command).action(split);
}

function parseThreshold(text: string): number {
  if (/^\d{1,3}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number, such as 2.");
}

const parseCosigner = (text: string, earlier: HostPort[] = []): HostPort[] => [...earlier, hostPortArgument(text)];

async function split(options: Options): Promise<void> {
  const { threshold, cosigner: cosigners, passphraseFile } = options;
  const [config, out] = [loadConfig(homeOf(options)), resolve(options.out)];
  const closed = await splitHome(
    config,
    pickValidators(config, options),
    { threshold, cosigners, out, passphraseFile },
    { note, ask: askSecret, newPassphrase: () => newPassphrase(options) },
  );
  print(`Made ${cosigners.length} cosigners, of which any ${threshold} sign. ${config.home} signs no more for:`);
  print(
    table(
      closed.map(({ validator, address, protocol, floor }) => [
        "",
        validator.name,
        address,
        protocol.format(floor.position),
      ]),
    ),
  );
  const keyFiles = new Set(closed.flatMap(({ validator: { key } }) => (key.kind === "file" ? [key.file] : [])));
  print(
    [
      '\n1. Move each home to its own machine, keep no copy, and run "pawl start --home DIR" there:',
      table(cosigners.map((address, index) => [" ", join(out, `${index + 1}`), formatHostPort(address)])),
      "2. Every home lists the same nodes. A node takes one signer, so leave each node to one cosigner, or run",
      '   "pawl bridge" beside it with every cosigner as a --signer.',
      "3. Take these off every machine, keeping only an offline backup. The shares do not revoke the whole key:",
      ...[...keyFiles, authorityKeyPath(out)].map((file) => `   ${file}`),
    ].join("\n"),
  );
  await warnOfWholeKey(config, closed, { note });
}
