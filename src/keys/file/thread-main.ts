// The body of a signing thread. An error ends the thread, and threads.ts reports it.
import { parentPort } from "node:worker_threads";
import { loadAlgorithm } from "../algorithm.js";
import type { Job } from "./threads.js";

parentPort?.on("message", async ({ algorithm, secret, message, isDigest }: Job) => {
  try {
    const whole = await loadAlgorithm(algorithm);
    const scheme = isDigest ? whole.overDigest : whole;
    if (!scheme) throw new Error(`${algorithm} signs no digests`);
    // Copied, because a view would send its whole backing buffer along.
    parentPort?.postMessage(new Uint8Array(scheme.sign(secret, message)));
  } finally {
    secret.fill(0);
  }
});
