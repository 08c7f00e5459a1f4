import { setFlagsFromString } from "node:v8";

/** Sets V8 up for a long-running process that answers small requests. Call it before the bulk of the code loads. */
export function tuneEngine(): void {
  // The young generation would grow by up to 30 MB, and a small one is not worth waking threads for.
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--no-parallel-scavenge");
  // By default the old generation may grow to four times what is live before it is collected.
  setFlagsFromString("--heap-growing-percent=50");
  // Code that runs only for the occasional proposal would be dropped, and compiled again while the node waits.
  setFlagsFromString("--no-flush-bytecode");
}

/** With many requests in flight at once, a small young generation is collected too often. */
export function expectValidators(count: number): void {
  if (count >= 10) setFlagsFromString("--semi-space-growth-factor=2");
}
