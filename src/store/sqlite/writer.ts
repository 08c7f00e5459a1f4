// Runs the store's writes on another thread, so that no sync holds up the one that signs.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { messageOf, PawlError } from "../../common/errors.js";
import { StateError } from "../errors.js";
import type { Row } from "../store.js";

// By way of dist/, so that the path also holds where tests run this file from src/.
const SCRIPT = new URL("../../../dist/store/sqlite/writer-main.js", import.meta.url);

export type Job =
  | { readonly name: "swapAll"; readonly id: string; readonly expected: string | undefined; readonly rows: Row[] }
  | { readonly name: "prune"; readonly id: string; readonly below: string };

export interface Answer {
  readonly number: number;
  readonly stored?: string;
  readonly fault?: { readonly message: string; readonly hint?: string; readonly isState: boolean };
}

export class Writer {
  #worker: Worker | undefined;
  #jobs = 0;
  readonly #waiting = new Map<number, (answer: Omit<Answer, "number">) => void>();

  constructor(private readonly location: string) {
    this.#worker = this.#start();
  }

  /** A rejection means "unknown", as for any write. A thread that has failed is replaced. */
  run(job: Job): Promise<string | undefined> {
    return new Promise((resolve, reject) => {
      const number = ++this.#jobs;
      this.#waiting.set(number, ({ stored, fault }) => {
        this.#waiting.delete(number);
        if (fault) reject(new (fault.isState ? StateError : PawlError)(fault.message, fault.hint));
        else resolve(stored);
      });
      this.#worker ??= this.#start();
      this.#worker.postMessage({ number, job });
    });
  }

  /** The thread finishes its writes first. */
  async close(): Promise<void> {
    if (!this.#worker) return;
    this.#worker.postMessage(undefined);
    await once(this.#worker, "exit").catch(() => {});
  }

  #start(): Worker {
    let cause = "it ended";
    const options = { workerData: this.location, execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 2 } };
    return new Worker(SCRIPT, options)
      .on("message", (answer: Answer) => this.#waiting.get(answer.number)?.(answer))
      .on("error", (error) => (cause = messageOf(error)))
      .on("exit", () => {
        this.#worker = undefined;
        const fault = { message: `the thread that writes ${this.location} failed: ${cause}`, isState: false };
        for (const answer of [...this.#waiting.values()]) answer({ fault });
      });
  }
}
