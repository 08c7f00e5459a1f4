// A new home from another signer's files, for "migrate".
import type { ValidatorConfig } from "../../config/config.js";
import { loadConfig } from "../../config/load.js";
import { encodeKeyFile } from "../../keys/key-file.js";
import { keepAllOnRecord } from "../../keys/open.js";
import { settle, warn } from "../checks/doubt.js";
import { checkOldSigner } from "../checks/old-signer.js";
import { checkHomeIsFree, createHome } from "../create.js";
import type { Prompts } from "../init-key.js";
import { identified } from "../ledger.js";
import { ownAddress, signsOfLife, withShardsRetired } from "./cosigner.js";
import { layOut, type Settings } from "./layout.js";
import type { Plan, Validator } from "./plan.js";

/** Gives the validators with the floors that they got. A rehearsal asks nothing, and only warns of what it finds. */
export async function migrateHome(
  plan: Plan,
  settings: Settings & { readonly dryRun: boolean },
  asker: Omit<Prompts, "ask">,
): Promise<Validator[]> {
  const { home, grpc, dryRun } = settings;
  const { config, tables, keys, identities, tokenFiles, publicKeys } = layOut(plan.validators, settings);
  checkHomeIsFree(home, [...keys.keys(), ...identities.keys(), ...tokenFiles.keys()]);
  for (const warning of plan.warnings) warn(asker, warning);

  const files = Object.fromEntries([...identities, ...tokenFiles]);
  if (!dryRun && keys.size > 0) {
    const passphrase = await asker.newPassphrase();
    for (const [file, key] of keys) files[file] = await encodeKeyFile(key, passphrase);
  }
  const cluster = plan.validators[0]?.cluster;
  const checked = await Promise.all(
    plan.validators.map(async (validator, index) => {
      const table = tables[index] as ValidatorConfig;
      // The chain says nothing of one cosigner, since the others go on signing.
      const one = await identified(cluster ? { ...table, rpc: [] } : table, validator.key.publicKey);
      return { one, validator, ...(await checkOldSigner(one, validator, asker, { wait: !dryRun })) };
    }),
  );
  const doubts = checked.flatMap((result) => result.doubts);
  if (cluster) doubts.push(...(await signsOfLife(cluster)));
  settle(doubts, { ...asker, force: asker.force || dryRun });

  if (!dryRun) {
    const states = checked.map(
      ({ one: { protocol, publicKey }, validator: { chainId }, floor }) =>
        ({ protocol, publicKey, chainId, kind: "import", floor }) as const,
    );
    const grpcHost = cluster ? ownAddress(cluster).host : grpc?.host;
    const shards = cluster ? plan.validators.flatMap(({ keyFiles }) => keyFiles) : [];
    await withShardsRetired(shards, asker, () =>
      createHome(home, { config, files, grpcHost, cosigner: cluster?.id, states }),
    );
    await keepAllOnRecord(loadConfig(home), publicKeys);
  }
  return checked.map(({ validator, floor }) => ({ ...validator, floor }));
}
