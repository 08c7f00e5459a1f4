import { createServer, type Server } from "node:http";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../common/errors.js";
import { mapInSlices } from "../common/slices.js";
import type { HostPort } from "../config/address.js";
import { listen } from "../net/listen.js";
import { CONTENT_TYPE } from "./exposition.js";
import { Metrics } from "./metrics.js";
import { makePage, sendPage } from "./pages.js";
import { validatorProblems } from "./problems.js";
import type { Status } from "./status.js";

const MAX_CONNECTIONS = 64;
const TIMEOUT_MS = 10_000;
/** A page is made on the thread that signs, so callers get at most a fifth of its time. */
const REST_PER_MS = 4;
const LONGEST_REST_MS = 1_000;

type Page = [code: number, body: string | Buffer[], type?: string];

/** /metrics, /healthz and /readyz, over plain HTTP. */
export class MetricsServer {
  readonly metrics = new Metrics();
  readonly #server: Server;
  /** Requests that come while a page waits its turn share it. */
  readonly #waiting = new Map<string, Promise<Page>>();
  #rested: Promise<unknown> = Promise.resolve();

  constructor(
    readonly address: HostPort,
    private readonly status: () => Promise<Status>,
  ) {
    const busy = new WeakSet<Socket>();
    this.#server = createServer(({ url, socket }, response) => {
      // No scraper pipelines, and thousands of requests fit in one packet.
      if (busy.has(socket)) return void socket.destroy();
      busy.add(socket);
      void this.#page(url?.split("?")[0]).then(async ([code, body, type = "text/plain; charset=utf-8"]) => {
        response.writeHead(code, { "content-type": type });
        if (typeof body === "string") response.end(body);
        else await sendPage(body, response);
        busy.delete(socket);
      });
    }).setTimeout(TIMEOUT_MS);
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  listen(): Promise<void> {
    return listen(this.#server, this.address, "metrics.listen");
  }

  async close(): Promise<void> {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #page(path: string | undefined): Promise<Page> {
    if (path === "/healthz") return [200, "ok\n"];
    if (path !== "/metrics" && path !== "/readyz") return [404, "Try /metrics, /healthz or /readyz.\n"];
    const waiting = this.#waiting.get(path);
    if (waiting) return waiting;
    let start = 0;
    const page = this.#rested.then(() => {
      this.#waiting.delete(path);
      start = performance.now();
      return this.#make(path).catch((error: unknown): Page => [500, `${messageOf(error)}\n`]);
    });
    this.#waiting.set(path, page);
    this.#rested = page.then(() => sleep(Math.min((performance.now() - start) * REST_PER_MS, LONGEST_REST_MS)));
    return page;
  }

  async #make(path: "/metrics" | "/readyz"): Promise<Page> {
    if (path === "/metrics") return [200, await makePage(this.metrics.render(await this.status())), CONTENT_TYPE];
    const { validators } = await this.status();
    if (validators.length === 0) return [503, "starting\n"];
    const lines = await mapInSlices(validators, (validator) =>
      validatorProblems(validator)
        .filter(({ blocksSigning }) => blocksSigning)
        .map(({ text }) => `${validator.name}: ${text}\n`),
    );
    const obstacles = lines.flat().join("");
    return obstacles === "" ? [200, "ready\n"] : [503, obstacles];
  }
}
