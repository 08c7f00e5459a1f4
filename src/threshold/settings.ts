// What a share and the [threshold] table must agree on.
import { SetupError } from "../common/errors.js";
import type { ThresholdConfig, ValidatorConfig } from "../config/config.js";
import type { Sharing } from "../keys/key.js";

export function clusterOf({ key, cluster, protocol }: ValidatorConfig, { id, count }: Sharing): ThresholdConfig {
  if (protocol !== "tendermint") {
    throw new SetupError(
      `the key "${key.name}" is a cosigner's share, which cannot sign for ${protocol}`,
      "Use a whole key.",
    );
  }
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
