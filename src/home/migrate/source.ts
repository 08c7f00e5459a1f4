// What a reader finds in another signer's files, and what the readers share.
import { existsSync, realpathSync } from "node:fs";
import { dirname, isAbsolute, relative, resolve } from "node:path";
import { parseDocument } from "yaml";
import { z } from "zod/v3";
import { explain, PawlError, SetupError } from "../../common/errors.js";
import { readConfigText } from "../../common/files.js";
import type { NodeAddress } from "../../config/address.js";
import type { PublicKey } from "../../keys/key.js";
import type { PrivateKey } from "../../keys/private-key.js";
import type { Cluster } from "./cosigner.js";

/** A node that the old signer dials. */
export interface Connection {
  readonly url: string;
  readonly identityFile?: string;
  readonly stopHeight?: bigint;
}

/** The settings of a [key.NAME] table. */
export type KeyTable = Readonly<Record<string, string | undefined>>;

/** What the old config says of a key that is not in a file. */
export interface Place {
  readonly kind: "token" | "service";
  /** Follows the words "its key is in". */
  readonly holder: string;
  readonly table: KeyTable;
  readonly slot?: number;
  /** Where Yubico's module finds the device. */
  readonly connector?: { readonly url: string; readonly warning?: string };
  /** A PIN that the old signer kept off the disk stays off it. */
  readPin?(): { readonly text: string; readonly from: string; readonly onDisk: boolean } | undefined;
}

/** A key that stays where it is. */
export interface HeldKey {
  readonly publicKey: PublicKey;
  readonly table: KeyTable;
  /** The text of the files that it needs in the home. */
  readonly pin?: string;
  readonly connector?: string;
}

/** One key on one chain. */
export interface Found {
  readonly tool: "node" | "tmkms" | "Horcrux" | "cosmos/kms";
  readonly chainId: string;
  readonly key: PrivateKey | HeldKey;
  readonly keyFiles: readonly string[];
  /** Every one of them must exist. */
  readonly stateFiles: readonly [string, ...string[]];
  readonly connections: readonly Connection[];
  /** For the chain watch. Only a node knows its own. */
  readonly rpc?: readonly string[];
  /** Set if the key is one cosigner's share. */
  readonly cluster?: Cluster;
}

export interface Reading {
  /** Only these chains are wanted; all, if absent. */
  readonly chains?: readonly string[];
  /** The folder in which the old signer ran. */
  readonly workdir?: string;
  /** For a signer that ran in a container: where each of its folders is on this machine. */
  readonly pathMaps?: readonly { readonly inside: string; readonly outside: string }[];
  /** These replace a validator's nodes. With only one validator, they need not name it. */
  readonly nodes?: readonly { readonly validator?: string; readonly node: NodeAddress }[];
  /** Asks a token or a service for its key. Without this, such keys are left out. */
  readonly reach?: (place: Place, warn: Reading["warn"]) => Promise<HeldKey>;
  /** The operator has asked for such keys, so one that cannot be reached is an error. */
  readonly mustReach?: boolean;
  warn(text: string): void;
  /** Names something that the new home will not have. */
  leave(text: string): void;
}

export function isWanted(chainId: string, { chains, leave }: Reading): boolean {
  if (!chains || chains.includes(chainId)) return true;
  leave(`chain ${chainId}: --chain does not name it`);
  return false;
}

/** Undefined for a key that is left out, so that the chains with key files can still be carried over. */
export async function reachKey(
  place: Place,
  chainId: string,
  stateFile: string,
  reading: Reading,
): Promise<HeldKey | undefined> {
  const where = `chain ${chainId}: its key is in ${place.holder}`;
  const later = `Once its key is set up, import its state from ${stateFile}`;
  try {
    if (reading.reach) return await reading.reach(place, reading.warn);
    reading.leave(`${where}. ${later}`);
  } catch (error) {
    if (reading.mustReach || !(error instanceof PawlError)) throw error;
    reading.warn(`chain ${chainId} is left out, since its key could not be reached.`);
    reading.leave(`${where}, but ${explain(error).replace(/\.$/, "")}. ${later}`);
  }
  return undefined;
}

export const unusable = (path: string, fault: string): SetupError =>
  new SetupError(`${path}: ${fault}`, "Check that it is the file that the old signer runs with, copied whole.");

export const nonEmpty = z.string().min(1);
/** Go and YAML take a list that is absent or null for an empty one. */
export const listOf = <T extends z.ZodTypeAny>(item: T) => z.preprocess((list) => list ?? [], z.array(item));

/** No value is ever quoted, since these files may hold a PIN or a key. */
export function shaped<T>(schema: z.ZodType<T, z.ZodTypeDef, unknown>, data: unknown, path: string): T {
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  const parts = result.error.issues[0]?.path.map((part) => (typeof part === "number" ? `[${part + 1}]` : `.${part}`));
  throw unusable(path, `${parts?.join("").slice(1) || "the content"} is missing, or is not what belongs there`);
}

/** Scalars stay text, so that a chain ID such as 1e3 is not taken for a number. */
export function readYaml(path: string): unknown {
  const text = readConfigText(path);
  const document = parseDocument(text, { schema: "failsafe", customTags: ["null"], merge: true, logLevel: "error" });
  const [error] = document.errors;
  if (error) throw unusable(path, `line ${error.linePos?.[0].line} is not valid YAML (${error.code})`);
  try {
    return document.toJS();
  } catch {
    throw unusable(path, "its YAML aliases cannot be resolved");
  }
}

/** Where a path that the old signer used is on this machine. The map of the deepest folder applies. */
export function mapped(path: string, { pathMaps = [] }: Reading): string {
  if (!isAbsolute(path)) return path;
  const [map] = pathMaps
    .filter(({ inside }) => relative(inside, path).split("/")[0] !== "..")
    .sort((a, b) => b.inside.length - a.inside.length);
  return map ? resolve(map.outside, relative(map.inside, path)) : path;
}

/** Where a path in `config` leads, for a tool that starts relative paths at its working directory. */
export function fromWorkdir(file: string, config: string, reading: Reading): string {
  const { workdir } = reading;
  if (workdir !== undefined || isAbsolute(file)) return resolve(workdir ?? "/", mapped(file, reading));
  const beside = resolve(dirname(config), file);
  const [first = beside, second = first] = [beside, resolve(file)].filter((path) => existsSync(path));
  if (first === second || realpathSync(first) === realpathSync(second)) return first;
  throw new SetupError(
    `"${file}" in ${config} could be ${first} or ${second}`,
    "Give --workdir the folder in which the old signer ran.",
  );
}
