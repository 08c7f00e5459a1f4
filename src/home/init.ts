// A new home for one validator, for "init".

import { stringify } from "smol-toml";
import { messageOf, UsageError } from "../common/errors.js";
import { formatHostPort, type HostPort, type NodeAddress, type UnixAddress } from "../config/address.js";
import type { Kind } from "../config/allow.js";
import type { ValidatorConfig } from "../config/config.js";
import { loadConfig, parseConfig } from "../config/load.js";
import { encodeIdentity } from "../keys/identity.js";
import { keepAllOnRecord } from "../keys/open.js";
import type { Floor } from "../ledger/floors.js";
import { checkAlgorithm } from "../protocols/key-rules.js";
import { PROTOCOLS, type ProtocolName } from "../protocols/table.js";
import type { Dialect } from "../protocols/tendermint/rules.js";
import type { ImportedFloor } from "../protocols/tendermint/state-file.js";
import { type Closing, checkClosing, closesSomething } from "./checks/closing.js";
import { type Asker, settle, warn } from "./checks/doubt.js";
import { laterStateBeside } from "./checks/node-home.js";
import { checkOldSigner } from "./checks/old-signer.js";
import { checkHomeIsFree, createHome } from "./create.js";
import { isNewKey, type KeyChoices, keyTable, obtainKey, type Prompts } from "./init-key.js";
import { type Identified, identified } from "./ledger.js";
import { readStateFile } from "./state-files.js";

const KEY_FILE = "keys/main.json";
export const IDENTITY_FILE = "keys/identity.json";

export interface InitChoices extends Closing, KeyChoices {
  readonly chain: string;
  readonly protocol?: ProtocolName;
  readonly state?: string;
  /** The key has never signed on this chain. */
  readonly fresh?: boolean;
  readonly dialect?: Dialect;
  readonly node?: readonly NodeAddress[];
  readonly listen?: UnixAddress;
  readonly allow?: readonly Kind[];
  readonly grpc?: HostPort;
  readonly metrics?: HostPort;
  readonly rpc?: readonly string[];
}

export const hasHistory = (choices: InitChoices): boolean =>
  choices.state !== undefined || choices.fresh === true || closesSomething(choices);

/** A key that exists comes with what it has signed, and a new key cannot. */
export function checkHistory(choices: InitChoices, option = "--key"): void {
  if (choices.key !== undefined && !hasHistory(choices) && !PROTOCOLS[choices.protocol ?? "tendermint"].unguarded) {
    throw new UsageError(
      `${option} needs the key's sign state, or Pawl could sign again what was signed before`,
      "Stop the old signer and add --state FILE. If the key has never signed on this chain, add --fresh. " +
        "If its state is lost, add --from-chain or --height H.",
    );
  }
  if (isNewKey(choices) && choices.state !== undefined) {
    throw new UsageError(
      "--state belongs to an existing key",
      "Add --key FILE or a token's --module, or leave --state out.",
    );
  }
}

export async function initHome(
  home: string,
  given: InitChoices,
  asker: Prompts,
): Promise<Identified & { readonly floor: Floor }> {
  const choices = withAlgorithm(given);
  const { chain: chainId } = choices;
  checkHomeIsFree(home, [KEY_FILE, IDENTITY_FILE]);
  const config = configText(choices, home);
  const validator = validatorIn(config, home);
  if (choices.algorithm) checkAlgorithm(validator, { algorithm: choices.algorithm });

  const tell = (text: string): void => warn(asker, text);
  const key = await obtainKey(choices, KEY_FILE, home, asker);
  const { publicKey } = key;
  checkAlgorithm(validator, publicKey);
  const one = await identified(validator, publicKey);
  const imported = choices.state === undefined ? undefined : await readStateFile(one, choices.state, tell);
  const files = {
    ...(await key.files?.()),
    [IDENTITY_FILE]: encodeIdentity(),
  };

  const floor = await checkedFloor(one, choices, imported, asker);
  const state = { protocol: one.protocol, publicKey, chainId, kind: imported ? "import" : "init", floor } as const;
  await key.putOnToken?.();
  await createHome(home, { config, files, grpcHost: choices.grpc?.host, states: [state] });
  await keepAllOnRecord(loadConfig(home), new Map([["main", publicKey]]));
  return { ...one, floor };
}

/** A protocol that has only one kind of key needs no --algorithm. */
export function withAlgorithm<T extends InitChoices>(choices: T): T {
  const { algorithms } = PROTOCOLS[choices.protocol ?? "tendermint"];
  return algorithms.length === 1 ? { ...choices, algorithm: choices.algorithm ?? algorithms[0] } : choices;
}

async function checkedFloor(
  one: Identified,
  choices: InitChoices,
  imported: ImportedFloor | undefined,
  asker: Asker,
): Promise<Floor> {
  const { key, state } = choices;
  if (isNewKey(choices) && !closesSomething(choices)) return { position: one.protocol.start };
  const { floor, doubts } =
    imported && state !== undefined
      ? await checkOldSigner(one, { stateFiles: [state], floor: imported }, asker)
      : await checkClosing(one, choices, asker);
  if (key !== undefined) doubts.push(...(await laterStateBeside(one, key, floor.position)));
  settle(doubts, asker);
  return floor;
}

export function validatorTable(choices: InitChoices, key: string): Record<string, unknown> {
  const { chain, protocol, node, listen, allow, grpc, rpc, dialect } = choices;
  const nodes = node?.map(({ url }) => url);
  return {
    chain_id: chain,
    protocol,
    key,
    nodes,
    listen: listen?.url,
    allow,
    clients: grpc && ["client"],
    rpc,
    dialect,
  };
}

function configText(choices: InitChoices, home: string): string {
  const { grpc, metrics } = choices;
  const config = stringify({
    grpc: grpc && {
      listen: formatHostPort(grpc),
      cert: "tls/server.crt",
      key: "tls/server.key",
      client_ca: "tls/ca.crt",
    },
    metrics: metrics && { listen: formatHostPort(metrics) },
    key: { main: keyTable(choices, KEY_FILE, home) },
    validator: [validatorTable(choices, "main")],
  });
  return `${config.trimEnd()}\n`;
}

function validatorIn(config: string, home: string): ValidatorConfig {
  try {
    return parseConfig(config, home).validators[0] as ValidatorConfig;
  } catch (error) {
    throw new UsageError(
      `these options would make a bad ${messageOf(error)}`,
      "Correct the option. Nothing was written.",
    );
  }
}
