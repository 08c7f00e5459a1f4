// The key of a validator that is being set up: new or existing, in a file or on a token.
import { UsageError } from "../common/errors.js";
import type { TokenKeyConfig } from "../config/config.js";
import type { AlgorithmName, PublicKey } from "../keys/key.js";
import { encodeKeyFile, readForeignKey } from "../keys/key-file.js";
import { generatePrivateKey, type PrivateKey } from "../keys/private-key.js";
import type { AskSecret } from "../keys/secret.js";
import { generateOnToken, importOntoToken, proveTokenKey, tokenAlgorithm } from "../keys/token/access.js";
import { type Asker, warn } from "./checks/doubt.js";
import { lastingPath } from "./create.js";

export interface KeyChoices {
  /** A key file to take. */
  readonly key?: string;
  readonly algorithm?: AlgorithmName;
  readonly passphraseFile?: string;
  /** For `key`, if its passphrase is another. */
  readonly sourcePassphraseFile?: string;
  /** The key is kept there, and not in a file. */
  readonly onToken?: TokenKeyConfig;
  /** The key is on that token already. */
  readonly existsOnToken?: boolean;
  readonly extractable?: boolean;
}

export interface Prompts extends Asker {
  readonly ask: AskSecret;
  /** Undefined leaves the key unencrypted. */
  newPassphrase(): Promise<string | undefined>;
}

export interface ObtainedKey {
  readonly publicKey: PublicKey;
  /** By their path in the home. It may ask for a passphrase. */
  files?(): Promise<Record<string, string>>;
  /** For once every check has passed, so that a refusal leaves the token as it was. */
  putOnToken?(): Promise<unknown>;
}

export const isNewKey = ({ key, existsOnToken }: KeyChoices): boolean => key === undefined && !existsOnToken;

/** Its [key.NAME] table. `file` is where a key file goes in the home. */
export function keyTable({ onToken, algorithm, passphraseFile }: KeyChoices, file: string, home: string): object {
  if (!onToken) return { file, passphrase_file: lastingPath(passphraseFile, home) };
  const { module, token, serial, label, id, pin_file } = onToken;
  const held = algorithm && tokenAlgorithm(algorithm);
  return { module, token, serial, label, id, algorithm: held, pin_file: lastingPath(pin_file, home) };
}

export async function obtainKey(choices: KeyChoices, file: string, home: string, asker: Prompts): Promise<ObtainedKey> {
  const { algorithm, onToken, extractable } = choices;
  const passphraseFile = choices.sourcePassphraseFile ?? choices.passphraseFile;
  const { ask } = asker;
  const read = (path: string): Promise<PrivateKey> =>
    readForeignKey(path, { algorithm, warn: (text) => warn(asker, text), ask, passphraseFile });
  if (!onToken) {
    const key = await (choices.key === undefined ? generatePrivateKey(algorithm ?? "ed25519") : read(choices.key));
    const files = async () => ({ [file]: await encodeKeyFile(key, await asker.newPassphrase()) });
    return { publicKey: key.publicKey, files };
  }

  const config = { ...onToken, algorithm: algorithm && tokenAlgorithm(algorithm) };
  const access = { home, ask, extractable };
  if (choices.key !== undefined) {
    const key = await read(choices.key);
    if (key.algorithm === "secp256k1eth" && !algorithm) {
      throw new UsageError("a token cannot tell secp256k1eth from secp256k1", "Add --algorithm secp256k1eth.");
    }
    return { publicKey: key.publicKey, putOnToken: () => importOntoToken(config, key, access) };
  }
  if (choices.existsOnToken) return { publicKey: await proveTokenKey(config, access) };
  const takenHint =
    "To use that key, stop its old signer and add --state FILE. If it has never signed on this chain, add --fresh.";
  return { publicKey: await generateOnToken(config, algorithm ?? "ed25519", { ...access, takenHint }) };
}
