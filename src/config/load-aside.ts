// Reading the config of a thousand validators takes tens of milliseconds, which no vote should wait during a reload.
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { SetupError } from "../common/errors.js";
import type { Config } from "./config.js";

export type Loaded = { readonly config: Config } | { readonly fault: string };

// By way of dist/, so that the path also holds where tests run this file from src/.
const SCRIPT = new URL("../../dist/config/load-aside-main.js", import.meta.url);

/** `loadConfig` on a thread of its own. */
export async function loadConfigAside(home: string): Promise<Config> {
  const [loaded] = (await once(new Worker(SCRIPT, { execArgv: [], workerData: home }), "message")) as [Loaded];
  if ("fault" in loaded) throw new SetupError(loaded.fault);
  return loaded.config;
}
