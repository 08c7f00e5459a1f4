// The config as the rest of Pawl sees it: pawl.toml, checked across its tables.
import { SetupError } from "../common/errors.js";
import { formatHostPort, socketOf } from "./address.js";
import { type Fault, gather } from "./faults.js";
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
export type ThresholdConfig = NonNullable<ConfigFile["threshold"]>;
export type EtcdConfig = NonNullable<ConfigFile["store"]>;

export interface ValidatorConfig extends Omit<ConfigFile["validator"][number], "key"> {
  readonly name: string;
  readonly key: KeyConfig;
  /** The [threshold] table. It applies only if the key is a share. */
  readonly cluster?: ThresholdConfig;
}

export interface Config extends Omit<ConfigFile, "key" | "validator"> {
  readonly home: string;
  readonly path: string;
  readonly keys: readonly KeyConfig[];
  readonly validators: readonly ValidatorConfig[];
}

type Complain = (message: string, hint: string, at?: string) => void;

/** Adds what is wrong to `faults`. The result is of use only if there are none. */
export function checkConfig(
  { key, validator, ...rest }: ConfigFile,
  home: string,
  path: string,
  faults: Fault[],
): Config {
  const fault: Complain = (message, hint, at) => faults.push({ message, hint, at });
  const noKey = (name: string): KeyConfig => ({ kind: "file", name, file: `(key ${name})` });
  const keys = Object.entries(key).map(([name, table]) => gather(faults, () => checkKey(name, table)) ?? noKey(name));
  const validators = validator.map((table, index): ValidatorConfig => {
    const where = `validator[${index + 1}]`;
    const found = keys.find(({ name }) => name === table.key);
    if (!found) fault(`${where}.key names no key: "${table.key}"`, `Add a [key.${table.key}] table.`);
    if (table.watch_required && table.rpc.length === 0) {
      fault(`${where}.watch_required is set without rpc`, "Add rpc, or remove watch_required.");
    }
    if (table.reserve_heights > 0 && (rest.store || rest.threshold)) {
      fault(
        `${where}.reserve_heights is for one signer on SQLite, and this home has [${rest.store ? "store" : "threshold"}]`,
        "Remove reserve_heights.",
      );
    }
    return {
      ...table,
      name: table.name ?? table.chain_id,
      key: found ?? noKey(table.key),
      ...(rest.threshold && { cluster: rest.threshold }),
    };
  });

  const unique = (describe: (validator: ValidatorConfig) => string[], hint: string): void => {
    const seen = new Set<string>();
    for (const [index, validator] of validators.entries()) {
      for (const item of describe(validator)) {
        if (seen.has(item)) fault(`${item} appears twice among the validators`, hint, `validator[${index + 1}]`);
        seen.add(item);
      }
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
  unique((v) => (v.listen ? [`the socket ${v.listen.path}`] : []), "A socket serves one validator. Give each its own.");

  const { store } = rest;
  if (store?.etcd.some((url) => url.startsWith("https:")) && !(store.ca && store.cert && store.key)) {
    fault("store.etcd uses https:// without store.ca, store.cert and store.key", "Set all three.");
  }
  checkThreshold(rest, fault);
  return { ...rest, home, path, keys, validators };
}

function checkThreshold(
  { threshold, grpc, store }: Pick<ConfigFile, "threshold" | "grpc" | "store">,
  fault: Complain,
): void {
  if (!threshold) return;
  const { id, cosigners } = threshold;
  if (id > cosigners.length) {
    fault(`threshold.id is ${id}, but there are ${cosigners.length} cosigners`, "List them all, this one too.");
  }
  if (new Set(cosigners.map(formatHostPort)).size < cosigners.length) {
    fault("threshold.cosigners has an address twice", "Give each cosigner an address of its own.");
  }
  if (!grpc) fault("[threshold] is set without [grpc]", "The other cosigners call on grpc.listen, so set it.");
  if (store) fault("[threshold] is set with [store]", "Each cosigner needs a state of its own. Remove [store].");
}

/** What the daemon needs, beyond what the other verbs do. */
export function checkServable({ path, validators, grpc }: Config): void {
  if (validators.length === 0) throw new SetupError(`${path} has no validator`, 'Add one with "pawl validator add".');
  const unreachable = validators.find(({ clients }) => clients.length > 0 && !grpc);
  if (unreachable) {
    throw new SetupError(
      `${path}: "${unreachable.name}" has clients, but there is no [grpc] table`,
      "Add it, or remove them.",
    );
  }
}

function checkKey(name: string, table: ConfigFile["key"][string]): KeyConfig {
  const fault = (message: string, hint: string): SetupError => new SetupError(message, hint);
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
