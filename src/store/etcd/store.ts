// The store on etcd. Under the prefix lie "format", "state/ID" and "trail/ID/KEY".
// Every call is one transaction, and harmless if it runs twice or late: a state's text never recurs, so a swap takes
// effect once and its repeat reads it back; and new rows sort last, so a repeated prune finds nothing more.
import { randomUUID } from "node:crypto";
import { SetupError } from "../../common/errors.js";
import { sha256 } from "../../common/text.js";
import type { EtcdConfig } from "../../config/config.js";
import { type Compare, Compare_Target, type KeyValue, type Operation, type TxnResponse } from "../../gen/etcd/rpc.js";
import { damagedState, missingState, StateError } from "../errors.js";
import type { Row, Store } from "../store.js";
import { awaitAnyName, Members } from "./members.js";

const LAYOUT_VERSION = 1;
/** Sorts after every row's key, which is hex. */
const END = "~";
/** Rows whose keys share this many digits lie within 256 heights. */
const NEARBY_DIGITS = 14;

const range = (key: string, rangeEnd = "", limit = 0): Operation => ({
  range: { key, rangeEnd, limit: BigInt(limit), revision: 0n },
});
const put = (key: string, value: string): Operation => ({ put: { key, value } });
const holds = (key: string, value: string | undefined): Compare =>
  value === undefined
    ? { key, target: Compare_Target.CREATE, createRevision: 0n }
    : { key, target: Compare_Target.VALUE, value };
const found = ({ results }: TxnResponse, index = 0): KeyValue[] => results[index]?.range?.kvs ?? [];

export const formatKey = (prefix: string): string => `${prefix}/format`;

export class EtcdStore implements Store {
  readonly fingerprint: string;
  readonly #oldestKeys = new Map<string, string>();

  private constructor(
    readonly location: string,
    private readonly members: Members,
    private readonly prefix: string,
    private readonly format: string,
    private readonly clusterId: bigint | undefined,
  ) {
    // etcd derives its ID from its settings, so two clusters can share one. The format has a random part.
    this.fingerprint = sha256(`${clusterId} ${prefix} ${format}`);
  }

  /** Only with `create` is a prefix that has never been used taken into use. */
  static async open(config: EtcdConfig, { create = false } = {}): Promise<EtcdStore> {
    const location = `etcd (${config.etcd.join(", ")}; prefix "${config.prefix}")`;
    const key = formatKey(config.prefix);
    const look = { compare: [], success: [range(key)], failure: [] };
    const members = new Members(config, look);
    try {
      await awaitAnyName(config.etcd);
      if (create) {
        const format = JSON.stringify({ version: LAYOUT_VERSION, store: randomUUID() });
        await members.txn({ compare: [holds(key, undefined)], success: [put(key, format)], failure: [] });
      }
      const response = await members.txn(look);
      const format = checkFormat(found(response)[0]?.value, location);
      return new EtcdStore(location, members, config.prefix, format, response.header?.clusterId);
    } catch (error) {
      members.close();
      throw error;
    }
  }

  async read(id: string): Promise<string | undefined> {
    return found(await this.#txn([range(this.#state(id))]))[0]?.value;
  }

  async swap(id: string, expected: string | undefined, { key, text }: Row): Promise<string | undefined> {
    const state = this.#state(id);
    const writes = [put(state, text), put(this.#trail(id) + key, text)];
    const response = await this.#txn(writes, [holds(state, expected)], [range(state)]);
    return response.succeeded ? text : found(response, 1)[0]?.value;
  }

  /** etcd walks every key of a range whatever the limit, and writes wait meanwhile. So a narrow range comes first. */
  async list(id: string, from: string, limit: number): Promise<Row[]> {
    const trail = this.#trail(id);
    const upTo = async (end: string): Promise<Row[]> =>
      found(await this.#txn([range(trail + from, trail + end, limit)])).map(({ key, value }) => ({
        key: key.slice(trail.length),
        text: value,
      }));
    const near = from || this.#oldestKeys.get(id);
    let rows = near ? await upTo(near.slice(0, NEARBY_DIGITS) + END) : [];
    if (rows.length < limit) rows = await upTo(END);
    if (!from && rows[0]) this.#oldestKeys.set(id, rows[0].key);
    return rows;
  }

  async prune(id: string, below: string): Promise<void> {
    await this.#txn([{ deleteRange: { key: this.#trail(id), rangeEnd: this.#trail(id) + below } }]);
  }

  async close(): Promise<void> {
    this.members.close();
  }

  #state(id: string): string {
    return `${this.prefix}/state/${encodeURIComponent(id)}`;
  }

  #trail(id: string): string {
    return `${this.prefix}/trail/${encodeURIComponent(id)}/`;
  }

  /** Runs only on the store that was opened: not on another cluster, a wiped one or a newer layout. */
  #txn(success: Operation[], conditions: Compare[] = [], otherwise: Operation[] = []): Promise<TxnResponse> {
    const key = formatKey(this.prefix);
    const request = { compare: [holds(key, this.format), ...conditions], success, failure: [range(key), ...otherwise] };
    return this.members.txn(request, (response) => {
      const format = response.succeeded ? this.format : checkFormat(found(response)[0]?.value, this.location);
      if (format === this.format && response.header?.clusterId === this.clusterId) return;
      throw new StateError(
        `${this.location} is no longer the store that this process opened`,
        "Check that store.etcd lists the members of one cluster, then restart. See docs/high-availability.md.",
      );
    });
  }
}

function checkFormat(format: string | undefined, location: string): string {
  if (format === undefined) {
    const move = `if it is still in state.db, run "pawl state move --to etcd"`;
    throw missingState(`${location} has no sign state (${move})`);
  }
  const version = Number(/^\{"version":([1-9]\d*)[,}]/.exec(format)?.[1]);
  if (!version) throw damagedState(`${location} holds something that is not Pawl's sign state`);
  if (version <= LAYOUT_VERSION) return format;
  throw new SetupError(
    `${location} has layout version ${version}, and this Pawl knows versions up to ${LAYOUT_VERSION}`,
    "Run the newer Pawl that wrote it. Do not restore a snapshot: that could double-sign.",
  );
}
