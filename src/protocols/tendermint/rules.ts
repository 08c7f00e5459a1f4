/** Forks that sign other bytes than CometBFT 0.34 to 1.0 do. */
export const DIALECTS = ["cometbft", "cometbft-v2", "celestia", "berachain"] as const;
export type Dialect = (typeof DIALECTS)[number];

export const PREVOTE = 1;
export const PRECOMMIT = 2;
export const PROPOSAL = 32;

export const MAX_HEIGHT = 2n ** 63n - 1n;
export const MAX_ROUND = 2 ** 31 - 1;
export const MAX_CHAIN_ID_BYTES = 50;
export const MAX_EXTENSION_BYTES = 1 << 20;
