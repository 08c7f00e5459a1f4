// The home's note of the public key that a token or a service holds at one place.
// It is filed under the place, not under the table's name. So a table that is renamed, or given new credentials, keeps
// its record, and a table that the operator points at another key never borrows the old key's.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../../common/errors.js";
import { readText, replaceFile } from "../../common/files.js";
import { toBase64, toHex, toJson } from "../../common/text.js";
import type { FileKeyConfig, KeyConfig } from "../../config/config.js";
import { PUBLIC_KEY_BYTES } from "../algorithm.js";
import { bytesOf, type Fields, fieldsOf } from "../fields.js";
import { ALGORITHMS, type PublicKey } from "../key.js";
import { addressOf, samePublicKey } from "../public-key.js";

export type OutsideKeyConfig = Exclude<KeyConfig, FileKeyConfig>;

/** Every setting that picks a key, in any custody. Those that a table lacks are left out, so the list may grow. */
const PLACE = [
  ...["module", "token", "serial", "label", "id"],
  ...["vault", "namespace", "mount", "key_name", "key_version"],
  ...["aws_kms", "region", "profile"],
  "algorithm",
];

export class KeyRecord {
  readonly path: string;
  readonly #place: Fields;

  constructor(home: string, config: OutsideKeyConfig) {
    const table = fieldsOf(config);
    this.#place = Object.fromEntries(PLACE.map((setting) => [setting, table[setting]]));
    const id = createHash("sha256").update(toJson(this.#place)).digest("hex").slice(0, 16);
    this.path = join(home, "public-keys", `${id}.json`);
  }

  read(): PublicKey | undefined {
    if (!existsSync(this.path)) return undefined;
    const publicKey = parse(readText(this.path, "record of a public key"));
    if (publicKey) return publicKey;
    throw new SetupError(
      `the record of a public key, ${this.path}, is damaged or from a later release`,
      `Run: rm ${this.path}. Then check that "pawl keys show" prints your validator's key.`,
    );
  }

  write({ algorithm, bytes }: PublicKey): void {
    const record = { version: 1, place: this.#place, algorithm, public_key: toBase64(bytes), check: checkOf(bytes) };
    replaceFile(this.path, `${toJson(record, 2)}\n`);
  }

  /** Throws unless the key that was found is the one that is expected. */
  async compare(subject: string, expected: PublicKey, found: PublicKey): Promise<void> {
    if (samePublicKey(found, expected)) return;
    const [was, is] = await Promise.all([expected, found].map(async (key) => toHex(await addressOf(key))));
    throw new SwappedKey(
      `${subject}: the key ${was} is now another key, ${is}`,
      `Put the original back. If you mean to change keys, stop Pawl and run: rm ${this.path}`,
    );
  }
}

export class SwappedKey extends SetupError {}

/** A changed character would otherwise give another valid key, with another address and no sign state. */
const checkOf = (bytes: Uint8Array): string => createHash("sha256").update(bytes).digest("hex").slice(0, 8);

function parse(text: string): PublicKey | undefined {
  let record: Fields;
  try {
    record = fieldsOf(JSON.parse(text));
  } catch {
    return undefined;
  }
  const algorithm = ALGORITHMS.find((name) => name === record.algorithm);
  const bytes = bytesOf(record.public_key);
  if (record.version !== 1 || !algorithm || bytes?.length !== PUBLIC_KEY_BYTES[algorithm]) return undefined;
  return record.check === checkOf(bytes) ? { algorithm, bytes } : undefined;
}
