// Adds validators to a home that exists, for "validator add" and "migrate".
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf, PawlError, UsageError } from "../common/errors.js";
import { createFile } from "../common/files.js";
import type { HostPort } from "../config/address.js";
import type { Config, KeyConfig } from "../config/config.js";
import type { Draft, Written } from "../config/edit.js";
import { isAbove } from "../guard/position.js";
import { encodeIdentity } from "../keys/identity.js";
import type { PublicKey } from "../keys/key.js";
import { keepOnRecord, readPublicKey } from "../keys/open.js";
import type { Entry } from "../ledger/entry.js";
import { type Floor, floorChange, raise } from "../ledger/floors.js";
import { checkKeys, isOneKey } from "../protocols/key-rules.js";
import { certifyServer, switchOn } from "./certificates.js";
import type { Asker } from "./checks/doubt.js";
import { editConfig } from "./edit-config.js";
import { IDENTITY_FILE } from "./init.js";
import { onLedger, type Resident } from "./ledger.js";
import { operator } from "./operator.js";

export interface Addition {
  readonly tables: Required<Pick<Written, "key" | "validator">>;
  readonly grpc?: HostPort;
  readonly metrics?: HostPort;
}

export interface Newcomer {
  readonly one: Resident;
  readonly kind: "init" | "import";
  readonly floor: Floor;
}

export interface Extension extends Addition {
  /** Secret files, by their path in the home. */
  readonly files: Readonly<Record<string, string>>;
  readonly newcomers: readonly Newcomer[];
  putOnToken?(): Promise<unknown>;
}

export interface HomeKey {
  readonly key: KeyConfig;
  /** Absent if it cannot be read now. */
  readonly publicKey?: PublicKey;
}

export async function readKeys(home: string, keys: readonly KeyConfig[]): Promise<HomeKey[]> {
  const read: HomeKey[] = [];
  for (const key of keys) {
    const publicKey = await readPublicKey(key, { home }).catch((error: unknown) => {
      if (!(error instanceof PawlError)) throw error;
      return undefined;
    });
    read.push({ key, publicKey });
  }
  return read;
}

/** A name for a validator's key that no table and no file of the home has, nor `others`. */
export function freeKeyName({ home, keys }: Config, validator: string, others: readonly string[] = []): string {
  const files = existsSync(join(home, "keys")) ? readdirSync(join(home, "keys")) : [];
  const taken = new Set(["identity", ...others, ...keys.map(({ name }) => name), ...files.map((f) => f.split(".")[0])]);
  const stem =
    validator
      .replace(/[^a-z0-9_]+/gi, "-")
      .replace(/^[-_]+|-$/g, "")
      .slice(0, 56) || "key";
  let name = stem;
  for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
  return name;
}

/** Changes the draft, and gives the config that it then holds. */
export function applyAddition(draft: Draft, { tables, grpc, metrics }: Addition): Config {
  const { validators, keys } = draft.config();
  const names = tables.validator.map(({ name, chain_id }) => name ?? chain_id);
  const clash =
    validators.find(({ name }) => names.includes(name)) ?? keys.find(({ name }) => Object.hasOwn(tables.key, name));
  if (clash) {
    throw new PawlError(
      `"${clash.name}" already exists in this home`,
      'Nothing was changed. See "pawl validator list". A second validator of one chain needs a --name of its own.',
    );
  }
  switchOn(draft, "grpc", grpc);
  switchOn(draft, "metrics", metrics);
  draft.add(tables);
  try {
    return draft.config();
  } catch (error) {
    throw new UsageError(`these options would make a bad ${messageOf(error)}`, "Correct them. Nothing was written.");
  }
}

/** Throws if a newcomer's key may not serve it, given the validators that `config` has. */
export async function checkAgainst(config: Config, newcomers: readonly Resident[]): Promise<void> {
  const keys = await readKeys(config.home, [...new Set(config.validators.map(({ key }) => key))]);
  const present = config.validators.flatMap((validator) => {
    const publicKey = keys.find(({ key }) => key === validator.key)?.publicKey;
    return publicKey ? [{ validator, publicKey }] : [];
  });
  for (const { validator, publicKey } of newcomers) {
    const twin = present.find((p) => p.validator.chain_id === validator.chain_id && isOneKey(p.publicKey, publicKey));
    if (!twin) continue;
    throw new PawlError(
      `a validator with that key on ${validator.chain_id} already exists in this home, as "${twin.validator.name}"`,
      'Nothing was changed. To give it a later state file, run "pawl state import FILE".',
    );
  }
  checkKeys([...present, ...newcomers]);
}

/**
 * Call it once every check has passed. Gives each newcomer's state. The config is written last, so a crash leaves at
 * most a key and its state that no validator uses, just as "validator remove" does, and the next try finds them.
 */
export async function extendHome(home: string, extension: Extension, asker: Asker): Promise<Entry[]> {
  const { newcomers, grpc } = extension;
  return editConfig(home, async (draft) => {
    // Again, since another command may have had its turn meanwhile.
    const before = draft.config();
    applyAddition(draft, extension);
    await checkAgainst(
      before,
      newcomers.map(({ one }) => one),
    );
    // A home that has validators has a store, and one that is missing must not be replaced by an empty one.
    const options = { create: before.validators.length === 0 };
    for (const { one } of newcomers) await onLedger(one, async () => {}, options);
    if (grpc && !before.grpc) await certifyServer(home, grpc, asker.note);
    await extension.putOnToken?.();

    const made: string[] = [];
    const states: Entry[] = [];
    try {
      const identity = !existsSync(join(home, IDENTITY_FILE)) && { [IDENTITY_FILE]: encodeIdentity() };
      for (const [file, content] of Object.entries({ ...identity, ...extension.files })) {
        if (holds(join(home, file), content)) continue;
        createFile(join(home, file), content);
        made.push(file);
      }
      for (const newcomer of newcomers) states.push(await giveState(newcomer));
    } catch (error) {
      if (states.length === 0) for (const file of made) rmSync(join(home, file), { force: true });
      throw error;
    }
    for (const { one } of newcomers) await keepOnRecord(one.validator.key, one.publicKey, home);
    return states;
  });
}

export const holds = (path: string, content: string): boolean =>
  existsSync(path) && readFileSync(path, "utf8") === content;

/** A state that the home has kept is only ever raised. */
function giveState({ one, kind, floor }: Newcomer): Promise<Entry> {
  return onLedger(one, async (ledger) => {
    const created = await ledger.create(floorChange(kind, floor, operator()));
    if (!created && isAbove(floor.position, one.protocol.start)) {
      await raise(ledger, kind === "import" ? "import" : "raise", floor, operator());
    }
    return ledger.reconcile();
  });
}
