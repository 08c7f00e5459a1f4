// The encrypted key file. docs/keystore-format.md is its specification.
import { randomBytes } from "node:crypto";
import sodium from "sodium-native";
import { SetupError } from "../../common/errors.js";
import { toBase64, toInteger, toJson } from "../../common/text.js";
import { inTurn } from "../../common/turns.js";
import { PUBLIC_KEY_BYTES } from "../algorithm.js";
import { bytesOf, type Fields, fieldsOf } from "../fields.js";
import { ALGORITHMS, type PublicKey, type Sharing } from "../key.js";
import { type PrivateKey, privateKeyFrom } from "../private-key.js";
import { samePublicKey } from "../public-key.js";
import { strayCharacterHint, WrongPassphrase } from "../secret.js";
import { parseSharing, storedShare } from "../share.js";

export const KEYSTORE_FORMAT = "pawl-keystore";
const KDF = "argon2id";
const CIPHER = "xchacha20-poly1305";
const TAG_BYTES = 16;
/** The second recommended setting of RFC 9106, section 4. */
const COST = { memory_kib: 65_536, iterations: 3, parallelism: 4 };

interface Header {
  readonly publicKey: PublicKey;
  readonly form: "standard" | "expanded" | "share";
  /** Only a share has this, and only a share needs version 2. */
  readonly sharing?: Sharing;
  readonly cost: typeof COST;
  readonly salt: Buffer;
  readonly nonce: Buffer;
}

export interface Keystore extends Header {
  readonly path: string;
  readonly ciphertext: Buffer;
}

/** In the order in which the values are authenticated. */
const headerFields = ({ publicKey, form, sharing, cost, salt, nonce }: Header): Fields => ({
  format: KEYSTORE_FORMAT,
  version: sharing ? 2 : 1,
  algorithm: publicKey.algorithm,
  form,
  public_key: toBase64(publicKey.bytes),
  kdf: { name: KDF, ...cost, salt: toBase64(salt) },
  cipher: { name: CIPHER, nonce: toBase64(nonce) },
  ...(sharing && { share: { id: sharing.id, threshold: sharing.threshold, count: sharing.count } }),
});

/** Values rather than text, so that a file that an editor has laid out anew still opens. */
function associatedData(header: Header): Buffer {
  const values = Object.values(headerFields(header));
  return Buffer.from(
    values.flatMap((value) => (typeof value === "object" ? Object.values(value ?? {}) : value)).join("\n"),
  );
}

// One at a time, so that opening many keys needs the memory of one.
const deriveKey = inTurn(async (passphrase: string, { cost, salt }: Header): Promise<Buffer> => {
  const { hash, argon2id } = await import("argon2");
  const password = Buffer.from(passphrase.normalize("NFKC"));
  const { memory_kib: memoryCost, iterations: timeCost, parallelism } = cost;
  const options = { type: argon2id, version: 0x13, memoryCost, timeCost, parallelism, salt, hashLength: 32 } as const;
  return hash(password, { ...options, raw: true }).finally(() => password.fill(0));
});

export async function encryptKey(
  { publicKey, expanded, sharing, secret }: PrivateKey,
  passphrase: string,
): Promise<string> {
  const form = sharing ? "share" : expanded ? "expanded" : "standard";
  const header: Header = { publicKey, form, sharing, cost: COST, salt: randomBytes(16), nonce: randomBytes(24) };
  const key = await deriveKey(passphrase, header);
  const sealed = Buffer.alloc(secret.length + TAG_BYTES);
  const data = associatedData(header);
  sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(sealed, secret as Buffer, data, null, header.nonce, key);
  key.fill(0);
  return `${toJson({ ...headerFields(header), ciphertext: toBase64(sealed) }, 2)}\n`;
}

/** Checks every field, and bounds the work that the file can ask for. */
export function parseKeystore(file: Fields, path: string): Keystore {
  const refuse = (field: string, expected: string): never => {
    throw new SetupError(
      `in the keystore ${path}, ${field} is not ${expected}`,
      "If a later version of Pawl wrote the file, use that version. If not, restore it from a backup.",
    );
  };
  const oneOf = <T>(field: string, value: unknown, allowed: readonly T[]): T =>
    allowed.find((item) => item === value) ?? refuse(field, allowed.join(" or "));
  const bytes = (field: string, value: unknown, min: number, max = min): Buffer => {
    const found = bytesOf(value);
    const fits = found && found.length >= min && found.length <= max;
    return fits ? found : refuse(field, `${min === max ? min : `${min} to ${max}`} bytes of base64`);
  };
  const kdf = fieldsOf(file.kdf);
  const cipher = fieldsOf(file.cipher);
  const bounded = (field: keyof typeof COST, min: number, max: number): number => {
    const found = Number(toInteger(kdf[field]));
    return found >= min && found <= max ? found : refuse(`kdf.${field}`, `a number from ${min} to ${max}`);
  };
  const isShare = oneOf("version", toInteger(file.version), [1n, 2n]) === 2n;
  oneOf("kdf.name", kdf.name, [KDF]);
  oneOf("cipher.name", cipher.name, [CIPHER]);
  const algorithm = oneOf("algorithm", file.algorithm, isShare ? (["ed25519"] as const) : ALGORITHMS);
  const wholeForms: Header["form"][] = algorithm === "ed25519" ? ["standard", "expanded"] : ["standard"];
  return {
    path,
    publicKey: { algorithm, bytes: bytes("public_key", file.public_key, PUBLIC_KEY_BYTES[algorithm]) },
    form: oneOf<Header["form"]>("form", file.form, isShare ? ["share"] : wholeForms),
    sharing: isShare
      ? (parseSharing(file.share) ?? refuse("share", "an id, a threshold above half, and a count"))
      : undefined,
    cost: {
      memory_kib: bounded("memory_kib", 8_192, 1_048_576),
      iterations: bounded("iterations", 1, 16),
      parallelism: bounded("parallelism", 1, 16),
    },
    salt: bytes("kdf.salt", kdf.salt, 16),
    nonce: bytes("cipher.nonce", cipher.nonce, 24),
    ciphertext: bytes("ciphertext", file.ciphertext, 32 + TAG_BYTES, 4_032 + TAG_BYTES),
  };
}

export async function decryptKey(keystore: Keystore, passphrase: string): Promise<PrivateKey> {
  const { path, publicKey, form, sharing, nonce, ciphertext } = keystore;
  const key = await deriveKey(passphrase, keystore);
  const secret = Buffer.alloc(ciphertext.length - TAG_BYTES);
  try {
    sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(secret, null, ciphertext, associatedData(keystore), nonce, key);
  } catch {
    throw new WrongPassphrase(
      `the passphrase is wrong for ${path}, or the file was changed`,
      strayCharacterHint(passphrase) ?? "Check the passphrase. If it is right, restore the file from a backup.",
    );
  } finally {
    key.fill(0);
  }
  const found = sharing
    ? storedShare(secret, sharing, publicKey.bytes)
    : await privateKeyFrom(publicKey.algorithm, secret, form === "expanded");
  if (found && samePublicKey(found.publicKey, publicKey)) return found;
  throw new SetupError(`the keystore ${path} holds another key than its public_key`, "Restore it from a backup.");
}
