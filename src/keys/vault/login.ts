// Pawl's token for Vault: read from a file or got by AppRole, renewed at half its lease, and replaced when refused.
import { existsSync, statSync } from "node:fs";
import { PawlError } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import type { VaultKeyConfig } from "../../config/service-keys.js";
import { type Fields, fieldsOf } from "../fields.js";
import { AccessDenied } from "../outside/holder.js";
import { readSecretFile } from "../secret.js";
import { bodyOf, type Call, describeReply, type Reply, type VaultHttp } from "./http.js";

const CALL_TIMEOUT_MS = 15_000;
const RENEW_RETRY_MS = 1_000;
const LONGEST_RENEWAL_WAIT_MS = 3_600_000;
/** If a new token is refused too, the policy is at fault, and more logins would only pile up tokens. */
const LOGIN_PAUSE_MS = 10_000;
/** By default Vault locks a role out, for all its users, at the fifth failed login with no gap of 15 minutes. */
const PAUSES_AFTER_REFUSAL_MS = [2_000, 10_000, 60_000];
const LOCKOUT_MS = 16 * 60_000;

interface Refusal {
  readonly fault: AccessDenied;
  readonly count: number;
  readonly until: number;
}

/** By role and by the version of the secret ID's file. It is shared, since several keys may use one role. */
const refusals = new Map<string, Refusal>();

export class Login {
  #token: string | undefined;
  #pending: Promise<string> | undefined;
  #noLoginBefore = 0;
  #renewal: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly config: VaultKeyConfig,
    private readonly http: VaultHttp,
    private readonly log: Log | undefined,
  ) {}

  /** Sends the call with a token. If that is refused, it gets another and sends the call once more. */
  async send(call: Call): Promise<Reply> {
    const token = this.#token ?? (await this.#replaceToken());
    const reply = await this.http.send(call, token);
    if (reply.status !== 403 || performance.now() < this.#noLoginBefore) return reply;
    const next = this.#token === token || !this.#token ? await this.#replaceToken() : this.#token;
    if (next === token) return reply;
    const second = await this.http.send(call, next);
    if (second.status === 403 && this.config.login.by === "approle") {
      this.#noLoginBefore = performance.now() + LOGIN_PAUSE_MS;
    }
    return second;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#renewal);
  }

  /** Calls that overlap share one login, which outlives their deadlines. */
  #replaceToken(): Promise<string> {
    this.#pending ??= this.#logIn().finally(() => {
      this.#pending = undefined;
    });
    return this.#pending;
  }

  async #logIn(): Promise<string> {
    const { login } = this.config;
    if (login.by === "token") {
      const token = readCredential(login.token_file, "Vault token");
      // Only a renewal tells how long its lease is.
      if (token !== this.#token) this.#renewIn(0, token, 0);
      this.#token = token;
      return token;
    }
    const auth = await this.#appRoleLogin(login.auth_mount, login.role_id, login.secret_id_file);
    const token = auth.client_token;
    if (typeof token !== "string") throw new PawlError("its reply to a login has no token");
    const leaseMs = leaseOf(auth);
    if (leaseMs > 0) this.#renewIn(leaseMs / 2, token, leaseMs);
    this.#token = token;
    return token;
  }

  async #appRoleLogin(mount: string, roleId: string, file: string): Promise<Fields> {
    const body = { role_id: roleId, secret_id: readCredential(file, "secret ID") };
    const id = JSON.stringify([this.config.vault, this.config.namespace, roleId, file, statSync(file).mtimeMs]);
    const last = refusals.get(id);
    if (last && performance.now() < last.until) throw last.fault;
    const path = `auth/${mount}/login`;
    const reply = await this.http.send({ path, body, signal: AbortSignal.timeout(CALL_TIMEOUT_MS) });
    if (reply.status !== 400 && reply.status !== 403) {
      if (reply.status === 200) refusals.delete(id);
      return fieldsOf(bodyOf(path, reply).auth);
    }
    const fault = new AccessDenied(describeReply(path, reply), `Check role_id, and save a live secret ID in ${file}.`);
    // 403 is a missing mount or a role that is locked already, and does not count towards a lockout.
    const count = reply.status === 400 ? (refusals.get(id)?.count ?? 0) : 0;
    const until = performance.now() + (PAUSES_AFTER_REFUSAL_MS[count] ?? LOCKOUT_MS);
    refusals.set(id, { fault, count: reply.status === 400 ? count + 1 : (last?.count ?? 0), until });
    throw fault;
  }

  #renewIn(ms: number, token: string, leaseMs: number): void {
    clearTimeout(this.#renewal);
    if (this.#closed) return;
    const renew = (): void => {
      this.#renew(token, leaseMs).catch(() => {
        // An outage shows through the calls that need the token.
        if (token === this.#token) this.#renewIn(RENEW_RETRY_MS, token, leaseMs);
      });
    };
    this.#renewal = setTimeout(renew, Math.min(ms, LONGEST_RENEWAL_WAIT_MS)).unref();
  }

  async #renew(token: string, lastLeaseMs: number): Promise<void> {
    const path = "auth/token/renew-self";
    const reply = await this.http.send({ path, body: {}, signal: AbortSignal.timeout(CALL_TIMEOUT_MS) }, token);
    if (token !== this.#token) return;
    // These two mean that the token has no end, or may not be renewed, or is dead.
    const leaseMs = reply.status === 400 || reply.status === 403 ? 0 : leaseOf(fieldsOf(bodyOf(path, reply).auth));
    // A lease shrinks as the token nears its maximum lifetime.
    const ending = leaseMs < lastLeaseMs;
    if (ending && this.config.login.by === "approle") return void (await this.#replaceToken());
    if (reply.status === 403) {
      this.log?.warn({ key: this.config.name }, `the Vault token is dead, or its policy does not allow ${path}`);
    }
    if (ending && leaseMs > 0) {
      const ends = new Date(Date.now() + leaseMs).toISOString();
      this.log?.warn({ key: this.config.name, ends }, "Vault will not renew the token further; save a new one");
    }
    if (leaseMs > 0) this.#renewIn(leaseMs / 2, token, leaseMs);
  }
}

const leaseOf = (auth: Fields): number => (Number(auth.lease_duration) || 0) * 1_000;

/** An agent may not have written the file yet, so its absence is no final fault. */
function readCredential(path: string, kind: "Vault token" | "secret ID"): string {
  if (!existsSync(path) || (statSync(path).isFile() && statSync(path).size === 0)) {
    throw new AccessDenied(`the ${kind} file ${path} is missing or empty`, `Put the ${kind} in it.`);
  }
  const secret = readSecretFile(path, kind).trim();
  if (/^[!-~]+$/.test(secret)) return secret;
  throw new AccessDenied(`the ${kind} in ${path} has a space or a stray character`, `Put the ${kind} alone in it.`);
}
