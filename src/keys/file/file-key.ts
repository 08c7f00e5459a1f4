// The custody of a key that lies in a file, encrypted or plain.
import type { FileKeyConfig, KeyConfig } from "../../config/config.js";
import type { Key, PublicKey, Sharing } from "../key.js";
import { isKeystore, readKeyFile, unlock } from "../key-file.js";
import { wipe } from "../memory.js";
import type { OpenOptions } from "../options.js";
import { memoryKey } from "./memory-key.js";

export async function openFileKey(config: FileKeyConfig, options: OpenOptions): Promise<Key> {
  const { name, passphrase_file } = config;
  const file = await readKeyFile(config.file, (message) => options.log.warn({ key: name }, message));
  const key = await unlock(file, { name, file: passphrase_file, ask: options.ask });
  return memoryKey(key, isKeystore(file) ? "encrypted" : "plaintext");
}

export async function readFilePublicKey(config: FileKeyConfig): Promise<PublicKey> {
  const file = await readKeyFile(config.file);
  if (!isKeystore(file)) wipe(file.secret);
  return file.publicKey;
}

/** Undefined unless the key is a cosigner's share. It needs no passphrase. */
export async function readSharing(config: KeyConfig): Promise<Sharing | undefined> {
  if (config.kind !== "file") return undefined;
  const file = await readKeyFile(config.file);
  if (!isKeystore(file)) wipe(file.secret);
  return file.sharing;
}
