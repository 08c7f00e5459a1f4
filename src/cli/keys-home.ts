// Which keys a home has, and which one a command means.
import { existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { SetupError, UsageError } from "../common/errors.js";
import { checkHomeAccess } from "../config/access.js";
import type { Config, FileKeyConfig, KeyConfig, TokenKeyConfig } from "../config/config.js";
import { KEY_ID_HINT, parseKeyId } from "../config/key-id.js";
import { configPath, loadConfig, parseConfig } from "../config/load.js";
import type { TokenConfig } from "../keys/token/access.js";
import { type CommonOptions, homeOf, pickValidator } from "./command.js";

/** Keys can be made before there is a pawl.toml. */
export function configOf(options: CommonOptions): Config {
  const home = homeOf(options);
  checkHomeAccess(home);
  return existsSync(configPath(home)) ? loadConfig(home) : parseConfig("", home);
}

export const keyPath = ({ home }: Config, name: string): string => join(home, "keys", `${name}.json`);

export const identityPaths = (config: Config): string[] => [
  ...new Set([keyPath(config, "identity"), ...config.validators.map(({ identity }) => identity)]),
];

/** The keys in pawl.toml, then the files in keys/ that it does not name yet. */
export function keysOf(config: Config): KeyConfig[] {
  const folder = join(config.home, "keys");
  const taken = new Set([
    ...identityPaths(config),
    ...config.keys.flatMap((key) => (key.kind === "file" ? [key.file] : [])),
  ]);
  const unnamed = (existsSync(folder) ? readdirSync(folder) : [])
    .filter((entry) => entry.endsWith(".json"))
    .map(
      (entry): FileKeyConfig => ({ kind: "file", name: entry.slice(0, -".json".length), file: join(folder, entry) }),
    );
  return [...config.keys, ...unnamed.filter(({ file }) => !taken.has(file))];
}

/** The key that is named, or the named validator's, or the only one. */
export function pickKey(config: Config, name: string | undefined, options: CommonOptions): KeyConfig {
  if (options.validator !== undefined) {
    if (name !== undefined) throw new UsageError("both a key and a validator are named", "Name one of them.");
    return pickValidator(config, options).key;
  }
  const keys = keysOf(config);
  if (keys.length === 0) {
    throw new SetupError(`there is no key in ${config.home}`, 'Name the home with --home, or run "pawl init".');
  }
  const [key, another] = name === undefined ? keys : keys.filter((item) => item.name === name).slice(0, 1);
  if (key && !another) return key;
  const fault = key ? "there are several keys" : `no key is named "${name}"`;
  throw new UsageError(fault, `Name one of: ${keys.map((item) => item.name).join(", ")}`);
}

export interface TokenOptions {
  readonly module?: string;
  readonly token?: string;
  readonly serial?: string;
  readonly pinFile?: string;
}

export const tokenOptions = (command: Command): Command =>
  command
    .option("--module <library>", "use a PKCS#11 token, through this library")
    .option("--token <label>", "the token's label")
    .option("--serial <number>", "the token's serial number")
    .option("--pin-file <file>", "read the token's PIN from this file (default: ask)");

/** The token that the options name, if they name one. */
export function tokenOf({ module, token, serial, pinFile }: TokenOptions): TokenConfig | undefined {
  if ((module ?? token ?? serial ?? pinFile) === undefined) return undefined;
  if (!module || !(token || serial)) {
    throw new UsageError("the token is only partly named", "Give --module, and --token or --serial.");
  }
  return { module: resolve(module), token, serial, pin_file: pinFile && resolve(pinFile) };
}

export interface TokenKeyOptions extends TokenOptions {
  readonly label?: string;
  readonly id?: string;
  readonly extractable?: boolean;
}

export const tokenKeyOptions = (command: Command, labelHelp: string): Command =>
  tokenOptions(command)
    .option("--label <label>", labelHelp)
    .option("--id <hex>", "the key's ID on the token; a YubiHSM's object 1 is 0001", keyIdArgument)
    .option("--extractable", "let the token export a new key under wrap, which a YubiHSM's backup needs");

function keyIdArgument(text: string): string {
  const id = parseKeyId(text);
  if (id === undefined) throw new InvalidArgumentError(`It must be ${KEY_ID_HINT}.`);
  return id;
}

/** The key on a token that the options name, if they name a token. Its label is `name`, unless they say. */
export function tokenKeyOf(name: string, options: TokenKeyOptions): TokenKeyConfig | undefined {
  const token = tokenOf(options);
  const { label, id } = options;
  if (label === "" || (!token && (label ?? id) !== undefined)) {
    const [flag, what] = label === undefined ? ["--id", "an ID"] : ["--label", "a label"];
    throw new UsageError(`${flag} names a key on a token`, `Give ${what}, with --module and --token or --serial.`);
  }
  return token && { kind: "token", name, ...token, label: label ?? (id ? undefined : name), id };
}

/** For a key that was just put on a token. */
export const backupNote = (extractable: boolean | undefined): string =>
  extractable
    ? "The key is extractable under wrap. Back it up now with the vendor's tool."
    : "The key is not extractable, and that cannot be changed. On a YubiHSM, and any token that backs keys up under " +
      "wrap, it can never be backed up. If you need that, make the key again with --extractable before you use it.";
