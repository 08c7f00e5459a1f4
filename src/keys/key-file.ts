// A key in a file, encrypted or plain.
import { SetupError } from "../common/errors.js";
import { othersCanRead, parseJson, readText } from "../common/files.js";
import { fieldsOf } from "./fields.js";
import { decryptKey, encryptKey, KEYSTORE_FORMAT, type Keystore, parseKeystore } from "./file/keystore.js";
import { type BareKeyOptions, encodePlainKey, parseBareKey, parseJsonKey } from "./file/plain-key.js";
import type { PrivateKey } from "./private-key.js";
import { type AskSecret, findSecret, type SecretSource } from "./secret.js";

export type KeyFile = Keystore | PrivateKey;

export const isKeystore = (file: KeyFile): file is Keystore => "ciphertext" in file;

/** A keystore, or without a passphrase a priv_validator_key.json. */
export const encodeKeyFile = (key: PrivateKey, passphrase: string | undefined): Promise<string> =>
  passphrase === undefined ? encodePlainKey(key) : encryptKey(key, passphrase);

async function parseKeyFile(text: string, path: string, options: BareKeyOptions): Promise<KeyFile> {
  if (!text.trimStart().startsWith("{")) return parseBareKey(text, path, options);
  const file = fieldsOf(parseJson(text, `key file ${path}`));
  return file.format === KEYSTORE_FORMAT ? parseKeystore(file, path) : parseJsonKey(file, path);
}

/** One of Pawl's own keys, which nobody else may be able to read. */
export const readKeyFile = (path: string, warn: BareKeyOptions["warn"] = () => {}): Promise<KeyFile> =>
  parseKeyFile(readText(path, "key file", { secret: true }), path, { warn });

export async function unlock(file: KeyFile, source: Omit<SecretSource, "kind" | "subject">): Promise<PrivateKey> {
  if (!isKeystore(file)) return file;
  return decryptKey(file, await findSecret({ kind: "passphrase", subject: file.path, ...source }));
}

export interface ForeignKeyOptions extends BareKeyOptions {
  /** These two matter only if the file is a Pawl keystore. */
  readonly ask?: AskSecret;
  readonly passphraseFile?: string;
}

/** A key that is being imported, from any file that Pawl recognises. */
export async function readForeignKey(path: string, options: ForeignKeyOptions): Promise<PrivateKey> {
  const { algorithm, warn, ask, passphraseFile } = options;
  const file = await parseKeyFile(readText(path, "key file"), path, options);
  if (file.sharing) {
    throw new SetupError(
      `${path} is one cosigner's share, not a whole key`,
      "A share serves only the cosigner that it was dealt to. To rebuild that one, see docs/threshold.md.",
    );
  }
  if (algorithm && algorithm !== file.publicKey.algorithm) {
    throw new SetupError(
      `the key in ${path} is ${file.publicKey.algorithm}, not ${algorithm}`,
      "Check that it is the right file. If it is, name no algorithm.",
    );
  }
  if (othersCanRead(path)) warn(`other users can read the key file ${path}. Run: chmod 600 ${path}`);
  return unlock(file, { ask, file: passphraseFile });
}
