// What every custody needs beside its [key.NAME] table.
import type { Log } from "../common/log.js";
import type { AskSecret } from "./secret.js";

export interface AccessOptions {
  /** Where a PIN that a token refused is noted. */
  readonly home: string;
  readonly ask?: AskSecret;
}

export interface OpenOptions extends AccessOptions {
  readonly log: Log;
}
