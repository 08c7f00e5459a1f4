import { createServer, type Server } from "node:http";
import type { HostPort } from "../config/address.js";
import { messageOf } from "../errors.js";
import { listen } from "../listen.js";
import { Metrics } from "./metrics.js";
import { obstaclesOf, type Status } from "./status.js";

const MAX_CONNECTIONS = 64;
const TIMEOUT_MS = 10_000;

type Page = [code: number, body: string, type?: string];

/** /metrics, /healthz and /readyz, over plain HTTP. */
export class MetricsServer {
  readonly metrics = new Metrics();
  readonly #server: Server;

  constructor(
    readonly address: HostPort,
    private readonly status: () => Promise<Status>,
  ) {
    this.#server = createServer((request, response) => {
      void this.#page(request.url?.split("?")[0])
        .catch((error: unknown): Page => [500, `${messageOf(error)}\n`])
        .then(([code, body, type = "text/plain; charset=utf-8"]) =>
          response.writeHead(code, { "content-type": type }).end(body),
        );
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
    if (path === "/metrics") return [200, await this.metrics.render(await this.status()), this.metrics.contentType];
    if (path !== "/readyz") return [404, "Try /metrics, /healthz or /readyz.\n"];
    const { validators } = await this.status();
    const obstacles = validators.flatMap((validator) =>
      obstaclesOf(validator).map((text) => `${validator.name}: ${text}\n`),
    );
    return obstacles.length === 0 ? [200, "ready\n"] : [503, obstacles.join("")];
  }
}
