// What Pawl does with a key in Vault or in AWS KMS. Each service's code is loaded only if a table names it.
import { PawlError, UsageError } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import type { ServiceKeyConfig } from "../../config/service-keys.js";
import type { AlgorithmName, Key, PublicKey } from "../key.js";
import type { OpenOptions } from "../options.js";
import type { PrivateKey } from "../private-key.js";
import { samePublicKey } from "../public-key.js";
import { openOutsideKey } from "./outside-key.js";
import { ServiceHolder } from "./service.js";

const HELD: Record<ServiceKeyConfig["kind"], { readonly by: string; readonly algorithms: AlgorithmName[] }> = {
  vault: { by: "Vault", algorithms: ["ed25519"] },
  aws: { by: "AWS KMS", algorithms: ["ed25519", "secp256k1", "secp256k1eth"] },
};

async function holderOf(config: ServiceKeyConfig, log?: Log): Promise<ServiceHolder> {
  const service =
    config.kind === "vault"
      ? new (await import("../vault/transit.js")).Transit(config, log)
      : await (await import("../aws/kms.js")).connectToKms(config);
  return new ServiceHolder(service, config.timeout_ms);
}

async function visit<T>(config: ServiceKeyConfig, task: (holder: ServiceHolder) => Promise<T>): Promise<T> {
  const holder = await holderOf(config);
  try {
    return await task(holder);
  } finally {
    await holder.close();
  }
}

export const openServiceKey = async (config: ServiceKeyConfig, options: OpenOptions): Promise<Key> =>
  openOutsideKey(config, await holderOf(config, options.log), options);

export const readServicePublicKey = (config: ServiceKeyConfig): Promise<PublicKey> =>
  visit(config, (holder) => holder.find());

/** Has the service make a key of this type, or take this one in, and proves that it signs there. */
export function addToService(config: ServiceKeyConfig, key: AlgorithmName | PrivateKey): Promise<PublicKey> {
  const { by, algorithms } = HELD[config.kind];
  const algorithm = typeof key === "string" ? key : key.algorithm;
  if (!algorithms.includes(algorithm)) {
    throw new UsageError(`Pawl cannot keep a ${algorithm} key in ${by}`, `It keeps ${algorithms.join(", ")} there.`);
  }
  if (typeof key !== "string" && key.expanded) {
    throw new UsageError(`${by} cannot hold an expanded key, which has no seed`, "Keep it in a file.");
  }
  return visit(config, async (holder) => {
    await holder.add(key);
    const publicKey = await holder.reach().catch((fault: PawlError) => {
      const hint = `${fault.hint ?? ""} Then run "pawl doctor": do not add the key again.`.trim();
      throw new PawlError(`the key was added, but does not sign yet: ${fault.message}`, hint);
    });
    if (typeof key === "string" || samePublicKey(publicKey, key.publicKey)) return publicKey;
    throw new PawlError(`${holder.subject}: it holds another key than the one that was imported`, "Do not use it.");
  });
}
