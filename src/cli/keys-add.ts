// pawl keys generate, and pawl keys import.
import { existsSync } from "node:fs";
import { relative, resolve } from "node:path";
import { type Command, Option } from "commander";
import { stringify } from "smol-toml";
import { PawlError, UsageError } from "../common/errors.js";
import { createFile } from "../common/files.js";
import type { Config, FileKeyConfig, KeyConfig } from "../config/config.js";
import { encodeIdentity, loadIdentity } from "../keys/identity.js";
import { ALGORITHMS, type AlgorithmName, type PublicKey } from "../keys/key.js";
import { encodeKeyFile, readForeignKey } from "../keys/key-file.js";
import { keepOnRecord } from "../keys/open.js";
import { generatePrivateKey, type PrivateKey } from "../keys/private-key.js";
import { describePublicKey, publicKeyLines } from "../keys/public-key.js";
import { generateOnToken, importOntoToken } from "../keys/token/access.js";
import { type CommonOptions, jsonOption, note, print, printJson, verb } from "./command.js";
import {
  backupNote,
  configOf,
  identityPaths,
  keyPath,
  type TokenKeyOptions,
  tokenKeyOf,
  tokenKeyOptions,
} from "./keys-home.js";
import { askSecret, newPassphrase, type PassphraseOptions, passphraseOptions } from "./secret.js";

interface AddOptions extends CommonOptions, PassphraseOptions, TokenKeyOptions {
  readonly algorithm?: AlgorithmName;
  readonly identity?: string;
  readonly sourcePassphraseFile?: string;
}

const NAME_HELP = "the key's name; if pawl.toml has its [key.NAME] table, the key goes where that says";
const TOKEN_EXAMPLE = "--module /usr/lib/softhsm/libsofthsm2.so --token validators";

const addOptions = (command: Command, algorithmHelp: string): Command =>
  tokenKeyOptions(passphraseOptions(command), "the key's label on the token (default without --id: its name)")
    .addOption(new Option("--algorithm <name>", algorithmHelp).choices(ALGORITHMS))
    .addOption(jsonOption());

export function defineGenerate(command: Command): void {
  verb(
    addOptions(command, "the kind of key (default: ed25519)"),
    "Make a new key, in an encrypted file, on a token, or in Vault or AWS KMS.",
    "pawl keys generate osmosis",
    `pawl keys generate osmosis ${TOKEN_EXAMPLE}`,
    "pawl keys generate --identity ~/.pawl/keys/identity.json",
  )
    .argument("[name]", NAME_HELP, "main")
    .addOption(
      new Option("--identity <file>", "make a network identity in this file, not a validator key").conflicts([
        "algorithm",
        "passphraseFile",
        "module",
      ]),
    )
    .action(generate);
}

export function defineImport(command: Command): void {
  verb(
    addOptions(command, "the kind of key, for a file that does not say"),
    "Copy a key from a node, tmkms, cosmos/kms, geth or a Pawl keystore, to an encrypted file, a token, Vault or AWS KMS.",
    "pawl keys import ~/.gaia/config/priv_validator_key.json hub",
    `pawl keys import consensus.key hub ${TOKEN_EXAMPLE}`,
  )
    .argument("<file>", "the key's file, recognised by its content and left as it is")
    .argument("[name]", NAME_HELP, "main")
    .option("--source-passphrase-file <file>", "the passphrase of a keystore that is imported (default: ask)")
    .action(importKey);
}

async function generate(name: string, options: AddOptions): Promise<void> {
  if (options.identity !== undefined) return generateIdentity(resolve(options.identity), options);
  const config = configOf(options);
  const target = targetOf(config, name, options);
  const algorithm = options.algorithm ?? algorithmOf(target) ?? "ed25519";
  checkAlgorithm(config, target, algorithm);
  const publicKey = await add(config, target, algorithm, options);
  await announce(config, target, publicKey, options);
  if (target.kind === "file") note(`Back up ${target.file}: it is the only copy of the key.`);
  if (target.kind === "token") note(backupNote(options.extractable));
  if (inService(target))
    note("The key exists only in that service, and cannot be exported. If it is deleted, it is lost.");
  note('Next, since this key has never signed: "pawl state init".');
}

async function importKey(file: string, name: string, options: AddOptions): Promise<void> {
  const config = configOf(options);
  const target = targetOf(config, name, options);
  const key = await readForeignKey(resolve(file), {
    algorithm: options.algorithm ?? algorithmOf(target),
    warn: (message) => note(`Warning: ${message}`),
    ask: askSecret,
    passphraseFile: options.sourcePassphraseFile,
  });
  checkAlgorithm(config, target, key.algorithm);
  const publicKey = await add(config, target, key, options);
  await announce(config, target, publicKey, options);
  if (target.kind === "token" && !options.extractable)
    note(`The token will never give the key back. Keep an offline copy of ${file}.`);
  if (inService(target)) note(`The service will never give the key back. Keep an offline copy of ${file}.`);
  note('Next, stop whatever signs with this key now, and bring its last state over: "pawl state import FILE".');
  note(`Then take ${file} off this machine: a key that is live in two places will double-sign.`);
}

const inService = ({ kind }: KeyConfig): boolean => kind === "vault" || kind === "aws";

const algorithmOf = (key: KeyConfig): AlgorithmName | undefined =>
  key.kind === "token" || key.kind === "aws" ? key.algorithm : undefined;

/** Puts a new key of this type, or this key, where `target` says. */
async function add(
  config: Config,
  target: KeyConfig,
  key: AlgorithmName | PrivateKey,
  options: AddOptions,
): Promise<PublicKey> {
  if (target.kind === "file")
    return save(target, typeof key === "string" ? await generatePrivateKey(key) : key, options);
  const access = { home: config.home, ask: askSecret, extractable: options.extractable };
  let publicKey: PublicKey;
  if (target.kind !== "token")
    publicKey = await (await import("../keys/outside/services.js")).addToService(target, key);
  else if (typeof key === "string") publicKey = await generateOnToken(target, key, access);
  else publicKey = await importOntoToken(target, key, access);
  // A table that is only printed may yet be changed, so its key is recorded at its next use.
  if (config.keys.includes(target)) await keepOnRecord(target, publicKey, config.home);
  return publicKey;
}

async function generateIdentity(file: string, { json }: CommonOptions): Promise<void> {
  createFile(file, encodeIdentity());
  const peerId = await loadIdentity(file).peerId();
  if (json) printJson({ file, peer_id: peerId });
  else print(`Peer ID  ${peerId}`);
}

/** Where the key will go. Whatever is wrong with that shows here, before any passphrase is asked for. */
function targetOf(config: Config, name: string, options: AddOptions): KeyConfig {
  const token = tokenKeyOf(name, options);
  const configured = config.keys.find((key) => key.name === name);
  if (configured && token) {
    throw new UsageError(
      `pawl.toml already has [key.${name}]`,
      "Choose another name, or leave the token's options out.",
    );
  }
  if (!configured && (!/^\w[\w-]{0,63}$/.test(name) || identityPaths(config).includes(keyPath(config, name)))) {
    throw new UsageError(`a key cannot be named "${name}"`, 'Use letters, digits, "_" and "-", and not "identity".');
  }
  const { passphraseFile, plaintext } = options;
  const inFile: KeyConfig = {
    kind: "file",
    name,
    file: keyPath(config, name),
    passphrase_file: passphraseFile && resolve(passphraseFile),
  };
  const target: KeyConfig = configured ?? token ?? inFile;
  if (options.extractable && target.kind !== "token") {
    throw new UsageError("--extractable is for a key on a token", "Leave it out, or name a token with --module.");
  }
  if (target.kind !== "file" && (plaintext || passphraseFile !== undefined)) {
    throw new UsageError(
      `a key ${inService(target) ? "in a service" : "on a token"} has no passphrase`,
      "Leave out --passphrase-file and --plaintext.",
    );
  }
  if (target.kind === "file" && existsSync(target.file)) {
    throw new PawlError(`${target.file} already exists`, "Pawl never overwrites a key. Choose another name.");
  }
  return target;
}

/** A token or AWS keeps only the curve, so a table that disagrees would later read the key as another kind. */
function checkAlgorithm(config: Config, target: KeyConfig, algorithm: AlgorithmName): void {
  if ((target.kind !== "token" && target.kind !== "aws") || !config.keys.includes(target)) return;
  if (target.algorithm ? target.algorithm === algorithm : algorithm !== "secp256k1eth") return;
  throw new UsageError(`[key.${target.name}] is not set up for ${algorithm}`, `Set algorithm = "${algorithm}" in it.`);
}

async function save(target: FileKeyConfig, key: PrivateKey, options: PassphraseOptions): Promise<PublicKey> {
  const { plaintext, passphraseFile = plaintext ? undefined : target.passphrase_file } = options;
  createFile(target.file, await encodeKeyFile(key, await newPassphrase({ plaintext, passphraseFile })));
  return key.publicKey;
}

async function announce(config: Config, key: KeyConfig, publicKey: PublicKey, { json }: CommonOptions): Promise<void> {
  const {
    kind: _,
    name,
    ...table
  } = key.kind === "file"
    ? { ...key, file: relative(config.home, key.file) }
    : { ...key, algorithm: publicKey.algorithm };
  const toml = config.keys.includes(key) ? undefined : stringify({ key: { [name]: table } }).trim();
  if (json) return printJson({ name, ...(await describePublicKey(publicKey)), toml });
  print((await publicKeyLines(publicKey)).join("\n"));
  if (toml) print(`\nAdd this to ${config.path}, and key = "${name}" to a [[validator]]:\n\n${toml}\n`);
}
