// The body of the thread that load-aside.ts starts.
import { parentPort, workerData } from "node:worker_threads";
import { explain } from "../common/errors.js";
import { loadConfig } from "./load.js";
import type { Loaded } from "./load-aside.js";

function load(home: string): Loaded {
  try {
    return { config: loadConfig(home) };
  } catch (error) {
    return { fault: explain(error) };
  }
}

parentPort?.postMessage(load(workerData as string));
