// Another signer's validators into a home that exists, so that chains can move one at a time.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PawlError } from "../../common/errors.js";
import type { Config, ValidatorConfig } from "../../config/config.js";
import { Draft, type Written } from "../../config/edit.js";
import { parseToml } from "../../config/load.js";
import { encodeKeyFile } from "../../keys/key-file.js";
import { samePublicKey } from "../../keys/public-key.js";
import { settle, warn } from "../checks/doubt.js";
import { applyAddition, checkAgainst, extendHome, freeKeyName, holds, readKeys } from "../extend.js";
import { IDENTITY_FILE } from "../init.js";
import type { Prompts } from "../init-key.js";
import { identified, type Resident } from "../ledger.js";
import { checkImport } from "../state.js";
import { layOut, type Names, type Settings } from "./layout.js";
import type { Plan, Validator } from "./plan.js";

/** Like `migrateHome`. A key that the home has already is used again, and not copied. */
export async function migrateInto(
  present: Config,
  plan: Plan,
  settings: Settings & { readonly dryRun: boolean },
  asker: Omit<Prompts, "ask">,
): Promise<Validator[]> {
  const { home, grpc, metrics, dryRun } = settings;
  if (plan.validators.some(({ cluster }) => cluster)) {
    throw new PawlError(
      `${present.path} already exists, and a cosigner needs a home of its own`,
      "Nothing was changed. Choose another --home.",
    );
  }
  const layout = layOut(plan.validators, settings, await namesIn(present, plan.validators));
  const { key = {}, validator = [] } = parseToml(layout.config, present.path) as Written;
  const isNew = (name: string): boolean => !present.keys.some((kept) => kept.name === name);
  const tables = { key: Object.fromEntries(Object.entries(key).filter(([name]) => isNew(name))), validator };
  const identify = (config: Config, all: readonly ValidatorConfig[]): Promise<Resident[]> =>
    Promise.all(
      plan.validators.map(async (source, index) => {
        const table = all[index] as ValidatorConfig;
        return { config, ...(await identified({ ...table, cluster: undefined }, source.key.publicKey)) };
      }),
    );
  // A chain that has moved already is the first thing to say, before the clash of its nodes.
  await checkAgainst(present, await identify(present, layout.tables));
  const config = applyAddition(new Draft(home), { tables, grpc, metrics });
  const ones = await identify(config, config.validators.slice(present.validators.length));
  for (const warning of plan.warnings) warn(asker, warning);

  const files = Object.fromEntries([...layout.identities, ...layout.tokenFiles]);
  const keys = [...layout.keys].filter(([file]) =>
    Object.values(tables.key).some((t) => "file" in t && t.file === file),
  );
  if (!dryRun && keys.length > 0) {
    const passphrase = await asker.newPassphrase();
    for (const [file, secret] of keys) files[file] = await encodeKeyFile(secret, passphrase);
  }
  const checked = await Promise.all(
    plan.validators.map(async (source, index) => {
      const one = ones[index] as Resident;
      return { one, source, kind: "import" as const, ...(await checkImport(one, source, asker, { wait: !dryRun })) };
    }),
  );
  settle(
    checked.flatMap(({ doubts }) => doubts),
    { ...asker, force: asker.force || dryRun },
  );
  const states = dryRun ? [] : await extendHome(home, { tables, grpc, metrics, files, newcomers: checked }, asker);
  return checked.map(({ source, floor }, index) => ({
    ...source,
    floor: { ...floor, position: states[index]?.position ?? floor.position },
  }));
}

async function namesIn(present: Config, validators: readonly Validator[]): Promise<Names> {
  const { home } = present;
  const homeKeys = await readKeys(home, present.keys);
  const keyNames = new Map<Validator["key"], string>();
  for (const { name, key } of validators) {
    if (keyNames.has(key)) continue;
    const kept = homeKeys.find(({ publicKey }) => publicKey && samePublicKey(publicKey, key.publicKey));
    keyNames.set(key, kept?.key.name ?? freeKeyName(present, name, [...keyNames.values()]));
  }
  const identityPath = join(home, IDENTITY_FILE);
  return {
    keys: keyNames,
    identity: existsSync(identityPath) ? readFileSync(identityPath, "utf8") : undefined,
    isFree: (file, content) => !existsSync(join(home, file)) || holds(join(home, file), content),
  };
}
