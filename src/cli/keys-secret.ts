// pawl keys export, and pawl keys passwd: the commands that decrypt a key.
import { resolve } from "node:path";
import { isatty } from "node:tty";
import type { Command } from "commander";
import { PawlError, UsageError } from "../common/errors.js";
import { createFile, replaceFile } from "../common/files.js";
import type { FileKeyConfig } from "../config/config.js";
import { decryptKey, parseKeystore } from "../keys/file/keystore.js";
import { keysSharingPassphrase } from "../keys/file/shared-passphrase.js";
import { encodeKeyFile, readKeyFile, unlock } from "../keys/key-file.js";
import type { PrivateKey } from "../keys/private-key.js";
import { type CommonOptions, note, print, validatorOption, verb } from "./command.js";
import { configOf, pickKey } from "./keys-home.js";
import { askSecret, newPassphrase, prompt } from "./secret.js";

interface UnlockOptions extends CommonOptions {
  readonly passphraseFile?: string;
}

const unlockOptions = (command: Command): Command =>
  command
    .argument("[name]", "the key, if there are several")
    .addOption(validatorOption())
    .option("--passphrase-file <file>", "the key's present passphrase (default: as for start)");

export function defineExport(command: Command): void {
  verb(
    unlockOptions(command),
    "Give a key back, unencrypted, as the priv_validator_key.json that a node loads.",
    "pawl keys export --output priv_validator_key.json",
  )
    .option("--output <file>", "write a new file (default: standard output)")
    .option("--yes", "do not ask for confirmation")
    .action(exportKey);
}

export function definePasswd(command: Command): void {
  verb(
    unlockOptions(command),
    "Change a key's passphrase, or encrypt a plain key. If cut short, it leaves the old file or the new one.",
    "pawl keys passwd",
    "pawl keys passwd hub --passphrase-file old --new-passphrase-file new",
  )
    .option("--new-passphrase-file <file>", "the new passphrase (default: ask)")
    .action(passwd);
}

function pickFileKey(name: string | undefined, options: UnlockOptions): FileKeyConfig {
  const key = pickKey(configOf(options), name, options);
  if (key.kind === "file") return key;
  if (key.kind !== "token") {
    throw new PawlError(`the key "${key.name}" is in a key service, and does not leave it`, "It has no passphrase.");
  }
  throw new PawlError(
    `the key "${key.name}" is on a token, and does not leave it`,
    "Use the vendor's tools to back it up or to change the PIN.",
  );
}

async function load(key: FileKeyConfig, options: UnlockOptions): Promise<PrivateKey> {
  const source = { name: key.name, file: options.passphraseFile ?? key.passphrase_file, ask: askSecret };
  return unlock(await readKeyFile(key.file), source);
}

async function exportKey(
  name: string | undefined,
  options: UnlockOptions & { output?: string; yes?: boolean },
): Promise<void> {
  const config = pickFileKey(name, options);
  if (!options.yes) {
    if (!isatty(0)) throw new UsageError("exporting a key needs a confirmation", "Run it at a terminal, or add --yes.");
    const answer = await prompt(`Whoever has the key "${config.name}" can get it slashed. Type yes to export it: `);
    if (answer.trim().toLowerCase() !== "yes") throw new PawlError("nothing was exported");
  }
  const key = await load(config, options);
  if (key.sharing) {
    throw new PawlError(
      `the key "${config.name}" is one cosigner's share, so no node can load it`,
      `To back it up, copy ${config.file}.`,
    );
  }
  if (key.expanded) {
    throw new PawlError(
      `the key "${config.name}" is an expanded key, which has no seed, so no node can load it`,
      `To back it up or move it to another Pawl, copy ${config.file}.`,
    );
  }
  const text = await encodeKeyFile(key, undefined);
  if (options.output === undefined) print(text.trimEnd());
  else createFile(resolve(options.output), text);
  note(
    "Before a node signs with this key, give it the state of the signer that signed last. " +
      'If that is this home, "pawl handover --to node" prints it.',
  );
}

async function passwd(
  name: string | undefined,
  options: UnlockOptions & { newPassphraseFile?: string },
): Promise<void> {
  const config = pickFileKey(name, options);
  const key = await load(config, options);
  const source = { passphraseFile: options.newPassphraseFile };
  const passphrase = await newPassphrase(source, "give --new-passphrase-file FILE");
  const text = await encodeKeyFile(key, passphrase);
  // This is about to be the only copy, so prove that it opens.
  await decryptKey(parseKeystore(JSON.parse(text), config.file), passphrase ?? "");
  replaceFile(config.file, text);
  note(`${config.file} is now encrypted with the new passphrase. Older copies of it have not changed.`);
  note(passphraseAdvice(config, await keysSharingPassphrase(config, configOf(options).keys)));
}

function passphraseAdvice({ name, passphrase_file: file }: FileKeyConfig, others: readonly string[]): string {
  const credential = 'systemd credential "passphrase"';
  if (others.length === 0) {
    return file
      ? `Before the next start, see that ${file} holds the new one.`
      : `If Pawl reads this key's passphrase from a systemd credential, put the new one there before the next start.`;
  }
  const ownSource = `put the new one in a file of its own, and set passphrase_file under [key.${name}] to that file`;
  return [
    `Do not overwrite ${file ?? `the ${credential}, if you use it`}: it also unlocks ${others.join(", ")}.`,
    `Before the next start, ${ownSource}${file ? "" : `, or load it as the credential "passphrase-${name}"`}.`,
    'The shared one may be replaced only after "pawl keys passwd" has given every one of these keys the new passphrase.',
  ].join("\n");
}
