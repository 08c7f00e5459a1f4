// The process that looks names up for names.ts.
import { askSystem } from "./names.js";

// With no listener, SIGUSR1 opens a debugger.
process.on("SIGUSR1", () => {});
// A plain exit would wait for the look-ups under way.
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
process.on("message", async (host: string) => process.send?.([host, await askSystem(host)]));
