// Every form in which nodes, wallets and people want a public key.
import { createHash } from "node:crypto";
import { UsageError } from "../common/errors.js";
import { toBase64, toHex } from "../common/text.js";
import type { PubKeyResponse } from "../gen/tendermint/privval/types.js";
import { JSON_TYPES, loadAlgorithm } from "./algorithm.js";
import type { AlgorithmName, PublicKey } from "./key.js";

/** Each name is both a field of the PublicKey message and, but for BLS, a package of the Cosmos SDK. */
const WIRE_NAMES = {
  ed25519: "ed25519",
  secp256k1: "secp256k1",
  secp256k1eth: "secp256k1eth",
  bls12_381: "bls12381",
  ml_dsa_65: "mldsa65",
} as const;

/** The bech32 form of a public key wraps its Amino encoding, and is older than the other algorithms. */
const AMINO_PREFIXES: Partial<Record<AlgorithmName, string>> = { ed25519: "1624de6420", secp256k1: "eb5ae98721" };

export const samePublicKey = (a: PublicKey, b: PublicKey): boolean =>
  a.algorithm === b.algorithm && Buffer.compare(a.bytes, b.bytes) === 0;

export async function addressOf({ algorithm, bytes }: PublicKey): Promise<Uint8Array> {
  if (algorithm === "secp256k1") return (await import("./algorithms/secp256k1.js")).bitcoinAddress(bytes);
  if (algorithm === "secp256k1eth") return (await import("./algorithms/secp256k1.js")).ethereumAddress(bytes);
  return createHash("sha256").update(bytes).digest().subarray(0, 20);
}

/** Runs on the calling thread: milliseconds for anything but Ed25519. */
export async function verify(publicKey: PublicKey, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  const algorithm = await loadAlgorithm(publicKey.algorithm);
  try {
    return algorithm.verify(publicKey.bytes, message, signature);
  } catch {
    return false;
  }
}

/** Checks what `Key.signDigest` gives. False for a key that is not on secp256k1. */
export async function verifyDigest(publicKey: PublicKey, digest: Uint8Array, signature: Uint8Array): Promise<boolean> {
  const { overDigest } = await loadAlgorithm(publicKey.algorithm);
  try {
    return overDigest?.verify(publicKey.bytes, digest, signature) ?? false;
  } catch {
    return false;
  }
}

/** One reply for every node: releases before 1.0 read `pubKey`, and later ones the two fields after it. */
export async function pubKeyResponse({ algorithm, bytes }: PublicKey): Promise<PubKeyResponse> {
  return {
    pubKey: { sum: { $case: WIRE_NAMES[algorithm], value: bytes } },
    error: undefined,
    pubKeyBytes: algorithm === "secp256k1eth" ? (await import("./algorithms/secp256k1.js")).uncompress(bytes) : bytes,
    pubKeyType: algorithm,
  };
}

export interface PublicKeyForms {
  readonly algorithm: AlgorithmName;
  readonly address: string;
  readonly hex: string;
  readonly base64: string;
  /** As in genesis.json. */
  readonly pub_key: { readonly type: string; readonly value: string };
  /** As the Cosmos SDK's create-validator takes it. */
  readonly create_validator: { readonly "@type": string; readonly key: string };
  readonly bech32_address?: string;
  readonly bech32_pub_key?: string;
}

/** `bech32Prefix` is the chain's, such as "cosmos"; "valcons" or "valconspub" at its end makes no difference. */
export async function describePublicKey(publicKey: PublicKey, bech32Prefix?: string): Promise<PublicKeyForms> {
  const { algorithm, bytes } = publicKey;
  const address = await addressOf(publicKey);
  const base64 = toBase64(bytes);
  const sdkPackage = algorithm === "bls12_381" ? algorithm : WIRE_NAMES[algorithm];
  const forms: PublicKeyForms = {
    algorithm,
    address: toHex(address),
    hex: toHex(bytes),
    base64,
    pub_key: { type: JSON_TYPES[algorithm].public, value: base64 },
    create_validator: { "@type": `/cosmos.crypto.${sdkPackage}.PubKey`, key: base64 },
  };
  if (bech32Prefix === undefined) return forms;
  if (!/^[!-@[-~]{1,70}$/.test(bech32Prefix)) {
    throw new UsageError(`"${bech32Prefix}" is not a bech32 prefix`, 'Give it in lower case, such as "cosmos".');
  }
  const { bech32 } = await import("@scure/base");
  const encode = (suffix: string, data: Uint8Array): string =>
    bech32.encode(bech32Prefix.replace(/valcons(pub)?$/, "") + suffix, bech32.toWords(data), false);
  const amino = AMINO_PREFIXES[algorithm];
  return {
    ...forms,
    bech32_address: encode("valcons", address),
    bech32_pub_key: amino && encode("valconspub", Buffer.concat([Buffer.from(amino, "hex"), bytes])),
  };
}

/** `describePublicKey` for people: one aligned line per form. */
export async function publicKeyLines(publicKey: PublicKey, bech32Prefix?: string): Promise<string[]> {
  const forms = await describePublicKey(publicKey, bech32Prefix);
  return Object.entries({
    Algorithm: forms.algorithm,
    Address: forms.address,
    "Address (bech32)": forms.bech32_address,
    "Public key (hex)": forms.hex,
    "Public key (base64)": forms.base64,
    "Public key (bech32)": forms.bech32_pub_key,
    "For genesis.json": JSON.stringify(forms.pub_key),
    "For create-validator": JSON.stringify(forms.create_validator),
  }).flatMap(([label, value]) => (value ? [`${label.padEnd(22)}${value}`] : []));
}
