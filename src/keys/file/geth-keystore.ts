// geth's keystore files (Web3 Secret Storage, version 3), which Pawl imports and never writes.
import { createDecipheriv, pbkdf2Sync, timingSafeEqual } from "node:crypto";
import { scrypt } from "@noble/hashes/scrypt.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { SetupError } from "../../common/errors.js";
import { fromHex, toInteger } from "../../common/text.js";
import { ethereumAddress } from "../algorithms/secp256k1.js";
import { type Fields, fieldsOf } from "../fields.js";
import { type PrivateKey, privateKeyFrom } from "../private-key.js";
import { findSecret, type SecretSource, strayCharacterHint, WrongPassphrase, withPassphrase } from "../secret.js";

/** Of n × r × p: four times geth's own cost. It bounds both the time and the memory, which is 1 GiB at most. */
const MAX_SCRYPT_COST = 2 ** 23;
const MAX_PBKDF2_ROUNDS = 10_000_000;

interface GethKeystore {
  /** Some wallets leave it out. */
  readonly address?: Buffer;
  readonly iv: Buffer;
  readonly ciphertext: Buffer;
  readonly mac: Buffer;
  derive(passphrase: string): Uint8Array;
}

const damaged = (path: string, fault: string): SetupError =>
  new SetupError(
    `the geth keystore ${path} is damaged: ${fault}`,
    "Copy it again from the original, or from a backup.",
  );

const unsupported = (path: string, fault: string): SetupError =>
  new SetupError(
    `the keystore ${path} is not one that Pawl reads: ${fault}`,
    'If geth can open it, "geth account update" writes it anew in a form that Pawl reads.',
  );

function hexField(value: unknown, name: string, path: string, length?: number): Buffer {
  const bytes = typeof value === "string" ? fromHex(value.replace(/^0x/, "")) : undefined;
  if (bytes && (length === undefined || bytes.length === length)) return bytes;
  throw damaged(path, `its ${name} is not ${length ? `${length} bytes of ` : ""}hex`);
}

function parseGethKeystore(file: Fields, path: string): GethKeystore {
  const crypto = fieldsOf(file.crypto ?? file.Crypto);
  if (toInteger(file.version) !== 3n) throw unsupported(path, "its version is not 3");
  if (crypto.cipher !== "aes-128-ctr") throw unsupported(path, "its cipher is not aes-128-ctr");
  return {
    address: file.address === undefined ? undefined : hexField(file.address, "address", path, 20),
    iv: hexField(fieldsOf(crypto.cipherparams).iv, "iv", path, 16),
    ciphertext: hexField(crypto.ciphertext, "ciphertext", path, 32),
    mac: hexField(crypto.mac, "mac", path, 32),
    derive: derivationOf(crypto.kdf, fieldsOf(crypto.kdfparams), path),
  };
}

function derivationOf(kdf: unknown, params: Fields, path: string): GethKeystore["derive"] {
  const count = (name: string): number => {
    const value = Number(toInteger(params[name]));
    if (Number.isSafeInteger(value) && value >= 1) return value;
    throw damaged(path, `its ${name} is not a whole number above 0`);
  };
  const salt = hexField(params.salt, "salt", path);
  if (kdf === "pbkdf2" && params.prf === "hmac-sha256") {
    const rounds = count("c");
    if (rounds > MAX_PBKDF2_ROUNDS) throw unsupported(path, `it asks for more than ${MAX_PBKDF2_ROUNDS} rounds`);
    return (passphrase) => pbkdf2Sync(passphrase, salt, rounds, 32, "sha256");
  }
  if (kdf !== "scrypt") throw unsupported(path, "its kdf is neither scrypt nor pbkdf2 with hmac-sha256");
  const [N, r, p] = [count("n"), count("r"), count("p")];
  if (N * r * p > MAX_SCRYPT_COST) throw unsupported(path, `its n × r × p is above ${MAX_SCRYPT_COST}`);
  if (N < 2 || (N & (N - 1)) !== 0) throw damaged(path, "its n is not a power of two");
  // Node.js's own scrypt refuses a large n with r = 1, which geth reads.
  return (passphrase) => scrypt(Buffer.from(passphrase), salt, { N, r, p, dkLen: 32, maxmem: 2 ** 32 });
}

/** Undefined if the passphrase is wrong. */
function decrypt({ derive, iv, ciphertext, mac }: GethKeystore, passphrase: string): Buffer | undefined {
  const derived = derive(passphrase);
  try {
    if (!timingSafeEqual(keccak_256.create().update(derived.subarray(16)).update(ciphertext).digest(), mac)) {
      return undefined;
    }
    return createDecipheriv("aes-128-ctr", derived.subarray(0, 16), iv).update(ciphertext);
  } finally {
    derived.fill(0);
  }
}

async function findAndDecrypt(keystore: GethKeystore, source: SecretSource): Promise<Buffer> {
  let passphrase: string;
  try {
    passphrase = await findSecret(source);
  } catch (error) {
    // geth allows an empty passphrase, which Pawl otherwise takes for none.
    const secret = error instanceof SetupError && decrypt(keystore, "");
    if (secret) return secret;
    throw error;
  }
  const secret = decrypt(keystore, passphrase) ?? decrypt(keystore, "");
  if (secret) return secret;
  throw new WrongPassphrase(
    `the passphrase for ${source.subject} is wrong, or the file is damaged`,
    strayCharacterHint(passphrase) ??
      "Give the password that geth has for this account, with --source-passphrase-file.",
  );
}

export async function openGethKeystore(
  file: Fields,
  path: string,
  source: Pick<SecretSource, "ask" | "file">,
): Promise<PrivateKey> {
  const keystore = parseGethKeystore(file, path);
  const secret = await withPassphrase({ subject: path, ...source }, (from) => findAndDecrypt(keystore, from));
  const key = await privateKeyFrom("secp256k1eth", secret);
  secret.fill(0);
  // The MAC does not cover the IV, so only the address shows that a damaged one gave another key.
  if (key && keystore.address?.equals(ethereumAddress(key.publicKey.bytes)) !== false) return key;
  throw damaged(path, "it does not hold the key of its address");
}
