// The kms.yaml of cosmos/kms.
import { dirname, resolve } from "node:path";
import { z } from "zod/v3";
import { readText } from "../../common/files.js";
import type { AlgorithmName } from "../../keys/key.js";
import { readForeignKey } from "../../keys/key-file.js";
import {
  type Found,
  isWanted,
  listOf,
  mapped,
  nonEmpty,
  type Place,
  type Reading,
  reachKey,
  readYaml,
  shaped,
  unusable,
} from "./source.js";

const optional = z.string().nullish();

const KEY = z.object({
  chain_ids: listOf(nonEmpty),
  backend: optional,
  algorithm: z.enum(["", "ed25519", "secp256k1", "secp256k1eth", "mldsa65"]).nullish(),
  key_file: optional,
  key_id: optional,
  // The pkcs11 backend's
  module: optional,
  token_label: optional,
  slot: optional,
  key_label: optional,
  pin: optional,
  pin_env: optional,
  pin_file: optional,
  // The awskms backend's
  region: optional,
  profile: optional,
  endpoint: optional,
});
type Key = z.output<typeof KEY>;

const CONFIG = z.object({
  chains: listOf(z.object({ id: nonEmpty, state_file: optional })),
  validators: listOf(z.object({ chain_id: nonEmpty, addr: nonEmpty, identity_key: optional })),
  keys: listOf(KEY),
  grpc: z.unknown(),
});

export async function readKms(path: string, reading: Reading): Promise<Found[]> {
  const { warn, leave, workdir } = reading;
  const { chains, validators, keys, grpc } = shaped(CONFIG, readYaml(path), path);
  const inHome = (file: string): string => resolve(workdir ?? dirname(path), mapped(file, reading));
  if (grpc) leave("the grpc section and its keys: Pawl signs only for validators");
  for (const id of [...keys.flatMap(({ chain_ids }) => chain_ids), ...validators.map(({ chain_id }) => chain_id)]) {
    if (!chains.some((chain) => chain.id === id)) leave(`chain ${id}: it is not under "chains"`);
  }

  const found: Found[] = [];
  for (const { id: chainId, state_file } of chains) {
    if (!isWanted(chainId, reading)) continue;
    const stateFile = inHome(state_file || `state/${chainId}.json`);
    const [key, second] = keys.filter(({ chain_ids }) => chain_ids.includes(chainId));
    if (second) throw unusable(path, `chain ${chainId} has two keys`);
    const backend = key?.backend || "file";
    const place = key && placeOf(key, path, inHome);
    const keyFile = backend === "file" && key?.key_file ? inHome(key.key_file) : undefined;
    if (!key || !(place || keyFile)) {
      const reason = backend === "file" ? "it has no key file" : `its key is in the ${backend} backend`;
      leave(`chain ${chainId}: ${reason}. Once its key is set up, import its state from ${stateFile}`);
      continue;
    }
    const carried = keyFile
      ? await readForeignKey(keyFile, { algorithm: algorithmOf(key), warn })
      : place && (await reachKey(place, chainId, stateFile, reading));
    if (!carried) continue;
    found.push({
      tool: "cosmos/kms",
      chainId,
      key: carried,
      keyFiles: keyFile ? [keyFile] : [],
      stateFiles: [stateFile],
      connections: validators
        .filter(({ chain_id }) => chain_id === chainId)
        .map(({ addr, identity_key }) => ({
          url: addr,
          identityFile: identity_key ? inHome(identity_key) : undefined,
        })),
    });
  }
  return found;
}

const algorithmOf = ({ algorithm }: Key): AlgorithmName =>
  algorithm === "mldsa65" ? "ml_dsa_65" : algorithm || "ed25519";

/** Undefined for a key file, and for a backend that Pawl does not know. Go takes an empty string for an absent one. */
function placeOf(key: Key, path: string, inHome: (file: string) => string): Place | undefined {
  const set = (name: Exclude<keyof Key, "chain_ids">): string | undefined => key[name] || undefined;
  const [holder, algorithm] = [`the ${key.backend} backend`, algorithmOf(key)];
  if (key.backend === "awskms") {
    const table = {
      aws_kms: key.key_id ?? "",
      region: set("region"),
      profile: set("profile"),
      endpoint: set("endpoint"),
    };
    return { kind: "service", holder, table: { ...table, algorithm } };
  }
  if (key.backend !== "pkcs11") return undefined;
  const module = key.module ? inHome(key.module) : undefined;
  return {
    kind: "token",
    holder,
    table: { module, token: set("token_label"), label: set("key_label"), id: set("key_id"), algorithm },
    slot: key.slot ? Number(key.slot) : undefined,
    readPin() {
      if (key.pin) return { text: key.pin, from: path, onDisk: true };
      const inVariable = key.pin_env && process.env[key.pin_env];
      if (inVariable) return { text: inVariable, from: `the variable ${key.pin_env}`, onDisk: false };
      const file = key.pin_file && inHome(key.pin_file);
      return file ? { text: readText(file, "PIN file").trimEnd(), from: file, onDisk: true } : undefined;
    },
  };
}
