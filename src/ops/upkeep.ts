// Work that no request waits for: pruning, and telling the log what an operator should know in time.
import { setImmediate as yieldTurn } from "node:timers/promises";
import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { pruneOnce } from "../ledger/audit.js";
import type { Ledger } from "../ledger/ledger.js";
import { endsSoon } from "../tls/expiry.js";
import { validityIn } from "./certificates.js";
import type { CertificateStatus } from "./status.js";

const ROUND_MS = 2_000;
const HEAD_EVERY_MS = 10 * 60_000;
const EXPIRY_WARNING_EVERY_MS = 24 * 3_600_000;

export interface Kept {
  readonly ledger: Ledger;
  readonly log: Log;
}

export interface Estate {
  validators(): Iterable<Kept>;
  certificates(): readonly CertificateStatus[];
  keep(): number;
}

/** A copy of this line, kept elsewhere, exposes a rewrite of the trail. */
export function logHead({ ledger: { cached }, log }: Kept): void {
  if (cached) log.info({ seq: cached.seq, hash: cached.hash }, "audit head");
}

export class Upkeep {
  readonly #warnedAt = new Map<string, number>();
  #headLoggedAt = performance.now();
  #timer: NodeJS.Timeout;
  #round: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(
    private readonly estate: Estate,
    private readonly log: Log,
  ) {
    this.#warnOfExpiry();
    this.#timer = setTimeout(() => {
      this.#round = this.#run().then(() => void (this.#closed || this.#timer.refresh()));
    }, ROUND_MS);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#round;
  }

  async #run(): Promise<void> {
    const headIsDue = performance.now() - this.#headLoggedAt > HEAD_EVERY_MS;
    if (headIsDue) this.#headLoggedAt = performance.now();
    for (const validator of [...this.estate.validators()]) {
      if (this.#closed) return;
      try {
        // An idle signer, too, must see a halt, and witness how far the others of its cluster have come.
        await validator.ledger.reconcile();
        while (!this.#closed && (await pruneOnce(validator.ledger, this.estate.keep()))) await yieldTurn();
      } catch (error) {
        // Requests and the status report a failing store.
        validator.log.debug({ reason: explain(error) }, "upkeep put off");
      }
      if (headIsDue) logHead(validator);
      await yieldTurn();
    }
    this.#warnOfExpiry();
  }

  #warnOfExpiry(): void {
    for (const certificate of this.estate.certificates()) {
      const { role, name, expires } = certificate;
      const id = `${role} ${name} ${expires}`;
      if (!endsSoon(validityIn(certificate)) || Date.now() - (this.#warnedAt.get(id) ?? 0) < EXPIRY_WARNING_EVERY_MS)
        continue;
      this.#warnedAt.set(id, Date.now());
      this.log.warn({ role, certificate: name, expires }, 'a certificate expires soon; see "pawl cert issue --help"');
    }
  }
}
