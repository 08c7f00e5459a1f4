// The daemon's keys. Each is opened once, for all the validators that share it.
import { SetupError } from "../common/errors.js";
import type { Log } from "../common/log.js";
import type { KeyConfig } from "../config/config.js";
import type { Key } from "../keys/key.js";
import { openKey } from "../keys/open.js";
import { type AskSecret, SecretRefused } from "../keys/secret.js";
import type { Questions } from "./questions.js";

/** A fault in the set-up is rarely mended within seconds, and trying a passphrase is costly. */
const PAUSE_MS = { outage: 1_000, setup: 5_000 };

interface Attempt {
  readonly key: Promise<Key>;
  /** Absent while it is under way. */
  outcome?: "open" | { readonly retryAt: number; readonly answer: string | undefined };
}

export const keyId = (config: KeyConfig): string => JSON.stringify(config);

export class Keyring {
  readonly #attempts = new Map<string, Attempt>();

  constructor(
    private readonly home: string,
    private readonly log: Log,
  ) {}

  /** A key that failed gives the same fault until another try is due. Only a start has `questions`. */
  open(config: KeyConfig, questions?: Questions): Promise<Key> {
    const last = this.#attempts.get(keyId(config));
    const failure = last?.outcome === "open" ? undefined : last?.outcome;
    if (last && (!failure || performance.now() < failure.retryAt)) return last.key;

    let answer = failure?.answer;
    const open = (ask?: AskSecret): Promise<Key> => openKey(config, { home: this.home, ask, log: this.log });
    const keep = (given: string): void => {
      answer = given;
    };
    const attempt: Attempt = { key: questions ? questions.open(config, open, keep) : open(async () => answer ?? "") };
    this.#attempts.set(keyId(config), attempt);
    attempt.key.then(
      () => {
        attempt.outcome = "open";
      },
      (fault: unknown) => {
        attempt.outcome = { retryAt: performance.now() + pauseAfter(fault, answer), answer };
      },
    );
    return attempt.key;
  }

  /** A reload says that something was mended. */
  retryNow(): void {
    for (const attempt of this.#attempts.values()) {
      const { outcome } = attempt;
      if (typeof outcome === "object" && outcome.retryAt !== Infinity) attempt.outcome = { ...outcome, retryAt: 0 };
    }
  }

  /** Closes every other key. One that is still opening is closed when it has opened, and nobody waits for that. */
  async keepOnly(configs: readonly KeyConfig[]): Promise<void> {
    const kept = new Set(configs.map(keyId));
    const closing: Promise<void>[] = [];
    for (const [id, { key, outcome }] of this.#attempts) {
      if (kept.has(id)) continue;
      this.#attempts.delete(id);
      if (outcome === "open") closing.push(key.then((opened) => opened.close()));
      else key.then((opened) => opened.close()).catch(() => {});
    }
    await Promise.all(closing);
  }
}

/** A secret that was typed or piped cannot have changed, so one that may be the fault is not tried again. */
function pauseAfter(fault: unknown, answer: string | undefined): number {
  if (!(fault instanceof SetupError)) return PAUSE_MS.outage;
  return fault instanceof SecretRefused || answer !== undefined ? Infinity : PAUSE_MS.setup;
}
