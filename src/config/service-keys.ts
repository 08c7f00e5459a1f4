// The [key.NAME] tables of keys in Vault, OpenBao or AWS KMS.
import type { SetupError } from "../common/errors.js";
import type { ConfigFile } from "./schema.js";

export interface VaultKeyConfig {
  readonly kind: "vault";
  readonly name: string;
  /** The server's URL, with no slash at its end. */
  readonly vault: string;
  readonly namespace?: string;
  readonly mount: string;
  /** The table's `name`, which is the key's name in Vault. */
  readonly key_name: string;
  readonly key_version: number;
  readonly ca?: string;
  readonly login:
    | { readonly by: "token"; readonly token_file: string }
    | {
        readonly by: "approle";
        readonly role_id: string;
        readonly secret_id_file: string;
        readonly auth_mount: string;
      };
  readonly timeout_ms?: number;
}

export interface AwsKeyConfig {
  readonly kind: "aws";
  readonly name: string;
  /** A key's ARN or ID, or an alias or its ARN. */
  readonly aws_kms: string;
  readonly region?: string;
  readonly profile?: string;
  readonly endpoint?: string;
  /** AWS cannot tell secp256k1 from secp256k1eth. Absent means that the curve decides. */
  readonly algorithm?: "ed25519" | "secp256k1" | "secp256k1eth";
  readonly timeout_ms?: number;
}

export type ServiceKeyConfig = VaultKeyConfig | AwsKeyConfig;

type Table = ConfigFile["key"][string];
type Fault = (message: string, hint: string) => SetupError;

const SETTINGS = {
  vault: ["name", "namespace", "mount", "key_version", "ca", "token_file", "role_id", "secret_id_file", "auth_mount"],
  aws_kms: ["region", "profile", "endpoint"],
};

/** Undefined for a table of another custody. */
export function checkServiceKey(name: string, table: Table, fault: Fault): ServiceKeyConfig | undefined {
  const given = Object.keys(table);
  for (const [service, own] of Object.entries(SETTINGS)) {
    const allowed = [service, ...own, "algorithm", "timeout_ms"];
    const stray = given.find((setting) => (service in table ? !allowed.includes(setting) : own.includes(setting)));
    if (!stray) continue;
    throw service in table
      ? fault(`key.${name}.${stray} does not go with ${service}`, "Remove one of the two.")
      : fault(`key.${name}.${stray} is set without ${service}`, `Remove it, or set ${service}.`);
  }
  if (table.vault) return checkVault(name, table.vault, table, fault);
  return table.aws_kms ? checkAws(name, table.aws_kms, table, fault) : undefined;
}

function checkVault(name: string, url: string, table: Table, fault: Fault): VaultKeyConfig {
  const { namespace, mount = "transit", key_version = 1, ca, timeout_ms } = table;
  const { token_file, role_id, secret_id_file, auth_mount } = table;
  const key_name = table.name ?? name;
  if (!/^\w([\w.-]*\w)?$/.test(key_name)) {
    throw fault(`key.${name} has a name that Vault does not take`, 'Set name, in letters, digits, "_", "-" and ".".');
  }
  if ((table.algorithm ?? "ed25519") !== "ed25519") {
    throw fault(`key.${name}.algorithm is ${table.algorithm}, which Vault lacks`, "Use another custody for this key.");
  }
  const vault = new URL(url).href.replace(/\/+$/, "");
  const place = { kind: "vault", name, vault, namespace, mount, key_name, key_version, ca, timeout_ms } as const;
  if (token_file && !role_id && !secret_id_file && !auth_mount) return { ...place, login: { by: "token", token_file } };
  if (role_id && secret_id_file && !token_file) {
    return { ...place, login: { by: "approle", role_id, secret_id_file, auth_mount: auth_mount ?? "approle" } };
  }
  throw fault(
    `key.${name} needs one way to log in`,
    "Set token_file; or role_id and secret_id_file. Do not mix the two.",
  );
}

function checkAws(name: string, aws_kms: string, table: Table, fault: Fault): AwsKeyConfig {
  const regionOfArn = aws_kms.startsWith("arn:") ? aws_kms.split(":")[3] : undefined;
  const { region = regionOfArn, profile, endpoint, algorithm, timeout_ms } = table;
  if (regionOfArn && region !== regionOfArn) {
    throw fault(`key.${name}.region is ${region}, but the key is in ${regionOfArn}`, "Remove region.");
  }
  return { kind: "aws", name, aws_kms, region, profile, endpoint, algorithm, timeout_ms };
}
