// A key in a file, encrypted or plain.
import { isUtf8 } from "node:buffer";
import { SetupError } from "../common/errors.js";
import { decodeText, othersCanRead, parseJson, type ReadOptions, readBytes } from "../common/files.js";
import { type Fields, fieldsOf } from "./fields.js";
import { decryptKey, encryptKey, KEYSTORE_FORMAT, type Keystore, parseKeystore } from "./file/keystore.js";
import { type BareKeyOptions, encodePlainKey, parseBareKey, parseJsonKey } from "./file/plain-key.js";
import type { AlgorithmName } from "./key.js";
import type { PrivateKey } from "./private-key.js";
import { type AskSecret, findSecret, type SecretSource, withPassphrase } from "./secret.js";

export type KeyFile = Keystore | PrivateKey;

export const isKeystore = (file: KeyFile): file is Keystore => "ciphertext" in file;

/** A keystore, or without a passphrase a priv_validator_key.json. */
export const encodeKeyFile = (key: PrivateKey, passphrase: string | undefined): Promise<string> =>
  passphrase === undefined ? encodePlainKey(key) : encryptKey(key, passphrase);

/** A key of raw bytes, as older tmkms wrote them, is given as base64. */
function readKeyText(path: string, warn: BareKeyOptions["warn"], options?: ReadOptions): string {
  const bytes = readBytes(path, "key file", options);
  try {
    if (![32, 64].includes(bytes.length) || looksLikeText(bytes)) return decodeText(bytes, `key file ${path}`);
    warn(`${path} was read as a key of ${bytes.length} raw bytes: check that the public key is your validator's`);
    return bytes.toString("base64");
  } finally {
    bytes.fill(0);
  }
}

/** Any 32 bytes make a key, so a short text in the wrong place must not be taken for one. */
function looksLikeText(bytes: Buffer): boolean {
  if (isUtf8(bytes) && /^[\P{Cc}\t\r\n]*$/u.test(bytes.toString())) return true;
  return [bytes, Buffer.from(bytes).swap16()].some((utf16) => /^\uFEFF?[ -~\t\r\n]*$/.test(utf16.toString("utf16le")));
}

/** Undefined for a bare key. */
const jsonIn = (text: string, path: string): Fields | undefined =>
  text.trimStart().startsWith("{") ? fieldsOf(parseJson(text, `key file ${path}`)) : undefined;

const isGethKeystore = (json: Fields): boolean => "ciphertext" in fieldsOf(json.crypto ?? json.Crypto);

async function parseKeyFile(text: string, path: string, options: BareKeyOptions): Promise<KeyFile> {
  const json = jsonIn(text, path);
  if (!json) return parseBareKey(text, path, options);
  if (isGethKeystore(json)) {
    throw new SetupError(
      `${path} is a keystore of geth, which Pawl only imports`,
      `Run: pawl keys import ${path} NAME`,
    );
  }
  return json.format === KEYSTORE_FORMAT ? parseKeystore(json, path) : parseJsonKey(json, path);
}

/** One of Pawl's own keys, which nobody else may be able to read. */
export const readKeyFile = (path: string, warn: BareKeyOptions["warn"] = () => {}): Promise<KeyFile> =>
  parseKeyFile(readKeyText(path, warn, { secret: true }), path, { warn });

export async function unlock(file: KeyFile, source: Omit<SecretSource, "kind" | "subject">): Promise<PrivateKey> {
  if (!isKeystore(file)) return file;
  return withPassphrase({ subject: file.path, ...source }, async (from) => decryptKey(file, await findSecret(from)));
}

export interface ForeignKeyOptions extends BareKeyOptions {
  /** These two matter only if the file is a keystore, of Pawl or of geth. */
  readonly ask?: AskSecret;
  readonly passphraseFile?: string;
}

/** A key that is being imported, from any file that Pawl recognises. */
export async function readForeignKey(path: string, options: ForeignKeyOptions): Promise<PrivateKey> {
  const { algorithm, warn } = options;
  const source = { ask: options.ask, file: options.passphraseFile };
  const checkBeforeUnlocking = (found: AlgorithmName): void => {
    if (algorithm && algorithm !== found) {
      throw new SetupError(
        `the key in ${path} is ${found}, not ${algorithm}`,
        "Check that it is the right file. If it is, name no algorithm.",
      );
    }
    if (othersCanRead(path)) warn(`other users can read the key file ${path}. Run: chmod 600 ${path}`);
  };
  const text = readKeyText(path, warn);
  const json = jsonIn(text, path);
  if (json && isGethKeystore(json)) {
    checkBeforeUnlocking("secp256k1eth");
    return (await import("./file/geth-keystore.js")).openGethKeystore(json, path, source);
  }
  const file = await parseKeyFile(text, path, options);
  if (file.sharing) {
    throw new SetupError(
      `${path} is one cosigner's share, not a whole key`,
      "A share serves only the cosigner that it was dealt to. To rebuild that one, see docs/threshold.md.",
    );
  }
  checkBeforeUnlocking(file.publicKey.algorithm);
  return unlock(file, source);
}
