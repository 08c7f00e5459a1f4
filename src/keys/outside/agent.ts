import type { AgentOptions } from "node:http";
import { awaitName, lookup } from "../../net/names.js";

/** Connections to a service stay open, and a new one waits for a slow name server only the first time. */
export const agentOptions = (): AgentOptions => ({
  keepAlive: true,
  lookup: (host, options, done) => void awaitName(host).then(() => lookup(host, options, done)),
});
