// From a [key.NAME] table to a Key, whatever its custody. A custody's code is loaded only if a table names it.
import type { Config, KeyConfig } from "../config/config.js";
import { openFileKey, readFilePublicKey } from "./file/file-key.js";
import type { Key, PublicKey } from "./key.js";
import { isKeystore, readKeyFile } from "./key-file.js";
import type { AccessOptions, OpenOptions } from "./options.js";
import type { KeyRecord, OutsideKeyConfig } from "./outside/record.js";
import type { AskSecret } from "./secret.js";

export type { AccessOptions, AskSecret, OpenOptions };

export async function openKey(config: KeyConfig, options: OpenOptions): Promise<Key> {
  if (config.kind === "token") return (await import("./token/token-key.js")).openTokenKey(config, options);
  if (config.kind === "vault" || config.kind === "aws")
    return (await import("./outside/services.js")).openServiceKey(config, options);
  return openFileKey(config, options);
}

/** Writes nothing. It needs no passphrase, and no token or service once the key is on record in the home. */
export async function readPublicKey(config: KeyConfig, options: AccessOptions): Promise<PublicKey> {
  if (config.kind !== "token" && config.kind !== "vault" && config.kind !== "aws") return readFilePublicKey(config);
  return (await recordOf(config, options.home)).read() ?? askHolder(config, options);
}

/** The files that hold a key's secrets, whether or not they exist. */
export function secretFilesOf(config: KeyConfig): (string | undefined)[] {
  if (config.kind === "file") return [config.file, config.passphrase_file];
  if (config.kind === "token") return [config.pin_file];
  if (config.kind === "aws") return [];
  return [config.login.by === "token" ? config.login.token_file : config.login.secret_id_file];
}

/** Whether opening the key takes a secret that no file holds. A running signer cannot ask for one. */
export async function needsTyping(config: KeyConfig): Promise<boolean> {
  if (config.kind !== "file") return config.kind === "token" && config.pin_file === undefined;
  return config.passphrase_file === undefined && isKeystore(await readKeyFile(config.file));
}

/** For a verb that adds a key or gives it sign state, which counts as the key's first use. */
export async function keepOnRecord(config: KeyConfig, publicKey: PublicKey, home: string): Promise<void> {
  if (config.kind !== "file") (await recordOf(config, home)).write(publicKey);
}

/** The same, for a home that was just made. `publicKeys` is by the name of each key's table. */
export async function keepAllOnRecord(
  { keys, home }: Config,
  publicKeys: ReadonlyMap<string, PublicKey>,
): Promise<void> {
  for (const key of keys) {
    const publicKey = publicKeys.get(key.name);
    if (publicKey) await keepOnRecord(key, publicKey, home);
  }
}

const recordOf = async (config: OutsideKeyConfig, home: string): Promise<KeyRecord> =>
  new (await import("./outside/record.js")).KeyRecord(home, config);

async function askHolder(config: OutsideKeyConfig, options: AccessOptions): Promise<PublicKey> {
  if (config.kind === "token") return (await import("./token/access.js")).readTokenPublicKey(config, options);
  return (await import("./outside/services.js")).readServicePublicKey(config);
}
