// RPC replies as Pawl's own types. Each parser throws a short reason for what it cannot use.
import { z } from "zod/v3";
import { fromBase64, fromHex, printable, toInteger } from "../common/text.js";
import type { Timestamp, Vote } from "../protocols/tendermint/messages.js";
import { MAX_HEIGHT, MAX_ROUND, PRECOMMIT } from "../protocols/tendermint/rules.js";
import { voteFault } from "../protocols/tendermint/validate.js";

export interface ChainStatus {
  /** The newest block, or 0 if there is none yet. */
  readonly tip: bigint;
  /** The oldest block that the node keeps, or 0 if that is not known. */
  readonly earliest: bigint;
  readonly catchingUp: boolean;
}

export interface Commit {
  readonly chainId?: string;
  readonly height: bigint;
  readonly round: number;
  /** The tip's commit is one node's view; only the next block settles it. */
  readonly canonical: boolean;
  readonly isFirstBlock: boolean;
  readonly validatorsHash: string;
  readonly proposed: boolean;
  /** What this validator voted for, if the commit has its vote. */
  readonly votedFor?: "block" | "nil";
  /** That vote, as the RPC tells it: not yet verified. Absent if its signature is merged with those of others. */
  readonly precommit?: { readonly vote: Vote; readonly signature: Uint8Array };
}

export interface ValidatorPage {
  /** The size of the whole set. */
  readonly total: bigint;
  readonly members: readonly { readonly address: string; readonly power: bigint | undefined }[];
}

const ABSENT = 1;
const FOR_BLOCK = 2;
const FOR_NIL = 3;
/** Berachain's flags for votes whose signatures are aggregated into one. */
const AGGREGATED = new Map<unknown, "block" | "nil">([
  [4, "block"],
  [5, "block"],
  [6, "nil"],
  [7, "nil"],
]);

const number = (max: bigint | number) =>
  z
    .unknown()
    .transform(toInteger)
    .pipe(z.bigint().min(0n).max(BigInt(max)));
const hex = z.string().transform(fromHex).pipe(z.instanceof(Buffer));
// Only the one entry that matters is checked, so a long list of junk costs no more than its parsing.
const list = z.custom<(Record<string, unknown> | null)[]>(Array.isArray);

const STATUS = z.object({
  node_info: z.object({ network: z.string() }),
  sync_info: z.object({
    latest_block_height: number(MAX_HEIGHT),
    earliest_block_height: number(MAX_HEIGHT),
    catching_up: z.boolean(),
  }),
});

const COMMIT = z.object({
  canonical: z.boolean(),
  signed_header: z.object({
    header: z.object({
      chain_id: z.string().optional(),
      validators_hash: z.string().max(128),
      proposer_address: z.string(),
      last_block_id: z.object({ hash: z.string() }).optional(),
    }),
    commit: z.object({
      height: number(MAX_HEIGHT),
      round: number(MAX_ROUND),
      block_id: z.object({ hash: hex, parts: z.object({ total: number(2 ** 32 - 1), hash: hex }) }),
      signatures: list,
    }),
  }),
});

const SIGNATURE = z.object({
  block_id_flag: z.union([z.literal(FOR_BLOCK), z.literal(FOR_NIL)]),
  timestamp: z
    .string()
    .transform(parseTime)
    .pipe(z.object({ seconds: z.bigint(), nanos: z.number() })),
  signature: z.string().max(8_000).transform(fromBase64).pipe(z.instanceof(Buffer)),
});

const POWER = number(2n ** 63n - 1n);
const VALIDATORS = z.object({ total: number(2 ** 31), validators: list });

const GENESIS = z.object({ genesis: z.object({ chain_id: z.string(), initial_height: number(MAX_HEIGHT) }) });

function shaped<T>(schema: z.ZodType<T, z.ZodTypeDef, unknown>, json: unknown): T {
  const { success, data, error } = schema.safeParse(json);
  if (!success) throw new Error(`the reply has no usable ${error.issues[0]?.path.join(".") || "result"}`);
  return data;
}

/** The result inside the JSON-RPC wrapper, which some forks leave out. */
export function unwrap(body: string, httpStatus: number | undefined): unknown {
  type Failure = { code?: unknown; data?: unknown; message?: unknown };
  let json: ({ result?: unknown; error?: Failure } & Failure) | null;
  try {
    json = JSON.parse(body);
  } catch {
    throw new Error(`the reply (HTTP ${httpStatus}) is not JSON`);
  }
  const failure = json?.code === undefined ? json?.error : json;
  if (httpStatus === 200 && !failure) return json?.result === undefined ? json : json.result;
  const reason = [failure?.data, failure?.message].find((text) => typeof text === "string");
  throw new Error(`HTTP ${httpStatus}: ${printable(reason ?? "no reason given", 200)}`);
}

export function checkChain(served: string | undefined, chainId: string): void {
  if (served === undefined) throw new Error("the reply names no chain");
  if (served !== chainId) throw new Error(`it serves chain "${printable(served)}"`);
}

/** Gives the height of the chain's first block. */
export function parseGenesis(json: unknown, chainId: string): bigint {
  const { genesis } = shaped(GENESIS, json);
  checkChain(genesis.chain_id, chainId);
  return genesis.initial_height || 1n;
}

export function parseStatus(json: unknown, chainId: string): ChainStatus {
  const { node_info, sync_info: sync } = shaped(STATUS, json ?? {});
  checkChain(node_info.network, chainId);
  return { tip: sync.latest_block_height, earliest: sync.earliest_block_height, catchingUp: sync.catching_up };
}

const isAddress = (text: unknown, address: string): boolean =>
  typeof text === "string" && text.toUpperCase() === address;

/** With no height `asked`, any is accepted. */
export function parseCommit(json: unknown, asked: bigint | undefined, address: string): Commit {
  const { canonical, signed_header } = shaped(COMMIT, json);
  const { header, commit } = signed_header;
  const { height } = commit;
  if (asked !== undefined && height !== asked) throw new Error(`asked for the commit of ${asked}, it gave ${height}`);
  const round = Number(commit.round);
  const facts = {
    chainId: header.chain_id,
    height,
    round,
    canonical,
    isFirstBlock: height === 1n || header.last_block_id?.hash === "",
    validatorsHash: header.validators_hash,
    proposed: isAddress(header.proposer_address, address),
  };
  const entry = commit.signatures.find((candidate) => isAddress(candidate?.validator_address, address));
  if (!entry || entry.block_id_flag === ABSENT) return facts;
  if (AGGREGATED.has(entry.block_id_flag)) return { ...facts, votedFor: AGGREGATED.get(entry.block_id_flag) };
  const { block_id_flag, timestamp, signature } = shaped(SIGNATURE, entry);
  const { hash, parts } = commit.block_id;
  const blockId =
    block_id_flag === FOR_BLOCK ? { hash, partSetHeader: { ...parts, total: Number(parts.total) } } : undefined;
  const vote = { type: PRECOMMIT, height, round, blockId, timestamp };
  const fault = voteFault(vote);
  if (fault) throw new Error(`in the commit of ${height}, ${fault}`);
  return { ...facts, votedFor: blockId ? "block" : "nil", precommit: { vote, signature } };
}

export function parseValidators(json: unknown): ValidatorPage {
  const { total, validators } = shaped(VALIDATORS, json);
  const members = validators.flatMap((entry) =>
    typeof entry?.address === "string"
      ? [{ address: entry.address.toUpperCase(), power: POWER.safeParse(entry.voting_power).data }]
      : [],
  );
  return { total, members };
}

/** RFC 3339, to the nanosecond. */
export function parseTime(text: string): Timestamp | undefined {
  const [, whole, fraction = "", zone] =
    /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/.exec(text) ?? [];
  const ms = Date.parse(`${whole}${zone}`);
  return whole && !Number.isNaN(ms)
    ? { seconds: BigInt(ms / 1000), nanos: Number(fraction.padEnd(9, "0")) }
    : undefined;
}
