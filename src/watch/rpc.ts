// The three calls that Pawl makes to a node's RPC. Whatever comes back is a stranger's word.
import { Agent, get, type IncomingMessage } from "node:http";
import { type ChainStatus, type Commit, parseCommit, parseStatus, parseValidators, unwrap } from "./replies.js";

const TIMEOUT_MS = 3_000;
/** A commit of 10,000 validators, the most that a chain may have, takes under 3 MiB; ML-DSA's take 5 KB a validator. */
const MAX_REPLY_BYTES = 8 << 20;
/** Parsing takes time by the value, not by the byte. Such a commit has about 50,000. */
const MAX_JSON_VALUES = 100_000;
const MAX_VALIDATOR_PAGES = 100;
const AGENT_OPTIONS = { keepAlive: true, maxSockets: 10, timeout: 5_000 };

export class Rpc {
  readonly #base: string;
  #client: { agent: Agent; get: typeof get } | undefined;
  #closed = false;

  constructor(url: string) {
    this.#base = url.replace(/\/*$/, "/");
  }

  /** Without the path, which may hold an access token. */
  get name(): string {
    return new URL(this.#base).origin;
  }

  async status(chainId: string): Promise<ChainStatus> {
    return parseStatus(await this.#get("status"), chainId);
  }

  async commit(height: bigint, address: string): Promise<Commit> {
    return parseCommit(await this.#get(`commit?height=${height}`), height, address);
  }

  async isValidator(height: bigint, address: string): Promise<boolean> {
    for (let page = 1; page <= MAX_VALIDATOR_PAGES; page++) {
      const { total, addresses } = parseValidators(
        await this.#get(`validators?height=${height}&page=${page}&per_page=100`),
      );
      if (addresses.includes(address)) return true;
      if (page * 100 >= total) break;
    }
    return false;
  }

  close(): void {
    this.#closed = true;
    this.#client?.agent.destroy();
  }

  async #get(path: string): Promise<unknown> {
    const http = this.#base.startsWith("https:") ? await import("node:https") : { Agent, get };
    if (this.#closed) throw new Error("closed");
    this.#client ??= { agent: new http.Agent(AGENT_OPTIONS), get: http.get };
    const request = this.#client.get(this.#base + path, { agent: this.#client.agent });
    let late = false;
    const deadline = setTimeout(() => {
      late = true;
      request.destroy();
    }, TIMEOUT_MS);
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        request
          .on("response", resolve)
          .on("error", reject)
          .on("close", () => reject(new Error("no HTTP reply")));
      });
      const chunks: Buffer[] = [];
      let [length, values] = [0, 0];
      for await (const chunk of response as AsyncIterable<Buffer>) {
        length += chunk.length;
        if (length > MAX_REPLY_BYTES) throw new Error(`the reply is over ${MAX_REPLY_BYTES >> 20} MiB`);
        values += chunk.toString("latin1").match(/[,[{]/g)?.length ?? 0;
        if (values > MAX_JSON_VALUES) throw new Error(`the reply has over ${MAX_JSON_VALUES} values`);
        chunks.push(chunk);
      }
      return unwrap(Buffer.concat(chunks).toString(), response.statusCode);
    } catch (error) {
      throw late ? new Error(`no answer within ${TIMEOUT_MS / 1000} s`) : error;
    } finally {
      clearTimeout(deadline);
    }
  }
}
