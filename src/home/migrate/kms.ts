// The kms.yaml of cosmos/kms.
import { dirname, resolve } from "node:path";
import { z } from "zod/v3";
import { readForeignKey } from "../../keys/key-file.js";
import { type Found, isWanted, listOf, nonEmpty, type Reading, readYaml, shaped, unusable } from "./source.js";

const optional = z.string().nullish();

const CONFIG = z.object({
  chains: listOf(z.object({ id: nonEmpty, state_file: optional })),
  validators: listOf(z.object({ chain_id: nonEmpty, addr: nonEmpty, identity_key: optional })),
  keys: listOf(
    z.object({
      chain_ids: listOf(nonEmpty),
      backend: optional,
      algorithm: z.enum(["", "ed25519", "secp256k1", "secp256k1eth", "mldsa65"]).nullish(),
      key_file: optional,
    }),
  ),
  grpc: z.unknown(),
});

export async function readKms(path: string, reading: Reading): Promise<Found[]> {
  const { warn, leave, workdir } = reading;
  const { chains, validators, keys, grpc } = shaped(CONFIG, readYaml(path), path);
  const inHome = (file: string): string => resolve(workdir ?? dirname(path), file);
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
    if (!key?.key_file || backend !== "file") {
      const reason = backend === "file" ? "it has no key file" : `its key is in the ${backend} backend`;
      leave(`chain ${chainId}: ${reason}. Once its key is set up, import its state from ${stateFile}`);
      continue;
    }
    const keyFile = inHome(key.key_file);
    const algorithm = key.algorithm === "mldsa65" ? "ml_dsa_65" : key.algorithm || "ed25519";
    found.push({
      tool: "cosmos/kms",
      chainId,
      key: await readForeignKey(keyFile, { algorithm, warn }),
      keyFiles: [keyFile],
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
