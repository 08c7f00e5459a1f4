// The process that looks names up for names.ts.
import { askSystem } from "./names.js";

// Signals to Pawl's process group are for Pawl, and with no listener SIGUSR1 opens a debugger.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"]) process.on(signal, () => {});
// A plain exit would wait for the look-ups under way.
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
process.on("message", async (host: string) => process.send?.([host, await askSystem(host)]));
