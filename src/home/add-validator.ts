// One more validator for a home that exists. Its key is new, taken over, or one that the home has kept.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { PawlError, UsageError } from "../common/errors.js";
import type { Config, KeyConfig, ValidatorConfig } from "../config/config.js";
import { Draft } from "../config/edit.js";
import { highest } from "../guard/position.js";
import { readPublicKey } from "../keys/open.js";
import { samePublicKey } from "../keys/public-key.js";
import type { Entry } from "../ledger/entry.js";
import type { Floor } from "../ledger/floors.js";
import { checkAlgorithm } from "../protocols/key-rules.js";
import { checkClosing, closesSomething } from "./checks/closing.js";
import { type Doubt, settle, warn } from "./checks/doubt.js";
import { reachKnown, readKnown } from "./checks/known.js";
import { laterStateBeside } from "./checks/node-home.js";
import { lastingPath } from "./create.js";
import {
  type Addition,
  applyAddition,
  checkAgainst,
  extendHome,
  freeKeyName,
  type HomeKey,
  readKeys,
} from "./extend.js";
import { checkHistory, type InitChoices, validatorTable, withAlgorithm } from "./init.js";
import { isNewKey, keyTable, type ObtainedKey, obtainKey, type Prompts } from "./init-key.js";
import { identified, type Resident } from "./ledger.js";
import { checkFirstState, checkImport } from "./state.js";
import { readStateFile } from "./state-files.js";

export interface AddChoices extends InitChoices {
  readonly name?: string;
  /** The name of a key that the home has. */
  readonly useKey?: string;
  /** As they were typed. Without either, `onToken` has a label that was made up for a new key. */
  readonly label?: string;
  readonly id?: string;
  /** The names of the certificates that may call it. */
  readonly clients?: readonly string[];
}

export interface Added extends Resident {
  readonly state: Entry;
  /** Whether the home had the key, and its state for this chain, before. */
  readonly hadKey: boolean;
  readonly hadState: boolean;
}

/** `keys` is every key of the home, also the files that its config does not name. */
export async function addValidator(
  present: Config,
  keys: readonly KeyConfig[],
  given: AddChoices,
  asker: Prompts,
): Promise<Added> {
  const { home } = present;
  const choices = withAlgorithm(given);
  const keyName = freeKeyName(present, choices.name ?? choices.chain);
  const keyFile = `keys/${keyName}.json`;
  const plan = (kept?: KeyConfig): { addition: Addition; config: Config; validator: ValidatorConfig } => {
    const addition = additionFor(present, choices, kept, keyName, keyFile);
    const config = applyAddition(new Draft(home), addition);
    return { addition, config, validator: config.validators.at(-1) as ValidatorConfig };
  };
  // Bad options fail before any question is asked, and before a token gets a key.
  const first = plan();
  if (choices.algorithm) checkAlgorithm(first.validator, { algorithm: choices.algorithm });

  const homeKeys = await readKeys(home, keys);
  let kept = await keyMeant(present, homeKeys, first.validator, choices, asker);
  if (!kept && isNewKey(choices)) checkHistory(choices);
  const key: ObtainedKey = kept
    ? { publicKey: await readPublicKey(kept, { home, ask: asker.ask }) }
    : await obtainKey(choices, keyFile, home, asker);
  const { publicKey } = key;
  // A file that the home has a copy of is not copied again.
  if (!choices.onToken) kept ??= homeKeys.find((own) => own.publicKey && samePublicKey(own.publicKey, publicKey))?.key;
  if (given.algorithm && given.algorithm !== publicKey.algorithm && kept) {
    throw new UsageError(`the key "${kept.name}" is ${publicKey.algorithm}, not ${given.algorithm}`, OTHER_KEY);
  }

  const { addition, config, validator } = kept ? plan(kept) : first;
  // Only a key that the home has can be a share.
  const one = { config, ...(await identified(kept ? validator : { ...validator, cluster: undefined }, publicKey)) };
  await checkAgainst(present, [one]);
  const hadState = (await readKnown(one)).state !== undefined;
  if (!hadState) checkHistory({ ...choices, key: choices.key ?? kept?.name }, kept && `using the key "${kept.name}"`);
  const tell = (text: string): void => warn(asker, text);
  const old =
    choices.state === undefined
      ? undefined
      : { stateFiles: [choices.state], floor: await readStateFile(one, choices.state, tell) };
  const files = (!kept && (await key.files?.())) || {};

  const isUnused = !kept && isNewKey(choices) && !closesSomething(choices);
  let checked: { floor: Floor; doubts: Doubt[] } = { floor: { position: one.protocol.start }, doubts: [] };
  if (old) checked = await checkImport(one, old, asker);
  else if (hadState) checked = await checkClosing(one, choices, asker, () => readKnown(one));
  else if (!isUnused) checked = await checkFirstState(one, choices, asker);
  const { floor, doubts } = checked;
  if (choices.key !== undefined) {
    const reach = highest(floor.position, reachKnown(await readKnown(one)));
    doubts.push(...(await laterStateBeside(one, choices.key, reach)));
  }
  settle(doubts, asker);

  const newcomers = [{ one, kind: old ? "import" : "init", floor } as const];
  const [state] = await extendHome(home, { ...addition, files, newcomers, putOnToken: key.putOnToken }, asker);
  return { ...one, state: state as Entry, hadKey: kept !== undefined, hadState };
}

const OTHER_KEY = 'For another key, run "pawl keys generate NAME", and add --use-key NAME --fresh.';

function additionFor(
  present: Config,
  choices: AddChoices,
  kept: KeyConfig | undefined,
  newName: string,
  newFile: string,
): Addition {
  const { home } = present;
  const { name, clients, grpc, metrics, passphraseFile } = choices;
  const key: Record<string, object> = {};
  if (!kept) key[newName] = keyTable(choices, newFile, home);
  else if (kept.kind === "file" && !present.keys.includes(kept)) {
    key[kept.name] = { file: lastingPath(kept.file, home), passphrase_file: lastingPath(passphraseFile, home) };
  }
  const table = validatorTable(choices, kept?.name ?? newName);
  return { tables: { key, validator: [{ name, ...table, clients }] }, grpc, metrics };
}

/** Whether seen/ knows of any key on this chain. */
function hasServed(home: string, chainId: string): boolean {
  const folder = join(home, "seen");
  return existsSync(folder) && readdirSync(folder).some((file) => file.endsWith(encodeURIComponent(`/${chainId}`)));
}

/** The home's key that the options name. If they name no key at all, the one that was removed from this chain. */
async function keyMeant(
  config: Config,
  keys: readonly HomeKey[],
  validator: ValidatorConfig,
  { useKey, key: file, onToken, label, id }: AddChoices,
  asker: Prompts,
): Promise<KeyConfig | undefined> {
  const names = (list: readonly HomeKey[]): string => list.map(({ key }) => key.name).join(", ");
  if (useKey !== undefined) {
    const named = keys.find(({ key }) => key.name === useKey);
    if (!named) throw new UsageError(`no key is named "${useKey}"`, `Name one of: ${names(keys)}`);
    return named.key;
  }
  if (file !== undefined) return undefined;
  if (onToken && (label ?? id) !== undefined) {
    const place = ["module", "token", "serial", "label", "id"] as const;
    const isThere = (key: KeyConfig): boolean =>
      key.kind === "token" && place.every((part) => key[part] === onToken[part]);
    return config.keys.find(isThere);
  }

  const serving = config.validators.filter(({ chain_id }) => chain_id === validator.chain_id).map(({ key }) => key);
  const inUse = keys.flatMap(({ key, publicKey }) => (serving.includes(key) && publicKey) || []);
  const removed: HomeKey[] = [];
  for (const { key, publicKey } of keys) {
    if (!publicKey || inUse.some((used) => samePublicKey(used, publicKey))) continue;
    const { state, seen } = await readKnown({ config, ...(await identified(validator, publicKey)) });
    if (state || seen) removed.push({ key });
  }
  if (removed.length > 1) {
    throw new PawlError(
      `several keys of this home have served ${validator.chain_id}: ${names(removed)}`,
      "Nothing was changed. Pick one with --use-key NAME.",
    );
  }
  const unread = keys.filter(({ key, publicKey }) => !publicKey && !config.validators.some((v) => v.key === key));
  if (removed.length === 0 && unread.length > 0 && hasServed(config.home, validator.chain_id)) {
    const evidence = `the key ${names(unread)} cannot be read, and may be the one that served ${validator.chain_id}`;
    settle([{ evidence, advice: '"pawl keys list" says why. Going on would make a new key.' }], asker);
  }
  return removed[0]?.key;
}
