// Gets a transaction answered by whichever member of an etcd cluster can, by a deadline.
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Metadata, type ServiceError, status } from "@grpc/grpc-js";
import { messageOf, PawlError } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import type { EtcdConfig } from "../../config/config.js";
import { KVService, type TxnRequest, type TxnResponse } from "../../gen/etcd/rpc.js";
import { Connection } from "../../net/grpc-connection.js";
import { awaitName } from "../../net/names.js";
import { readTlsMaterial, type TlsMaterial } from "../../tls/files.js";

/** Longer than an election at etcd's defaults (1 to 2 s), shorter than the patience of a bridge (4 s) or a node (5 s). */
export const DEADLINE_MS = 3_000;
/** How long a member has before the next is asked too. It grows, so that a slow cluster is not buried in repeats. */
const PATIENCE_MS = { first: 100, most: 250 };
/** Between two rounds of members that all fail at once. */
const PAUSE_MS = 50;

export const tlsOf = ({ ca, cert, key }: EtcdConfig): TlsMaterial | undefined =>
  ca && cert && key ? readTlsMaterial({ ca, cert, key }) : undefined;

export function connectTo(url: string, tls: TlsMaterial | undefined): Connection {
  const { protocol, hostname, port } = new URL(url);
  const secure = protocol === "https:";
  return new Connection(`${hostname}:${port || (secure ? 443 : 80)}`, secure ? tls : undefined);
}

/** Waits until a member has an address, or none can have. A slow look-up must not use up the first call's deadline. */
export async function awaitAnyName(urls: readonly string[]): Promise<void> {
  const resolved = async (url: string): Promise<unknown> =>
    (await awaitName(new URL(url).hostname)) || Promise.reject();
  await Promise.any(urls.map(resolved)).catch(() => {});
}

export const detailsOf = (error: unknown): string =>
  printable(((error as ServiceError).details ?? messageOf(error)).replace(/^No connection established. /, ""), 150);

/** The error, if asking the same member again would not help. */
function lasting(error: unknown): PawlError | undefined {
  if (error instanceof PawlError) return error;
  const what = `etcd refuses: ${detailsOf(error)}`;
  if (what.includes("space exceeded")) {
    return new PawlError(what, "Compact and defragment it, then disarm its alarm. See docs/high-availability.md.");
  }
  const { code } = error as ServiceError;
  if (code !== status.PERMISSION_DENIED && code !== status.INVALID_ARGUMENT) return undefined;
  return new PawlError(what, "The name in store.cert must be an etcd user that may read and write under store.prefix.");
}

export class Members {
  /** The one that answered last comes first. */
  #members: Connection[];
  /** A member that has no leader then says so, instead of waiting for one. */
  readonly #metadata = new Metadata();
  readonly #keepWarm: NodeJS.Timeout;
  #answeredAt = 0;
  /** While set, every call fails at once. Else each request in a queue would wait out a deadline of its own. */
  #outage: PawlError | undefined;
  #closed = false;

  /** `probe` is a harmless transaction, which is tried during an outage to find its end. */
  constructor(
    config: EtcdConfig,
    private readonly probe: TxnRequest,
  ) {
    const tls = tlsOf(config);
    this.#members = [...new Set(config.etcd)].map((url) => connectTo(url, tls));
    this.#metadata.set("hasleader", "true");
    this.#keepWarm = setInterval(() => {
      for (const member of this.#members) member.warm();
    }, 1_000).unref();
  }

  /** The transaction may run several times, and even after this has settled. `vet` throws to turn an answer down. */
  async txn(request: TxnRequest, vet: (response: TxnResponse) => void = () => {}): Promise<TxnResponse> {
    if (this.#outage) throw this.#outage;
    return this.#ask(request, vet);
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#keepWarm);
    for (const member of this.#members) member.close();
  }

  /** Goes round the members. One that hangs is asked again too: what it passed to a dead leader is never answered. */
  #ask(request: TxnRequest, vet: (response: TxnResponse) => void): Promise<TxnResponse> {
    const members = this.#members;
    const start = performance.now();
    const faults = new Map<Connection, unknown>();
    const abandon = new AbortController();
    setMaxListeners(0, abandon.signal);
    const options = { metadata: this.#metadata, signal: abandon.signal };
    let [asked, unanswered, done] = [0, 0, false];
    let timer: NodeJS.Timeout | undefined;

    return new Promise((resolve, reject) => {
      const finish = (result: TxnResponse | PawlError): void => {
        clearTimeout(timer);
        done = true;
        if (unanswered > 0) abandon.abort();
        if (result instanceof PawlError) reject(result);
        else resolve(result);
      };
      const askNextIn = (ms: number): void => {
        clearTimeout(timer);
        timer = setTimeout(askNext, ms);
      };
      const askNext = (): void => {
        const left = start + DEADLINE_MS - performance.now();
        if (left <= 0 || this.#closed) finish(this.#giveUp(faults, start));
        else {
          const member = members[asked++ % members.length] as Connection;
          askNextIn(Math.min(asked < members.length ? PATIENCE_MS.first : PATIENCE_MS.most, left));
          void attempt(member, asked);
        }
      };
      const attempt = async (member: Connection, turn: number): Promise<void> => {
        try {
          unanswered++;
          const response = await member
            .call(KVService.txn, request, 2 * DEADLINE_MS, options)
            .finally(() => unanswered--);
          if (done) return;
          vet(response);
          this.#answeredBy(member);
          finish(response);
        } catch (error) {
          if (done) return;
          faults.set(member, error);
          const refusals = [...faults.values()].flatMap((fault) => lasting(fault) ?? []);
          if (refusals[0] && refusals.length > members.length / 2) finish(refusals[0]);
          else if (turn === asked) askNextIn(turn % members.length === 0 ? PAUSE_MS : 0);
        }
      };
      askNext();
    });
  }

  #answeredBy(member: Connection): void {
    this.#answeredAt = performance.now();
    this.#outage = undefined;
    if (member !== this.#members[0]) this.#members = [member, ...this.#members.filter((other) => other !== member)];
  }

  #giveUp(faults: Map<Connection, unknown>, start: number): PawlError {
    const refusal = [...faults.values()].map(lasting).find(Boolean);
    const reasons = this.#members.map(
      (member) => `${member.address}: ${faults.has(member) ? detailsOf(faults.get(member)) : "no answer"}`,
    );
    const error =
      refusal ??
      new PawlError(
        `etcd cannot be reached, or has no quorum (${reasons.join("; ")})`,
        'Check its members, the network and the certificates with "pawl doctor".',
      );
    if (this.#answeredAt < start && !this.#closed) {
      if (!this.#outage) void this.#awaitRecovery();
      this.#outage = error;
    }
    return error;
  }

  async #awaitRecovery(): Promise<void> {
    do {
      await sleep(PAUSE_MS, undefined, { ref: false });
      await this.#ask(this.probe, () => {}).catch(() => {});
    } while (this.#outage && !this.#closed);
  }
}
