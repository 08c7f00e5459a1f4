// The config of the new home, and the files that it names.
import { stringify } from "smol-toml";
import { messageOf, SetupError } from "../../common/errors.js";
import { formatHostPort, type HostPort } from "../../config/address.js";
import type { ValidatorConfig } from "../../config/config.js";
import { parseConfig } from "../../config/load.js";
import { encodeIdentity } from "../../keys/identity.js";
import type { PublicKey } from "../../keys/key.js";
import type { PrivateKey } from "../../keys/private-key.js";
import { listenAddress } from "./cosigner.js";
import type { Validator } from "./plan.js";
import type { KeyTable } from "./source.js";
import { YUBIHSM_CONFIG } from "./yubihsm.js";

export interface Layout {
  readonly config: string;
  /** Its validators, in the order in which they were given. */
  readonly tables: readonly ValidatorConfig[];
  /** These three are by their path in the home. */
  readonly keys: ReadonlyMap<string, PrivateKey>;
  readonly identities: ReadonlyMap<string, string>;
  /** The PINs and the module's config that keys on tokens need. */
  readonly tokenFiles: ReadonlyMap<string, string>;
  /** By the name of each key's table. */
  readonly publicKeys: ReadonlyMap<string, PublicKey>;
}

export interface Settings {
  readonly home: string;
  readonly grpc?: HostPort;
  readonly metrics?: HostPort;
  readonly passphraseFile?: string;
}

/** What a home that exists has to say about the names. */
export interface Names {
  readonly keys?: ReadonlyMap<Validator["key"], string>;
  /** The text of its identity file, for validators that bring none. */
  readonly identity?: string;
  isFree?(file: string, content: string): boolean;
}

export function layOut(validators: readonly Validator[], settings: Settings, names: Names = {}): Layout {
  const { home, grpc, metrics, passphraseFile } = settings;
  const newIdentity = names.identity ?? encodeIdentity();
  const keys = [...new Set(validators.map(({ key }) => key))];
  const identities = [...new Set(validators.map(({ identity = newIdentity }) => identity))];
  const keyName = (key: Validator["key"]): string =>
    names.keys?.get(key) ?? (key === keys[0] ? "main" : `key-${keys.indexOf(key) + 1}`);
  const keyFile = (key: PrivateKey): string => `keys/${keyName(key)}.json`;
  const placed = new Map<string, string>();
  /** The first of keys/STEM, keys/STEM-2 and so on that has this content or is free. */
  const fileFor = (content: string, stem: string, ending = ""): string => {
    for (let number = 1; ; number++) {
      const file = `keys/${stem}${number === 1 ? "" : `-${number}`}${ending}`;
      if ((placed.get(file) ?? content) !== content || names.isFree?.(file, content) === false) continue;
      placed.set(file, content);
      return file;
    }
  };
  const identityFile = (identity = newIdentity): string => fileFor(identity, "identity", ".json");
  const held = keys.filter((key) => "table" in key);
  // Keys with one PIN share its file, so that a wrong PIN is tried once for them all.
  const pins = [...new Set(held.flatMap(({ pin }) => pin ?? []))];
  const pinFile = (pin: string): string => fileFor(`${pin}\n`, "pin");
  const connectors = [...new Set(held.map(({ connector = "" }) => connector))].join("");
  const tableOf = (key: Validator["key"]): KeyTable => {
    if (!("table" in key)) return { file: keyFile(key), passphrase_file: passphraseFile };
    return key.pin === undefined ? key.table : { ...key.table, pin_file: pinFile(key.pin) };
  };
  const cluster = validators[0]?.cluster;
  const listen = grpc ?? (cluster && listenAddress(cluster));

  const config = stringify({
    threshold: cluster && { id: cluster.id, cosigners: cluster.cosigners.map(formatHostPort) },
    grpc: listen && { listen: formatHostPort(listen) },
    metrics: metrics && { listen: formatHostPort(metrics) },
    key: Object.fromEntries(keys.map((key) => [keyName(key), tableOf(key)])),
    validator: validators.map(({ chainId, name, key, nodes, identity, stopHeight, rpc, dialect }) => ({
      chain_id: chainId,
      name: name === chainId ? undefined : name,
      key: keyName(key),
      nodes: nodes.map(({ url }) => url),
      identity: identityFile(identity),
      // One certificate can stand for only one validator of a chain.
      clients: grpc && name === chainId ? ["client"] : undefined,
      stop_height: stopHeight,
      rpc: rpc?.length ? rpc : undefined,
      dialect,
    })),
  });
  let tables: readonly ValidatorConfig[];
  try {
    tables = parseConfig(config, home).validators;
  } catch (error) {
    throw new SetupError(
      `these sources would make a bad ${messageOf(error)}`,
      "Pick chains with --chain, or set their nodes with --node NAME=URL. Nothing was written.",
    );
  }
  return {
    config: `${config.trimEnd()}\n`,
    tables,
    keys: new Map(keys.flatMap((key) => ("table" in key ? [] : [[keyFile(key), key] as const]))),
    tokenFiles: new Map([
      ...pins.map((pin) => [pinFile(pin), `${pin}\n`] as const),
      ...(connectors ? [[YUBIHSM_CONFIG, connectors] as const] : []),
    ]),
    publicKeys: new Map(keys.map((key) => [keyName(key), key.publicKey])),
    identities: new Map(identities.map((identity) => [identityFile(identity), identity])),
  };
}
