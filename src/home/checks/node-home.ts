// What the files around a state file or a key say about it, if they lie in a node's home.
import { readdirSync, type Stats, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { readConfigText, readJson } from "../../common/files.js";
import { isAbove, type Position } from "../../guard/position.js";
import { fieldsOf } from "../../keys/fields.js";
import { readFloor } from "../../protocols/tendermint/state-file.js";
import type { Identified } from "../ledger.js";
import type { Doubt } from "./doubt.js";

/** Sei keeps it one folder down. */
const BLOCK_STORES = ["blockstore.db", "tendermint/blockstore.db"];
/** A database has these even when it is empty. */
const BOOKKEEPING = /^(LOCK|LOG|CURRENT|MANIFEST|OPTIONS|IDENTITY|marker\.)/;
/** A node that signs for itself writes its state with each block. */
const LEFT_BEHIND_MS = 10 * 60_000;

export const FIND_THE_REAL_STATE =
  "Give the state file of the signer that last used the key. If that is lost, or the key has never signed on this " +
  'chain, see "If the state file is missing or empty" in docs/migrating.md.';

/** A node whose key file is gone makes a new key, and resets its state to height 0. */
export function signsOfReset({ address }: Identified, stateFile: string): Doubt[] {
  const data = dirname(resolve(stateFile));
  const signs: string[] = [];
  for (const keyFile of [join(data, "../config/priv_validator_key.json"), join(data, "priv_validator_key.json")]) {
    const other = attempt(() => fieldsOf(readJson(keyFile, "key file")).address);
    if (typeof other === "string" && other.toUpperCase() !== address) signs.push(`${keyFile} holds another key`);
  }
  if (blockFiles(data).length > 0) signs.push(`the node has blocks in ${data}`);
  if (signs.length === 0) return [];
  const evidence = `${stateFile} is at height 0, but ${signs.join(", and ")}: the node may have reset it`;
  return [{ evidence, advice: FIND_THE_REAL_STATE }];
}

/** A node that went over to a remote signer keeps the state file of that day. */
export function signsOfDisuse(stateFile: string): Doubt[] {
  const data = dirname(resolve(stateFile));
  const config = attempt(() => readConfigText(join(data, "../config/config.toml"))) ?? "";
  const hasSigner = /^\s*priv_validator_laddr\s*=\s*["']\w|^\[priv-validator\][^[]*^\s*laddr\s*=\s*["']\w/m.test(
    config,
  );
  const written = attempt(() => statSync(stateFile).mtimeMs) ?? Date.now();
  if (!hasSigner || !blockFiles(data).some(({ mtimeMs }) => mtimeMs > written + LEFT_BEHIND_MS)) return [];
  const evidence = `the node of ${stateFile} uses a remote signer, and has stored blocks since that file last changed`;
  return [{ evidence, advice: FIND_THE_REAL_STATE }];
}

/** The state file that a node keeps for `keyFile`, if it holds a signature by this key above `floor`. */
export async function laterStateBeside(one: Identified, keyFile: string, floor: Position): Promise<Doubt[]> {
  const path = resolve(keyFile, "../../data/priv_validator_state.json");
  const beside = await readFloor(path, one.publicKey, one.validator.chain_id, () => {}).catch(() => undefined);
  if (!beside?.signature || !isAbove(beside.position, floor)) return [];
  const evidence = `${path} shows that this key has signed ${one.protocol.format(beside.position)}`;
  return [{ evidence, advice: "Stop that node, and give that file as the state." }];
}

const blockFiles = (data: string): Stats[] =>
  BLOCK_STORES.flatMap((store) =>
    (attempt(() => readdirSync(join(data, store))) ?? [])
      .filter((name) => !BOOKKEEPING.test(name))
      .flatMap((name) => attempt(() => statSync(join(data, store, name))) ?? [])
      .filter(({ size }) => size > 0),
  );

/** A file that cannot be read is no evidence. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
