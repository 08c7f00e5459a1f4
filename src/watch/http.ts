// GET requests to one RPC, bounded in time and size, and paused while its rate limit says so.
import { Agent, get, type IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { awaitName, lookup } from "../net/names.js";
import { unwrap } from "./replies.js";

const TIMEOUT_MS = 3_000;
/** A resolver gives its first name server 5 s before it asks the next. That does not count against the first request. */
const FIRST_LOOKUP_MS = 7_000;
/** A commit of 10,000 validators, the most that a chain may have, takes under 3 MiB; ML-DSA's take 5 KB a validator. */
const MAX_REPLY_BYTES = 8 << 20;
/** Parsing takes time by the value, not by the byte. Such a commit has about 50,000. */
const MAX_JSON_VALUES = 100_000;
const AGENT_OPTIONS = { keepAlive: true, maxSockets: 12, timeout: 5_000, lookup };
const TOO_MANY_REQUESTS = 429;
/** The pause doubles while the RPC turns every request down. Its Retry-After may ask for more. */
const REST_MS = { shortest: 500, longestUnasked: 8_000, longest: 60_000 };

export class RateLimited extends Error {
  constructor() {
    super(`HTTP ${TOO_MANY_REQUESTS}: it limits the rate of requests`);
  }
}

export class Http {
  readonly #base: string;
  #client: { agent: Agent; get: typeof get } | undefined;
  readonly #closing = new AbortController();
  #firstLookup: Promise<unknown> | undefined;
  #restUntil = 0;
  #nextRestMs = REST_MS.shortest;

  constructor(url: string) {
    this.#base = url.replace(/\/*$/, "/");
  }

  /** How much longer the RPC is left alone. Until then, `get` fails at once. */
  get restMs(): number {
    return Math.max(this.#restUntil - performance.now(), 0);
  }

  close(): void {
    this.#closing.abort();
    this.#client?.agent.destroy();
  }

  async get(path: string, signal?: AbortSignal): Promise<unknown> {
    const http = this.#base.startsWith("https:") ? await import("node:https") : { Agent, get };
    this.#firstLookup ??= Promise.race([
      awaitName(new URL(this.#base).hostname),
      sleep(FIRST_LOOKUP_MS, undefined, { signal: this.#closing.signal, ref: false }).catch(() => {}),
    ]);
    await this.#firstLookup;
    if (this.#closing.signal.aborted) throw new Error("closed");
    if (this.restMs > 0) throw new RateLimited();
    this.#client ??= { agent: new http.Agent(AGENT_OPTIONS), get: http.get };
    const request = this.#client.get(this.#base + path, { agent: this.#client.agent, signal });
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
      if (response.statusCode === TOO_MANY_REQUESTS) {
        request.destroy();
        this.#rest(response.headers["retry-after"]);
        throw new RateLimited();
      }
      this.#nextRestMs = REST_MS.shortest;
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

  /** Requests that were sent side by side and turned down together count as one. */
  #rest(retryAfter: string | undefined): void {
    if (this.restMs > 0) return;
    const askedMs = Number(retryAfter) * 1000 || Date.parse(retryAfter ?? "") - Date.now() || 0;
    this.#restUntil = performance.now() + Math.min(Math.max(askedMs, this.#nextRestMs), REST_MS.longest);
    this.#nextRestMs = Math.min(2 * this.#nextRestMs, REST_MS.longestUnasked);
  }
}
