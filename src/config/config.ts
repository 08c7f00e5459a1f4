// The config as the rest of Pawl sees it: pawl.toml, checked across its tables.
import { SetupError } from "../common/errors.js";
import { socketOf } from "./address.js";
import type { ConfigFile } from "./schema.js";
import { checkServiceKey, type ServiceKeyConfig } from "./service-keys.js";

export interface FileKeyConfig {
  readonly kind: "file";
  readonly name: string;
  readonly file: string;
  readonly passphrase_file?: string;
}

export interface TokenKeyConfig {
  readonly kind: "token";
  readonly name: string;
  readonly module: string;
  /** The token's label. At least one of `token` and `serial` is set. */
  readonly token?: string;
  readonly serial?: string;
  /** The key's label, and its CKA_ID in hex. At least one of them is set. */
  readonly label?: string;
  readonly id?: string;
  readonly pin_file?: string;
  /** A token cannot tell secp256k1 from secp256k1eth. Absent means that the curve decides. */
  readonly algorithm?: "ed25519" | "secp256k1" | "secp256k1eth";
  readonly timeout_ms?: number;
  readonly setup_timeout_ms?: number;
}

export type KeyConfig = FileKeyConfig | TokenKeyConfig | ServiceKeyConfig;
export type GrpcConfig = NonNullable<ConfigFile["grpc"]>;
export type EtcdConfig = NonNullable<ConfigFile["store"]>;

export interface ValidatorConfig extends Omit<ConfigFile["validator"][number], "key"> {
  readonly name: string;
  readonly key: KeyConfig;
}

export interface Config extends Omit<ConfigFile, "key" | "validator"> {
  readonly home: string;
  readonly path: string;
  readonly keys: readonly KeyConfig[];
  readonly validators: readonly ValidatorConfig[];
}

type Fault = (message: string, hint: string) => SetupError;

export function checkConfig({ key, validator, ...rest }: ConfigFile, home: string, path: string): Config {
  const fault: Fault = (message, hint) => new SetupError(`${path}: ${message}`, hint);
  const keys = Object.entries(key).map(([name, table]) => checkKey(name, table, fault));
  const validators = validator.map((table, index): ValidatorConfig => {
    const where = `validator[${index + 1}]`;
    const found = keys.find(({ name }) => name === table.key);
    if (!found) throw fault(`${where}.key names no key: "${table.key}"`, `Add a [key.${table.key}] table.`);
    if (table.watch_required && table.rpc.length === 0) {
      throw fault(`${where}.watch_required is set without rpc`, "Add rpc, or remove watch_required.");
    }
    return { ...table, name: table.name ?? table.chain_id, key: found };
  });

  const unique = (describe: (validator: ValidatorConfig) => string[], hint: string): void => {
    const seen = new Set<string>();
    for (const item of validators.flatMap(describe)) {
      if (seen.has(item)) throw fault(`${item} appears twice among the validators`, hint);
      seen.add(item);
    }
  };
  unique((v) => [`the name "${v.name}"`], 'Give each validator of one chain a name of its own: name = "...".');
  unique(
    (v) => [...new Set(v.clients)].map((client) => `the client "${client}" of chain "${v.chain_id}"`),
    'A certificate and a chain ID must pick one validator. Give each its own: "pawl cert issue NAME".',
  );
  unique(
    (v) => v.nodes.map((node) => `the node ${socketOf(node)}`),
    "A node takes one signer connection. List it once.",
  );

  const { store } = rest;
  if (store?.etcd.some((url) => url.startsWith("https:")) && !(store.ca && store.cert && store.key)) {
    throw fault("store.etcd uses https:// without store.ca, store.cert and store.key", "Set all three.");
  }
  return { ...rest, home, path, keys, validators };
}

/** What the daemon needs, beyond what the other verbs do. */
export function checkServable({ path, validators, grpc }: Config): void {
  if (validators.length === 0) throw new SetupError(`${path} has no validator`, "Add a [[validator]] table.");
  const unreachable = validators.find(({ clients }) => clients.length > 0 && !grpc);
  if (unreachable) {
    throw new SetupError(
      `${path}: "${unreachable.name}" has clients, but there is no [grpc] table`,
      "Add it, or remove them.",
    );
  }
}

function checkKey(name: string, table: ConfigFile["key"][string], fault: Fault): KeyConfig {
  const inService = checkServiceKey(name, table, fault);
  if (inService) return inService;
  const { file, passphrase_file, ...token } = table;
  const { module, label, id } = token;
  if (file && Object.keys(token).length === 0) return { kind: "file", name, file, passphrase_file };
  if (module && (label || id) && (token.token || token.serial) && !file && !passphrase_file) {
    return { kind: "token", name, ...token, module };
  }
  throw fault(
    `key.${name} is neither a key file nor a key on a token`,
    "Set file (and passphrase_file); or module, token or serial, and label or id (and pin_file). Do not mix the two. For a key service, set vault or aws_kms.",
  );
}
