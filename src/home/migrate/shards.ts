// Horcrux splits an Ed25519 scalar by Shamir's scheme: a shard is the polynomial's value at its ID.
import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { SetupError } from "../../common/errors.js";
import { readJson } from "../../common/files.js";
import { toHex, toInteger } from "../../common/text.js";
import { bytesOf, fieldsOf } from "../../keys/fields.js";
import { expandedEd25519FromScalar, type PrivateKey } from "../../keys/private-key.js";
import { isSafeThreshold, MAX_COSIGNERS, shareFrom } from "../../keys/share.js";
import { unusable } from "./source.js";

const { Fn } = ed25519.Point;

interface Shard {
  readonly path: string;
  readonly id: bigint;
  readonly value: bigint;
  readonly publicKey: string;
}

function readShard(path: string): Shard {
  const file = fieldsOf(readJson(path, "shard"));
  const id = toInteger(file.id) ?? 0n;
  const secret = bytesOf(file.privateShard);
  // The key comes after a Protobuf header, or in old shards an Amino one.
  const publicKey = /^(?:0A20|1624DE6420)(.{64})$/.exec(toHex(bytesOf(file.pubKey) ?? Buffer.of()))?.[1];
  if (id < 1n || id > 255n || secret?.length !== 32 || !publicKey) {
    throw unusable(path, "its id, privateShard or pubKey is missing or damaged");
  }
  return { path, id, value: Fn.create(bytesToNumberLE(secret)), publicKey };
}

/** A shard is a FROST share as it is, so the key is never rebuilt. */
export function shardAsShare(path: string, threshold: number, count: number): PrivateKey {
  const { id, value, publicKey } = readShard(path);
  if (!isSafeThreshold(threshold, count)) {
    throw new SetupError(
      `Pawl's cosigners need a threshold above half of 2 to ${MAX_COSIGNERS}, and this cluster is ${threshold} of ${count}`,
      'Give "pawl migrate" every cosigner\'s home, which makes a whole key. Then run "pawl split".',
    );
  }
  const share =
    id <= count && shareFrom(Fn.toBytes(value), { id: Number(id), threshold, count }, Buffer.from(publicKey, "hex"));
  if (share) return share;
  throw unusable(path, `it is not the shard of one of ${count} cosigners`);
}

/** Every shard given takes part, so a damaged one shows even when there are more than enough. */
export async function combineShards(paths: readonly string[], threshold: number, chainId: string): Promise<PrivateKey> {
  const shards: Shard[] = [];
  for (const shard of paths.map(readShard)) {
    const clash = shards.find(
      ({ id, value, publicKey }) => publicKey !== shard.publicKey || (id === shard.id && value !== shard.value),
    );
    if (clash) {
      throw new SetupError(
        `${clash.path} and ${shard.path} are not shards of one set`,
        "Give the cosigners of one cluster.",
      );
    }
    if (!shards.some(({ id }) => id === shard.id)) shards.push(shard);
  }
  if (shards.length < threshold) {
    throw new SetupError(
      `the key of ${chainId} needs ${threshold} different shards, and these homes hold ${shards.length}`,
      "Give the home of every cosigner, each as a PATH of its own. A keyDir in a copied home must lead to its own shard.",
    );
  }
  // Lagrange interpolation at zero.
  let scalar = 0n;
  for (const { id, value } of shards) {
    const others = shards.filter((other) => other.id !== id);
    const term = others.reduce((product, other) => Fn.mul(product, Fn.div(other.id, Fn.sub(other.id, id))), value);
    scalar = Fn.add(scalar, term);
  }
  const key = scalar === 0n ? undefined : await expandedEd25519FromScalar(Fn.toBytes(scalar));
  if (key && toHex(key.publicKey.bytes) === shards[0]?.publicKey) return key;
  throw new SetupError(
    `the shards of ${chainId} do not combine to their public key`,
    "One is damaged or was made at another time. Copy them again, or leave that cosigner out.",
  );
}
