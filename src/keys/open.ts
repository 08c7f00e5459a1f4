// From a [key.NAME] table to a Key, whatever its custody.

import type { Log } from "../common/log.js";
import type { KeyConfig } from "../config/config.js";
import type { Key, PublicKey } from "./key.js";
import { isKeystore, readKeyFile, unlock } from "./key-file.js";
import { wipe } from "./memory.js";
import { memoryKey } from "./memory-key.js";
import type { AskSecret } from "./secret.js";

export type { AskSecret };

export interface AccessOptions {
  /** Where a PIN that a token refused is noted. */
  readonly home: string;
  readonly ask?: AskSecret;
}

export interface OpenOptions extends AccessOptions {
  readonly log: Log;
}

export async function openKey(config: KeyConfig, options: OpenOptions): Promise<Key> {
  if ("module" in config) return (await import("./token/token-key.js")).openTokenKey(config, options);
  const { name, passphrase_file } = config;
  const file = await readKeyFile(config.file, (message) => options.log.warn({ key: name }, message));
  const key = await unlock(file, { name, file: passphrase_file, ask: options.ask });
  return memoryKey(key, isKeystore(file) ? "encrypted" : "plaintext");
}

/** Needs no passphrase, and no PIN if the token shows its public keys to anyone. */
export async function readPublicKey(config: KeyConfig, options: AccessOptions): Promise<PublicKey> {
  if ("module" in config) return (await import("./token/access.js")).readTokenPublicKey(config, options);
  const file = await readKeyFile(config.file);
  if (!isKeystore(file)) wipe(file.secret);
  return file.publicKey;
}
