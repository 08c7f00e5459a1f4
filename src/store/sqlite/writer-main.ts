// The body of the thread that writes. It has a connection of its own, and is a writer like any other process.
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, PawlError } from "../../common/errors.js";
import { StateError } from "../errors.js";
import { SqliteStore } from "./store.js";
import type { Answer, Job } from "./writer.js";

const store = new SqliteStore(workerData, { serving: true });

async function run(number: number, job: Job): Promise<Answer> {
  try {
    if (job.name === "swapAll") return { number, stored: await store.swapAll(job.id, job.expected, job.rows) };
    await store.prune(job.id, job.below);
    return { number };
  } catch (error) {
    const hint = error instanceof PawlError ? error.hint : undefined;
    return { number, fault: { message: messageOf(error), hint, isState: error instanceof StateError } };
  }
}

parentPort?.on("message", async (message: { number: number; job: Job } | undefined) => {
  if (message) return parentPort?.postMessage(await run(message.number, message.job));
  await store.close();
  setImmediate(() => parentPort?.close());
});
