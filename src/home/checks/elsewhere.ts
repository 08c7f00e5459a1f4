// Before a new state is made: whether the validator has one already, under a store or chain ID that differs by a slip.
import { existsSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../../common/errors.js";
import type { EtcdConfig } from "../../config/config.js";
import { isAbove, type Position } from "../../guard/position.js";
import { isSignature } from "../../ledger/entry.js";
import { parseEntry } from "../../ledger/record.js";
import { isLive } from "../../ledger/standing.js";
import { PAGE } from "../../ledger/trail.js";
import { witnessPath } from "../../ledger/witness.js";
import { fetchStatus } from "../../ops/admin.js";
import { databasePath } from "../../store/open.js";
import type { Resident } from "../ledger.js";
import { type Asker, type Doubt, warn } from "./doubt.js";
import { peek } from "./known.js";

const CORRECT_THE_STORE = "Correct [store] in the config. With two states, two signers could double-sign.";

/** Where a floor comes from. A file names its chain if it holds a signature, or is a hand-over's. */
export type Origin = "typed" | "file" | "file that names its chain";

export async function statesElsewhere(one: Resident, floor: Position, origin: Origin, asker: Asker): Promise<Doubt[]> {
  return [
    ...(await inDatabase(one)),
    ...(await underOtherPrefixes(one, asker)),
    ...(await inRunningSigner(one)),
    ...(await underOtherChainIds(one, floor, origin, asker)),
  ];
}

/** A home on etcd still has its state.db, which holds the state or says where it went. */
async function inDatabase(one: Resident): Promise<Doubt[]> {
  const { home, store } = one.config;
  const state = store && (await peek({ home }, one, (trail) => trail.openIfAny()));
  if (!store || !state || (!isAbove(state.position, one.protocol.start) && state.standing.name === "open")) return [];
  const { standing } = state;
  const [database, position] = [databasePath(home), one.protocol.format(state.position)];
  if (standing.name === "open" || standing.name === "halted") {
    const evidence = `${database} still holds this validator's state, at ${position}`;
    return [{ evidence, advice: 'Take it along with "pawl state move --to etcd".' }];
  }
  const evidence = `${database} records that ${standing.reason}, at ${position}`;
  if (standing.name === "handed_over") return [{ evidence, advice: 'See "pawl handover --help" for the way back.' }];
  if (!names(standing.reason, store)) return [{ evidence, advice: CORRECT_THE_STORE }];
  // It went to this very place, which has been wiped since.
  if (standing.name === "moved") return [];
  return [{ evidence, advice: 'Finish that move with "pawl state move --to etcd".' }];
}

/** A wipe changes the store's fingerprint, so only its address tells it from another store. */
const names = (reason: string, { etcd, prefix }: EtcdConfig): boolean =>
  reason.endsWith(`; prefix "${prefix}")`) &&
  etcd.some((url) => reason.includes(`${url},`) || reason.includes(`${url};`));

export async function underOtherPrefixes({ config, id, protocol }: Resident, asker: Asker): Promise<Doubt[]> {
  if (!config.store) return [];
  const { statesUnderOtherPrefixes } = await import("../../store/etcd/prefixes.js");
  const states = await statesUnderOtherPrefixes(config.store, id).catch((error: unknown) => {
    warn(asker, `it is unknown whether another prefix of this etcd has the validator's state: ${messageOf(error)}`);
    return [];
  });
  return [...states].flatMap(([prefix, text]) => {
    const state = parseEntry(protocol, text);
    if (!state || !(isLive(state.standing) || state.standing.name === "handed_over")) return [];
    const evidence = `this etcd has the validator's state under the prefix "${prefix}", at ${protocol.format(state.position)}`;
    return [{ evidence, advice: CORRECT_THE_STORE }];
  });
}

/** A signer goes on with the store that it started with, whatever the config says now. */
async function inRunningSigner({ config, address, validator }: Resident): Promise<Doubt[]> {
  const status = await fetchStatus(config.home).catch(() => undefined);
  const served = status?.validators.find((one) => one.address === address && one.chain_id === validator.chain_id);
  if (served?.state?.standing !== "open") return [];
  return [{ evidence: `the running signer has this validator's state in ${status?.store}`, advice: CORRECT_THE_STORE }];
}

/** States of this key whose chain ID is no longer in the config. */
async function underOtherChainIds(one: Resident, floor: Position, origin: Origin, asker: Asker): Promise<Doubt[]> {
  const { config, address, protocol, validator } = one;
  const doubts: Doubt[] = [];
  for (const chainId of chainIdsSeen(one)) {
    if (config.validators.some((listed) => listed.chain_id === chainId)) continue;
    const other = await peek(config, { ...one, id: `${address}/${chainId}` }, async (trail) => ({
      state: await trail.openIfAny(),
      hasSigned: (await trail.entries("", PAGE)).some(isSignature),
    }));
    if (!other?.state) continue;
    const held = `this key has state for chain "${chainId}", at ${protocol.format(other.state.position)}`;
    const isSlip = isSlipOf(validator.chain_id, chainId);
    // If the other ID is the right one, it will be put back, and this floor will protect nothing.
    const mayBeMeantForOther = isAbove(floor, other.state.position)
      ? isSlip || origin === "file"
      : isSlip && other.hasSigned;
    if (other.state.standing.name === "handed_over") {
      const advice = "If the chain has a new ID, the signer that has the validator now must follow it, not this one.";
      doubts.push({ evidence: `${held}, and ${other.state.standing.reason}`, advice });
    } else if (!other.hasSigned && isAbove(other.state.position, floor)) {
      const advice = `If "${chainId}" was a typo, import the old signer's state file again, or give that height with --height.`;
      doubts.push({ evidence: `${held}: that limit was never used, and would be left behind`, advice });
    } else if (mayBeMeantForOther && origin !== "file that names its chain") {
      const advice = "Check chain_id: a state under the wrong one protects nothing.";
      doubts.push({ evidence: `${held}, so "${validator.chain_id}" may be a typo`, advice });
    } else warn(asker, `${held}. If that is the right chain_id, put it back, and run this again for it.`);
  }
  return doubts;
}

function chainIdsSeen({ config, address, id }: Resident): string[] {
  const folder = dirname(witnessPath(config.home, id));
  const start = encodeURIComponent(`${address}/`);
  const files = existsSync(folder) ? readdirSync(folder) : [];
  return files.filter((file) => file.startsWith(start)).map((file) => decodeURIComponent(file.slice(start.length)));
}

/** Two characters apart at most, and not as an upgrade leaves a chain ID: with the next number at its end. */
function isSlipOf(typed: string, known: string): boolean {
  if (typed === known.replace(/\d+$/, (number) => `${BigInt(number) + 1n}`)) return false;
  let [a, b] = [typed.toLowerCase(), known.toLowerCase()];
  while (a && a[0] === b[0]) [a, b] = [a.slice(1), b.slice(1)];
  while (a && a.at(-1) === b.at(-1)) [a, b] = [a.slice(0, -1), b.slice(0, -1)];
  return a.length <= 2 && b.length <= 2;
}
