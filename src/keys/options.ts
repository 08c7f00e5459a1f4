// What every custody needs beside its [key.NAME] table.
import type { Log } from "../common/log.js";
import type { AskSecret } from "./secret.js";

export interface AccessOptions {
  /** Where public keys are recorded, and a PIN that a token refused is noted. */
  readonly home: string;
  readonly ask?: AskSecret;
}

export interface OpenOptions extends AccessOptions {
  readonly log: Log;
  /** For a check: the key must sign now, so an outage fails the open. Nothing is recorded. */
  readonly trial?: boolean;
}
