// What a reader finds in another signer's files, and what the readers share.
import { existsSync, realpathSync } from "node:fs";
import { dirname, isAbsolute, resolve } from "node:path";
import { parseDocument } from "yaml";
import { z } from "zod/v3";
import { SetupError } from "../../common/errors.js";
import { readText } from "../../common/files.js";
import type { NodeAddress } from "../../config/address.js";
import type { PrivateKey } from "../../keys/private-key.js";

/** A node that the old signer dials. */
export interface Connection {
  readonly url: string;
  readonly identityFile?: string;
  readonly stopHeight?: bigint;
}

/** One key on one chain. */
export interface Found {
  readonly tool: "node" | "tmkms" | "Horcrux" | "cosmos/kms";
  readonly chainId: string;
  readonly key: PrivateKey;
  readonly keyFiles: readonly string[];
  /** Every one of them must exist. */
  readonly stateFiles: readonly [string, ...string[]];
  readonly connections: readonly Connection[];
  /** For the chain watch. Only a node knows its own. */
  readonly rpc?: readonly string[];
}

export interface Reading {
  /** Only these chains are wanted; all, if absent. */
  readonly chains?: readonly string[];
  /** The folder in which the old signer ran. */
  readonly workdir?: string;
  /** These replace a validator's nodes. With only one validator, they need not name it. */
  readonly nodes?: readonly { readonly validator?: string; readonly node: NodeAddress }[];
  warn(text: string): void;
  /** Names something that the new home will not have. */
  leave(text: string): void;
}

export function isWanted(chainId: string, { chains, leave }: Reading): boolean {
  if (!chains || chains.includes(chainId)) return true;
  leave(`chain ${chainId}: --chain does not name it`);
  return false;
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
  const text = readText(path, "config");
  const document = parseDocument(text, { schema: "failsafe", customTags: ["null"], merge: true, logLevel: "error" });
  const [error] = document.errors;
  if (error) throw unusable(path, `line ${error.linePos?.[0].line} is not valid YAML (${error.code})`);
  try {
    return document.toJS();
  } catch {
    throw unusable(path, "its YAML aliases cannot be resolved");
  }
}

/** Where a path in `config` leads, for a tool that starts relative paths at its working directory. */
export function fromWorkdir(file: string, config: string, { workdir }: Reading): string {
  if (workdir !== undefined || isAbsolute(file)) return resolve(workdir ?? "/", file);
  const beside = resolve(dirname(config), file);
  const [first = beside, second = first] = [beside, resolve(file)].filter((path) => existsSync(path));
  if (first === second || realpathSync(first) === realpathSync(second)) return first;
  throw new SetupError(
    `"${file}" in ${config} could be ${first} or ${second}`,
    "Give --workdir the folder in which the old signer ran.",
  );
}
