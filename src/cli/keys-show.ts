// pawl keys list, and pawl keys show. Neither needs a passphrase.

import { existsSync } from "node:fs";
import type { Command } from "commander";
import { explain } from "../common/errors.js";
import type { Config, KeyConfig } from "../config/config.js";
import { loadIdentity } from "../keys/identity.js";
import type { Custody, PublicKey } from "../keys/key.js";
import { isKeystore, readKeyFile } from "../keys/key-file.js";
import { readPublicKey } from "../keys/open.js";
import { describePublicKey, type PublicKeyForms } from "../keys/public-key.js";
import { listToken, type TokenConfig } from "../keys/token/access.js";
import { loadProtocol } from "../protocols/table.js";
import { type CommonOptions, jsonOption, note, print, printJson, table, validatorOption, verb } from "./command.js";
import { keyLines } from "./key-lines.js";
import { configOf, keyPath, keysOf, pickKey, type TokenOptions, tokenOf, tokenOptions } from "./keys-home.js";
import { askSecret } from "./secret.js";

export function defineList(command: Command): void {
  verb(
    tokenOptions(command).addOption(jsonOption()),
    "List the home's keys, and every private key on their tokens.",
    "pawl keys list",
    "pawl keys list --module /usr/lib/softhsm/libsofthsm2.so --token validators",
  ).action(list);
}

export function defineShow(command: Command): void {
  verb(
    command.argument("[name]", "the key, if there are several").addOption(validatorOption()).addOption(jsonOption()),
    "Print a public key in every form, and the peer ID of Pawl's network identity.",
    "pawl keys show",
    "pawl keys show hub --bech32 cosmos",
  )
    .option("--bech32 <prefix>", "also print the bech32 forms, for a chain's prefix such as cosmos")
    .action(show);
}

const users = (config: Config, key: KeyConfig): Config["validators"] =>
  config.validators.filter((validator) => validator.key === key);

async function show(name: string | undefined, options: CommonOptions & { bech32?: string }): Promise<void> {
  const config = configOf(options);
  const key = pickKey(config, name, options);
  const publicKey = await readPublicKey(key, { home: config.home, ask: askSecret });
  const validator = users(config, key).find((user) => (options.validator ?? user.name) === user.name);
  const identity = validator?.identity ?? keyPath(config, "identity");
  const peerId = existsSync(identity) ? await loadIdentity(identity).peerId() : undefined;
  const protocol = await loadProtocol(validator?.protocol ?? "tendermint");
  if (options.json) {
    const forms = await describePublicKey(publicKey, options.bech32);
    return printJson({ name: key.name, ...forms, for_protocol: protocol.describeKey?.(publicKey), peer_id: peerId });
  }
  const lines = await keyLines({ publicKey, protocol }, options.bech32);
  print([...lines, ...(peerId ? [`Pawl's peer ID        ${peerId}`] : [])].join("\n"));
}

type Summary = Partial<Pick<PublicKeyForms, "algorithm" | "address" | "pub_key">>;

async function summary(publicKey: PublicKey | undefined): Promise<Summary> {
  if (!publicKey) return {};
  const { algorithm, address, pub_key } = await describePublicKey(publicKey);
  return { algorithm, address, pub_key };
}

/** One key or token that cannot be read does not hide the rest. */
async function orReport<Result>(task: Promise<Result>): Promise<Result | undefined> {
  try {
    return await task;
  } catch (error) {
    note(`pawl: ${explain(error)}`);
    process.exitCode = 1;
    return undefined;
  }
}

const CUSTODIES = { token: "pkcs11", vault: "vault", aws: "aws_kms" } as const;

async function inspect(key: KeyConfig, home: string): Promise<Summary & { custody: Custody }> {
  if (key.kind !== "file")
    return { custody: CUSTODIES[key.kind], ...(await summary(await readPublicKey(key, { home, ask: askSecret }))) };
  const file = await readKeyFile(key.file);
  return { custody: isKeystore(file) ? "encrypted" : "plaintext", ...(await summary(file.publicKey)) };
}

const tokenId = ({ module, token, serial }: TokenConfig): string => JSON.stringify([module, token, serial]);

interface ListedToken {
  readonly label: string;
  readonly serial: string;
  readonly keys: readonly (Summary & { readonly label: string; readonly id: string; readonly extractable: boolean })[];
}

async function inspectToken(token: TokenConfig, { home, keys: configured }: Config): Promise<ListedToken> {
  const { keys, ...info } = await listToken(token, { home, ask: askSecret });
  // A token knows only the curve. The config says whether a key is secp256k1eth, which has another address.
  const isEth = ({ label, id }: { label: string; id: string }): boolean =>
    configured.some(
      (key) =>
        key.kind === "token" &&
        tokenId(key) === tokenId(token) &&
        (key.label ?? label) === label &&
        (key.id ?? id) === id &&
        key.algorithm === "secp256k1eth",
    );
  const described = keys.map(async ({ publicKey, ...key }) => {
    const eth = publicKey?.algorithm === "secp256k1" && isEth(key);
    return { ...key, ...(await summary(eth ? { ...publicKey, algorithm: "secp256k1eth" } : publicKey)) };
  });
  return { ...info, keys: await Promise.all(described) };
}

async function list(options: CommonOptions & TokenOptions): Promise<void> {
  const config = configOf(options);
  const named = tokenOf(options);
  const keys = [];
  const tokens = named ? [await inspectToken(named, config)] : [];
  const seen = new Set<string>();
  for (const key of named ? [] : keysOf(config)) {
    const validators = users(config, key).map(({ name }) => name);
    keys.push({ name: key.name, ...(await orReport(inspect(key, config.home))), validators });
    if (key.kind !== "token") continue;
    const id = tokenId(key);
    const token = !seen.has(id) && (await orReport(inspectToken(key, config)));
    seen.add(id);
    if (token) tokens.push(token);
  }
  if (options.json) return printJson({ keys, tokens });
  const rows = keys.map((key) => [key.name, key.custody, key.algorithm, key.address, key.validators.join(", ")]);
  const sections = [
    ...(keys.length > 0 ? [tableOf(["KEY", "CUSTODY", "ALGORITHM", "ADDRESS", "VALIDATORS"], rows)] : []),
    ...tokens.map(tokenSection),
  ];
  if (sections.length > 0) print(sections.join("\n\n"));
  else note(`There is no key in ${config.home}.`);
}

function tokenSection({ label, serial, keys }: ListedToken): string {
  const rows = keys.map((key) => [
    key.label,
    key.algorithm ?? "other",
    key.address,
    key.extractable ? "yes" : "no",
    key.id,
  ]);
  return `On the token "${label}" (serial ${serial}):\n${tableOf(["LABEL", "ALGORITHM", "ADDRESS", "EXTRACTABLE", "ID"], rows)}`;
}

const tableOf = (heads: string[], rows: (string | undefined)[][]): string =>
  table([heads, ...rows.map((row) => row.map((cell) => cell || "-"))]);
