// What a share and the [threshold] table must agree on.
import { SetupError } from "../common/errors.js";
import type { ThresholdConfig, ValidatorConfig } from "../config/config.js";
import type { Sharing } from "../keys/key.js";

/** The name in a cosigner's certificate. */
export const cosignerName = (id: number): string => `cosigner-${id}`;

export function clusterOf({ key, cluster }: ValidatorConfig, { id, count }: Sharing): ThresholdConfig {
  if (!cluster) {
    throw new SetupError(
      `the key "${key.name}" is one cosigner's share, and the config has no [threshold] table`,
      "Restore that table: see docs/threshold.md.",
    );
  }
  if (cluster.id === id && cluster.cosigners.length === count) return cluster;
  throw new SetupError(
    `the key "${key.name}" is share ${id} of ${count}, but [threshold] makes this cosigner ${cluster.id} of ${cluster.cosigners.length}`,
    "Give each cosigner its own share, and list every cosigner, this one too, in the order of their shares.",
  );
}
