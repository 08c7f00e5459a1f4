// The config of the new home, and the files that it names.
import { stringify } from "smol-toml";
import { messageOf, SetupError } from "../../common/errors.js";
import { formatHostPort, type HostPort } from "../../config/address.js";
import type { ValidatorConfig } from "../../config/config.js";
import { parseConfig } from "../../config/load.js";
import { encodeIdentity } from "../../keys/identity.js";
import type { PrivateKey } from "../../keys/private-key.js";
import type { Validator } from "./plan.js";

export interface Layout {
  readonly config: string;
  /** Its validators, in the order in which they were given. */
  readonly tables: readonly ValidatorConfig[];
  /** Both by their path in the home. */
  readonly keys: ReadonlyMap<string, PrivateKey>;
  readonly identities: ReadonlyMap<string, string>;
}

export interface Settings {
  readonly home: string;
  readonly grpc?: HostPort;
  readonly metrics?: HostPort;
  readonly passphraseFile?: string;
}

export function layOut(validators: readonly Validator[], { home, grpc, metrics, passphraseFile }: Settings): Layout {
  const newIdentity = encodeIdentity();
  const keys = [...new Set(validators.map(({ key }) => key))];
  const identities = [...new Set(validators.map(({ identity = newIdentity }) => identity))];
  const keyName = (key: PrivateKey): string => (key === keys[0] ? "main" : `key-${keys.indexOf(key) + 1}`);
  const keyFile = (key: PrivateKey): string => `keys/${keyName(key)}.json`;
  const identityFile = (identity = newIdentity): string =>
    identity === identities[0] ? "keys/identity.json" : `keys/identity-${identities.indexOf(identity) + 1}.json`;

  const config = stringify({
    grpc: grpc && { listen: formatHostPort(grpc) },
    metrics: metrics && { listen: formatHostPort(metrics) },
    key: Object.fromEntries(keys.map((key) => [keyName(key), { file: keyFile(key), passphrase_file: passphraseFile }])),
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
    keys: new Map(keys.map((key) => [keyFile(key), key])),
    identities: new Map(identities.map((identity) => [identityFile(identity), identity])),
  };
}
