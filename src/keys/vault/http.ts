// Vault's HTTP API, which OpenBao shares: one request, and what its status means.
import { X509Certificate } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { codeOf, networkFault, PawlError, SetupError } from "../../common/errors.js";
import { readText } from "../../common/files.js";
import { printable } from "../../common/text.js";
import type { VaultKeyConfig } from "../../config/service-keys.js";
import { type Fields, fieldsOf } from "../fields.js";
import { agentOptions } from "../outside/agent.js";
import { AccessDenied } from "../outside/holder.js";
import { WorthRetrying } from "../outside/service.js";

const MAX_REPLY_BYTES = 1 << 20;

export interface Call {
  /** Below /v1/. */
  readonly path: string;
  /** With a body it is a POST, and without one a GET. */
  readonly body?: Fields;
  readonly signal: AbortSignal;
}

export interface Reply {
  readonly status: number;
  readonly body: Fields;
}

export class VaultHttp {
  readonly #client: typeof http | typeof https;
  readonly #agent: http.Agent;

  constructor(private readonly config: VaultKeyConfig) {
    this.#client = config.vault.startsWith("https:") ? https : http;
    this.#agent = new this.#client.Agent({ ...agentOptions(), ca: config.ca && readAuthority(config.ca) });
  }

  /** Follows no redirect, which would carry the token to another host. */
  async send({ path, body, signal }: Call, token?: string): Promise<Reply> {
    const { vault, namespace } = this.config;
    const headers = {
      "x-vault-request": "true",
      ...(token && { "x-vault-token": token }),
      ...(namespace && { "x-vault-namespace": namespace }),
    };
    const options = { method: body ? "POST" : "GET", agent: this.#agent, headers, signal };
    const request = this.#client.request(`${vault}/v1/${path}`, options);
    try {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        request.on("response", resolve).on("error", reject);
        request.end(body && JSON.stringify(body));
      });
      return { status: response.statusCode ?? 0, body: await readBody(response) };
    } catch (error) {
      // The server may close an idle connection just as it is used again.
      if (request.reusedSocket && codeOf(error) === "ECONNRESET") throw new WorthRetrying(networkFault(error));
      if (!/CERT|SIGNATURE/.test(codeOf(error) ?? "")) throw error;
      const hint = "Set ca to the authority that issued its certificate, and use a name that the certificate has.";
      throw new AccessDenied(networkFault(error), hint);
    }
  }

  close(): void {
    this.#agent.destroy();
  }
}

function readAuthority(path: string): string {
  const pem = readText(path, "certificate authority");
  try {
    new X509Certificate(pem);
  } catch {
    throw new SetupError(`${path} holds no certificate in PEM form`, "Set ca to the authority of Vault's certificate.");
  }
  return pem;
}

/** What is not JSON, such as a proxy's error page, counts as empty. */
async function readBody(response: http.IncomingMessage): Promise<Fields> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > MAX_REPLY_BYTES) throw new Error(`its reply is over ${MAX_REPLY_BYTES >> 20} MiB`);
    chunks.push(chunk);
  }
  try {
    return fieldsOf(JSON.parse(Buffer.concat(chunks).toString()));
  } catch {
    return {};
  }
}

/** Such as: it answered 503 to transit/sign/hub (Vault is sealed). */
export function describeReply(path: string, { status, body }: Reply): string {
  const errors = Array.isArray(body.errors) ? body.errors.filter((item) => typeof item === "string").join("; ") : "";
  const reason = printable(errors.replace(/\s+/g, " ").trim(), 200);
  return `it answered ${status} to ${path}${reason && ` (${reason})`}`;
}

/** The body of a success. Anything else is thrown as the kind of fault that it is. */
export function bodyOf(path: string, reply: Reply): Fields {
  const { status } = reply;
  if (status === 200 || status === 204) return reply.body;
  const message = describeReply(path, reply);
  if (status === 412 || status === 500 || status === 503) throw new WorthRetrying(message);
  if (status === 403) throw new AccessDenied(message, "Check that the token is live, and that its policy allows this.");
  if (status === 400 || status === 404) throw new SetupError(message, "Check name, mount, namespace and key_version.");
  if (status === 429) throw new PawlError(message, "Raise Vault's rate limit, or exempt this path.");
  if (status >= 300 && status < 400) throw new PawlError(message, "Set vault to an address of the active server.");
  throw new PawlError(message);
}
