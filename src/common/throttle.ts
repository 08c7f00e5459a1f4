import type { Log } from "./log.js";

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 10;

/** Lets a few log lines of each topic through, and sums up the rest. Topics must not come from a peer. */
export class Throttle {
  readonly #counts = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly log: Log) {}

  allows(topic: string, lines = LINES_PER_WINDOW): boolean {
    this.#timer ??= setTimeout(() => this.flush(), WINDOW_MS).unref();
    const over = (this.#counts.get(topic) ?? -lines) + 1;
    this.#counts.set(topic, over);
    return over <= 0;
  }

  flush(): void {
    for (const [topic, count] of this.#counts) if (count > 0) this.log.info({ topic, count }, "similar lines left out");
    this.#counts.clear();
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
