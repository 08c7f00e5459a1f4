// The shape of pawl.toml. A message ends the sentence "<key> ...", and says what to write instead.

import { resolve } from "node:path";
// The v3 API costs 11 MB less resident memory than the default one.
import { z } from "zod/v3";
import { escapeControls, toInteger } from "../common/text.js";
import { expandTilde } from "../common/tilde.js";
import type { HeightRange } from "../guard/position.js";
import { PROTOCOL_NAMES } from "../protocols/table.js";
import { DIALECTS, MAX_CHAIN_ID_BYTES, MAX_HEIGHT } from "../protocols/tendermint/rules.js";
import {
  HOST_PORT_HINT,
  isLoopback,
  NODE_ADDRESS_HINT,
  parseHostPort,
  parseListenAddress,
  parseNodeAddress,
  parseUnixAddress,
  rpcUrl,
  UNIX_ADDRESS_HINT,
} from "./address.js";
import { KINDS } from "./allow.js";
import { cosignerName } from "./cosigner-name.js";
import { KEY_ID_HINT, parseKeyId } from "./key-id.js";

/** A value that `parse` turns into something else, or refuses with `message`. */
function parsed<In, Out>(input: z.ZodType<In>, parse: (value: In) => Out | undefined, message: string) {
  return input.transform((value, context): Out => {
    const result = parse(value);
    if (result === undefined) context.addIssue({ code: "custom", message, fatal: true });
    return result ?? z.NEVER;
  });
}

function integer(min: bigint, max: bigint) {
  const inRange = (value: unknown): bigint | undefined => {
    const number = toInteger(value);
    return number !== undefined && number >= min && number <= max ? number : undefined;
  };
  return parsed(z.unknown(), inRange, `must be a whole number from ${min} to ${max}`);
}

function parseHeights(value: unknown): HeightRange | undefined {
  const ends = (typeof value === "string" ? value.split("-") : [value]).map(toInteger);
  const [from, to] = [ends[0], ends.at(-1)];
  if (ends.length > 2 || from === undefined || to === undefined) return undefined;
  return from >= 1n && from <= to && to <= MAX_HEIGHT ? { from, to } : undefined;
}

const heights = parsed(z.unknown(), parseHeights, 'must be a height, or the lowest and the highest as in "5000-5010"');
const text = z.string().min(1, "must not be empty");
const name = text.refine(
  (value) => value === escapeControls(value).trim(),
  "must have no hidden characters, and no space at either end",
);
const hostPort = parsed(z.string(), parseHostPort, `is not an address: ${HOST_PORT_HINT}`);
const listenAddress = parsed(z.string(), parseListenAddress, `is not an address: ${HOST_PORT_HINT}`);
/** One string stands for a list of one. */
const orOne = <T extends z.ZodTypeAny>(list: T) =>
  z.preprocess((value) => (typeof value === "string" ? [value] : value), list);
const nodeAddress = parsed(z.string(), parseNodeAddress, `is not a node's address: ${NODE_ADDRESS_HINT}`);
const httpUrl = z.string().refine((url) => /^https?:\/\/[^@?#]+$/.test(url) && URL.canParse(url), {
  message: "must be an http:// or https:// URL, with no user, password or query",
});
const secureUrl = (reason: string) =>
  httpUrl.refine(
    (url) => !URL.canParse(url) || url.startsWith("https:") || isLoopback(new URL(url).hostname),
    `must be https://, unless it is on loopback: ${reason}`,
  );
const etcdUrl = secureUrl("whoever can write to etcd can cause a double-sign");
const serviceUrl = secureUrl("whoever reads the traffic could sign with the key");
const vaultPath = z
  .string()
  .transform((value) => value.replace(/^\/|\/$/g, ""))
  .refine((value) => /^\w[\w.-]*(\/\w[\w.-]*)*$/.test(value), 'must be a path in Vault, such as "team" or "team/one"');
const awsKey = z
  .string()
  .regex(
    /^(arn:[\w-]+:kms:[\w-]+:\d+:(key|alias)\/[\w/-]+|alias\/[\w/-]+|(mrk-)?[0-9a-f-]{32,36})$/,
    `must be a key's ARN or ID, or "alias/NAME"`,
  );
const serial = z
  .string()
  .regex(/^[0-9a-f:]+$/i, 'must be a serial number in hex, as "pawl cert list" prints it')
  .transform((hex) => hex.replaceAll(":", "").toUpperCase());

/** Relative paths start at `home`. */
export function configSchema(home: string) {
  const path = text.transform((value) => resolve(home, expandTilde(value, home)));
  return z.strictObject({
    grpc: z
      .strictObject({
        listen: listenAddress,
        cert: path.default("tls/server.crt"),
        key: path.default("tls/server.key"),
        client_ca: path.default("tls/ca.crt"),
        revoked: orOne(z.array(serial)).default([]),
      })
      .optional(),
    threshold: z
      .strictObject({
        id: integer(1n, 255n).transform(Number),
        cosigners: z.array(hostPort).min(2, "must list every cosigner, this one too"),
        ca: path.default("tls/ca.crt"),
        cert: path.optional(),
        key: path.optional(),
      })
      .transform(({ cert, key, ...table }) => {
        const stem = resolve(home, "tls", cosignerName(table.id));
        return { ...table, cert: cert ?? `${stem}.crt`, key: key ?? `${stem}.key` };
      })
      .optional(),
    metrics: z.strictObject({ listen: listenAddress }).optional(),
    log: z.strictObject({ level: z.enum(["debug", "info", "warn", "error"]).default("info") }).default({}),
    audit: z.strictObject({ keep: integer(1_000n, 1_000_000_000n).transform(Number).default(100_000) }).default({}),
    store: z
      .strictObject({
        etcd: orOne(z.array(etcdUrl).min(1, "must list at least one member")),
        prefix: name.default("pawl"),
        ca: path.optional(),
        cert: path.optional(),
        key: path.optional(),
      })
      .optional(),
    key: z
      .record(
        z.strictObject({
          file: path.optional(),
          passphrase_file: path.optional(),
          module: path.optional(),
          token: text.optional(),
          serial: text.optional(),
          label: text.optional(),
          id: parsed(z.unknown(), parseKeyId, `must be ${KEY_ID_HINT}`).optional(),
          pin_file: path.optional(),
          algorithm: z.enum(["ed25519", "secp256k1", "secp256k1eth"]).optional(),
          timeout_ms: integer(100n, 60_000n).transform(Number).optional(),
          setup_timeout_ms: integer(1_000n, 600_000n).transform(Number).optional(),
          vault: serviceUrl.optional(),
          name: text.optional(),
          namespace: vaultPath.optional(),
          mount: vaultPath.optional(),
          key_version: integer(1n, 1_000_000n).transform(Number).optional(),
          ca: path.optional(),
          token_file: path.optional(),
          role_id: name.optional(),
          secret_id_file: path.optional(),
          auth_mount: vaultPath.optional(),
          aws_kms: awsKey.optional(),
          region: z
            .string()
            .regex(/^[a-z0-9-]+$/, 'must be a region, such as "eu-west-1"')
            .optional(),
          profile: name.optional(),
          endpoint: serviceUrl.optional(),
        }),
      )
      .default({}),
    validator: z
      .array(
        z.strictObject({
          chain_id: name.refine(
            (id) => Buffer.byteLength(id) <= MAX_CHAIN_ID_BYTES,
            `must be ${MAX_CHAIN_ID_BYTES} bytes at most`,
          ),
          key: text,
          protocol: z.enum(PROTOCOL_NAMES).default("tendermint"),
          name: name.optional(),
          nodes: orOne(z.array(nodeAddress)).default([]),
          identity: path.default("keys/identity.json"),
          clients: orOne(z.array(name)).default([]),
          dialect: z.enum(DIALECTS).default("cometbft"),
          allow_sign_bytes: z.boolean().default(false),
          stop_height: integer(1n, MAX_HEIGHT).optional(),
          max_height_jump: integer(1n, MAX_HEIGHT).optional(),
          signed_ahead: z.preprocess((value) => [value].flat(), z.array(heights)).optional(),
          rpc: orOne(z.array(z.string().transform(rpcUrl).pipe(httpUrl))).default([]),
          watch_blocks: integer(1n, 100n).transform(Number).default(10),
          watch_required: z.boolean().default(false),
          reserve_heights: integer(0n, 1_000n).transform(Number).default(0),
          listen: parsed(z.string(), parseUnixAddress, `is not a socket's address: ${UNIX_ADDRESS_HINT}`).optional(),
          allow: orOne(z.array(z.enum(KINDS)).min(1, `must list one or more of ${KINDS.join(", ")}`)).default(["seal"]),
          creator_id: integer(1n, 2n ** 32n - 1n).optional(),
        }),
      )
      .default([]),
  });
}

export type ConfigFile = z.output<ReturnType<typeof configSchema>>;
