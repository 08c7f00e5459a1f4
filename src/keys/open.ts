// From a [key.NAME] table to a Key, whatever its custody. A custody's code is loaded only if a table names it.
import type { KeyConfig } from "../config/config.js";
import { openFileKey, readFilePublicKey } from "./file/file-key.js";
import type { Key, PublicKey } from "./key.js";
import type { AccessOptions, OpenOptions } from "./options.js";
import type { AskSecret } from "./secret.js";

export type { AccessOptions, AskSecret, OpenOptions };

export async function openKey(config: KeyConfig, options: OpenOptions): Promise<Key> {
  if (config.kind === "token") return (await import("./token/token-key.js")).openTokenKey(config, options);
  return openFileKey(config, options);
}

/** Needs no passphrase, and no PIN if the token shows its public keys to anyone. */
export async function readPublicKey(config: KeyConfig, options: AccessOptions): Promise<PublicKey> {
  if (config.kind === "token") return (await import("./token/access.js")).readTokenPublicKey(config, options);
  return readFilePublicKey(config);
}
