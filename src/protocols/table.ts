// Every protocol, with what the config must know of it. Its folder is loaded only when a validator uses it.
import { ALGORITHMS, type AlgorithmName } from "../keys/key.js";
import type { Definition } from "./definition.js";

export interface Row {
  /** The kinds of key that its nodes can verify. "pawl init" makes the first. */
  readonly algorithms: readonly AlgorithmName[];
  /** The settings of a [[validator]] that only this protocol has. */
  readonly own?: readonly string[];
  /** Those of Tendermint's settings that it has too. */
  readonly shared?: readonly string[];
  /** Its guarded messages name no chain. With a state for each of two chains, a key could sign twice for one. */
  readonly oneChainPerKey?: true;
  /** None of its messages can conflict, so a key has no past that Pawl must know. */
  readonly unguarded?: true;
  load(): Promise<{ readonly definition: Definition }>;
}

/** A consensus library that reaches Pawl through an adapter. */
const ADAPTED = { shared: ["stop_height", "max_height_jump", "signed_ahead"], oneChainPerKey: true } as const;
const SECP256K1 = { algorithms: ["secp256k1"] } as const;

const TABLE = {
  tendermint: { algorithms: ALGORITHMS, load: () => import("./tendermint/protocol.js") },
  ethereum: {
    algorithms: ["secp256k1eth"],
    own: ["listen", "allow"],
    unguarded: true,
    load: () => import("./ethereum/protocol.js"),
  },
  bdls: { ...ADAPTED, ...SECP256K1, load: () => import("./bdls/protocol.js") },
  alephbft: { ...ADAPTED, algorithms: ["ed25519"], load: () => import("./alephbft/protocol.js") },
  lachesis: { ...ADAPTED, ...SECP256K1, own: ["creator_id"], load: () => import("./lachesis/protocol.js") },
} satisfies Record<string, Row>;

export type ProtocolName = keyof typeof TABLE;
export const PROTOCOLS: Readonly<Record<ProtocolName, Row>> = TABLE;
export const PROTOCOL_NAMES = Object.keys(TABLE) as [ProtocolName, ...ProtocolName[]];

export const loadProtocol = async (name: ProtocolName): Promise<Definition> =>
  (await PROTOCOLS[name].load()).definition;

const OF_EVERY_VALIDATOR = ["chain_id", "key", "name", "protocol", "clients"];

/** Whether `setting` of a [[validator]] means anything for this protocol. Tendermint has all that are no other's own. */
export function hasSetting(name: ProtocolName, setting: string): boolean {
  const { own = [], shared = [] } = PROTOCOLS[name];
  if (name === "tendermint") return !Object.values(PROTOCOLS).some((row) => row.own?.includes(setting));
  return [...OF_EVERY_VALIDATOR, ...own, ...shared].includes(setting);
}
