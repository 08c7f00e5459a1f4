// What Pawl asks of a node's RPC. Whatever comes back is a stranger's word.
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Http, RateLimited } from "./http.js";
import {
  type ChainStatus,
  type Commit,
  checkChain,
  parseCommit,
  parseGenesis,
  parseStatus,
  parseValidators,
  type ValidatorPage,
} from "./replies.js";

const MAX_VALIDATOR_PAGES = 100;
/** How much longer than usual /status may take, before the tip is asked for in another way. */
const STATUS_PATIENCE_MS = 150;

export interface Head extends ChainStatus {
  /** The height that the chain is deciding. A new chain may begin above 1. */
  readonly next: bigint;
}

/** A validator's place in the set of one height. */
export interface Seat {
  readonly isMember: boolean;
  /** Absent unless the RPC gave every member's power. */
  readonly power?: { readonly own: bigint; readonly total: bigint };
}

export class Rpc {
  /** Without the path, which may hold an access token. */
  readonly name: string;
  readonly #http: Http;
  #fastestStatusMs: number | undefined;
  #firstHeight: bigint | undefined;

  constructor(url: string) {
    this.name = new URL(url).origin;
    this.#http = new Http(url);
  }

  get restMs(): number {
    return this.#http.restMs;
  }

  /** Waits out the pause that a rate limit asked for. A timer may fire a little early, hence the loop. */
  async rested(signal?: AbortSignal): Promise<void> {
    while (this.restMs > 0) await sleep(Math.ceil(this.restMs), undefined, { signal });
  }

  /**
   * On Sei and Tendermint 0.35, /status waits for the consensus lock, which the node holds while it waits for a
   * signature, which may be waiting for this. /commit takes no such lock.
   */
  async head(chainId: string): Promise<Head> {
    const answered = new AbortController();
    const byStatus = this.#headByStatus(chainId, answered.signal);
    const byCommit = sleep(STATUS_PATIENCE_MS + (this.#fastestStatusMs ?? 0), undefined, { signal: answered.signal })
      .then(() => this.#headByCommit(chainId))
      .catch(() => byStatus);
    try {
      return await Promise.race([byStatus, byCommit]);
    } finally {
      answered.abort();
    }
  }

  /**
   * The tip's commit is not settled yet, but a node lets caches keep it for a day if it is asked for by its height.
   * So it is asked for as "the latest", which is not cached.
   */
  async tipCommit(tip: bigint, address: string): Promise<Commit> {
    try {
      const latest = parseCommit(await this.#http.get("commit"), undefined, address);
      if (latest.height === tip) return latest;
    } catch (error) {
      if (error instanceof RateLimited) throw error;
    }
    return this.commit(tip, address, { pastCaches: true });
  }

  /** Nodes ignore a parameter that they do not know, and a cache takes it for another page. */
  async commit(height: bigint, address: string, { pastCaches = false } = {}): Promise<Commit> {
    const path = `commit?height=${height}${pastCaches ? `&fresh=${randomInt(2 ** 31)}` : ""}`;
    return parseCommit(await this.#http.get(path), height, address);
  }

  async seat(height: bigint, address: string): Promise<Seat> {
    const set: ValidatorPage["members"][number][] = [];
    let size = 1n;
    for (let page = 1; (page - 1) * 100 < size && page <= MAX_VALIDATOR_PAGES; page++) {
      const reply = parseValidators(await this.#http.get(`validators?height=${height}&page=${page}&per_page=100`));
      set.push(...reply.members.slice(0, 100));
      size = reply.total;
    }
    const member = set.find((candidate) => candidate.address === address);
    const total = set.reduce((sum, { power }) => sum + (power ?? 0n), 0n);
    const isWhole = BigInt(set.length) === size && total > 0n && set.every(({ power }) => power !== undefined);
    return { isMember: member !== undefined, power: isWhole ? { own: member?.power ?? 0n, total } : undefined };
  }

  close(): void {
    this.#http.close();
  }

  async #headByStatus(chainId: string, signal: AbortSignal): Promise<Head> {
    const start = performance.now();
    const status = parseStatus(await this.#http.get("status", signal), chainId);
    this.#fastestStatusMs = Math.min(performance.now() - start, this.#fastestStatusMs ?? 1_000);
    if (status.tip > 0n) return { ...status, next: status.tip + 1n };
    // A node does not serve a large genesis file, and asking again would not help.
    this.#firstHeight ??= await this.#readFirstHeight(chainId).catch(() => 1n);
    return { ...status, next: this.#firstHeight };
  }

  async #headByCommit(chainId: string): Promise<Head> {
    const json = await this.#http.get("commit");
    const unknown = { earliest: 0n, catchingUp: false };
    if (json === null) return { ...unknown, tip: 0n, next: await this.#readFirstHeight(chainId) };
    const commit = parseCommit(json, undefined, "none");
    checkChain(commit.chainId, chainId);
    return { ...unknown, tip: commit.height, next: commit.height + 1n };
  }

  async #readFirstHeight(chainId: string): Promise<bigint> {
    return parseGenesis(await this.#http.get("genesis"), chainId);
  }
}
