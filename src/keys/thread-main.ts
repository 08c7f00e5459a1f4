// The body of a signing thread. An error ends the thread, and threads.ts reports it.
import { parentPort } from "node:worker_threads";
import { loadAlgorithm } from "./algorithm.js";
import type { Job } from "./threads.js";

parentPort?.on("message", async ({ algorithm, secret, message }: Job) => {
  try {
    // Copied, because a view would send its whole backing buffer along.
    parentPort?.postMessage(new Uint8Array((await loadAlgorithm(algorithm)).sign(secret, message)));
  } finally {
    secret.fill(0);
  }
});
