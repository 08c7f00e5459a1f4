// Unencrypted key files, of nodes and of other signers, recognised by content.
import { SetupError } from "../../common/errors.js";
import { fromBase64, fromHex, toBase64, toJson } from "../../common/text.js";
import { JSON_TYPES } from "../algorithm.js";
import { secretFromSeed } from "../algorithms/ed25519.js";
import { bytesOf, type Fields, fieldsOf } from "../fields.js";
import { ALGORITHMS, type AlgorithmName } from "../key.js";
import { type PrivateKey, privateKeyFrom } from "../private-key.js";
import { describePublicKey, pubKeyResponse } from "../public-key.js";
import { parseSharing, storedShare } from "../share.js";
import { privateVariant, publicVariant } from "./variants.js";

const EXPANDED_TYPE = "pawl/PrivKeyEd25519Expanded";
const SHARE_TYPE = "pawl/PrivKeyEd25519Share";

const PRIVATE_TYPES = new Map<unknown, AlgorithmName>([
  ...ALGORITHMS.map((name) => [JSON_TYPES[name].private, name] as const),
  ["cometbft/PrivKeySecp256k1eth", "secp256k1eth"], // CometBFT 2
  ["954568A3288910", "ed25519"], // Tendermint 0.19 and 0.20
  [EXPANDED_TYPE, "ed25519"],
]);

const KNOWN_FILES =
  "Pawl reads its own keystore, a priv_validator_key.json, and the key files of tmkms, cosmos/kms and geth.";

const damaged = (path: string, fault: string): SetupError =>
  new SetupError(`the key file ${path} is damaged: ${fault}`, "Copy it again from the original, or from a backup.");

/** A priv_validator_key.json. An expanded key or a share gets a type of Pawl's own, which no node will misread. */
export async function encodePlainKey({ algorithm, expanded, sharing, secret, publicKey }: PrivateKey): Promise<string> {
  const { address, pub_key } = await describePublicKey(publicKey);
  const type = sharing ? SHARE_TYPE : expanded ? EXPANDED_TYPE : JSON_TYPES[algorithm].private;
  return `${toJson({ address, pub_key, priv_key: { type, value: toBase64(secret) }, share: sharing }, 2)}\n`;
}

/** priv_validator_key.json, node_key.json, or the priv_validator.json of old. */
export async function parseJsonKey(file: Fields, path: string): Promise<PrivateKey> {
  if (file.privateShard !== undefined || file.secret_share !== undefined) {
    throw new SetupError(
      `${path} is one Horcrux shard, not a whole key`,
      'Give "pawl migrate" the homes of enough cosigners to reach the threshold, or one home to make one cosigner.',
    );
  }
  const { "@type": aminoType, type = aminoType, value } = fieldsOf(file.priv_key);
  if (type === undefined) throw new SetupError(`${path} holds no private key`, KNOWN_FILES);
  if (type === SHARE_TYPE) return parseShare(file, path);
  const algorithm = PRIVATE_TYPES.get(type);
  if (!algorithm) {
    // Only what looks like a type's name is quoted, in case the key itself has ended up in that field.
    const named =
      typeof type === "string" && /^[a-z-]{0,24}\/[a-z.]{0,16}PrivKey\w{1,32}$/.test(type) ? ` ${type}` : "";
    throw new SetupError(`${path} has the unsupported key type${named}`, `Pawl signs with ${ALGORITHMS.join(", ")}.`);
  }
  const secret = bytesOf(value);
  const stated = { publicKey: bytesOf(fieldsOf(file.pub_key).value), address: file.address };
  const key = secret && (await privateKeyFrom(algorithm, secret, type === EXPANDED_TYPE));
  const variant = key
    ? await publicVariant(key.publicKey, stated)
    : secret && privateVariant(algorithm, secret, stated);
  if (variant) {
    throw new SetupError(
      `${path} holds an unsupported variant of ${algorithm}, with ${variant}`,
      "The file is sound, but Pawl cannot serve the nodes that use such keys. Keep the present signer.",
    );
  }
  if (!key) {
    const halves = algorithm === "ed25519" && secret?.length === 64;
    throw damaged(path, halves ? "the halves of priv_key disagree" : `priv_key is not a valid ${algorithm} key`);
  }
  if (file.pub_key === undefined || file.pub_key === null) return key;
  const forms = [key.publicKey.bytes, (await pubKeyResponse(key.publicKey)).pubKeyBytes];
  if (forms.some((form) => stated.publicKey?.equals(form))) return key;
  throw damaged(path, "its pub_key and priv_key disagree");
}

function parseShare(file: Fields, path: string): PrivateKey {
  const [secret, groupKey] = [file.priv_key, file.pub_key].map((part) => bytesOf(fieldsOf(part).value));
  const sharing = parseSharing(file.share);
  if (!sharing) throw damaged(path, "share is not an id, a threshold above half, and a count");
  const share = secret && groupKey && storedShare(secret, sharing, groupKey);
  if (share) return share;
  throw damaged(path, "its pub_key or priv_key is not that of a share");
}

export interface BareKeyOptions {
  /** For a file that does not say, such as 32 bare bytes. */
  readonly algorithm?: AlgorithmName;
  readonly warn: (message: string) => void;
}

/** Base64 or hex with nothing around it, as tmkms and cosmos/kms keep keys. */
export async function parseBareKey(text: string, path: string, options: BareKeyOptions): Promise<PrivateKey> {
  const packed = text.replace(/\s/g, "");
  const hex = fromHex(packed.replace(/^0x/i, ""));
  const bytes = hex ?? fromBase64(packed);
  if (!bytes || ![32, 64, 96, 4_032].includes(bytes.length)) {
    throw new SetupError(`${path} ${packed === "" ? "is empty" : "is not a key file that Pawl knows"}`, KNOWN_FILES);
  }
  try {
    if (bytes.length === 64 || bytes.length === 96) return await longEd25519(bytes, path, options);
    const algorithm = bytes.length > 32 ? "ml_dsa_65" : (options.algorithm ?? (hex ? "secp256k1eth" : "ed25519"));
    const key = await privateKeyFrom(algorithm, algorithm === "ed25519" ? secretFromSeed(bytes) : bytes);
    if (!key) throw damaged(path, `it is not a valid ${algorithm} key`);
    return key;
  } finally {
    bytes.fill(0);
  }
}

/** 64 bytes are a seed and its public key, or tmkms's expanded key. 96 are a YubiHSM's export of an expanded key. */
async function longEd25519(bytes: Buffer, path: string, { warn }: BareKeyOptions): Promise<PrivateKey> {
  const seeded = bytes.length === 64 && (await privateKeyFrom("ed25519", bytes));
  if (seeded) return seeded;
  if (bytes.length === 96) bytes.subarray(0, 32).reverse();
  // Expanding a seed fixes five bits of the scalar (RFC 8032, 5.1.5), which a damaged seed seldom matches.
  const clamped = (bytes.readUInt8(0) & 0x07) === 0 && (bytes.readUInt8(31) & 0xc0) === 0x40;
  const key = clamped && (await privateKeyFrom("ed25519", bytes.subarray(0, 64), true));
  if (!key) throw damaged(path, "it is neither a seed with its public key, nor an expanded key");
  if (!bytes.subarray(64).equals(key.publicKey.bytes)) {
    warn(`${path} was read as an expanded Ed25519 key: check that the public key is your validator's`);
  }
  return key;
}
