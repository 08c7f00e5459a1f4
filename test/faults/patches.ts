import type { Patch } from "../support/mutant.js";

/** What a crash left in the log is served without being made durable first. */
export const NO_SYNC_AT_START: Patch = ["store/sqlite/file.js", "settle(db);", ""];
/** A signature is released even if its record could not be stored. */
export const IGNORED_ERRORS: Patch = [
  "signer/ratchet.js",
  /this\.ledger\.advance\([^)]*signed\)/,
  "$&.catch(() => true)",
];
/** A signature is released while its record is still waiting to be written. */
export const EARLY_RELEASE: Patch = [
  "signer/ratchet.js",
  /await (this\.ledger\.advance\([^)]*signed\))/,
  "setTimeout(() => $1, 50)",
];
