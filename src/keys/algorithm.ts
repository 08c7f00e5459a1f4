import type { Algorithm } from "./algorithms/algorithm.js";
import type { AlgorithmName } from "./key.js";

const LOADERS: Record<AlgorithmName, () => Promise<Algorithm>> = {
  ed25519: async () => (await import("./algorithms/ed25519.js")).ed25519,
  secp256k1: async () => (await import("./algorithms/secp256k1.js")).secp256k1,
  secp256k1eth: async () => (await import("./algorithms/secp256k1.js")).secp256k1eth,
  bls12_381: async () => (await import("./algorithms/bls.js")).bls,
  ml_dsa_65: async () => (await import("./algorithms/ml-dsa.js")).mlDsa,
};

/** An algorithm's code costs megabytes of memory, so it is loaded on first use. */
export const loadAlgorithm = (name: AlgorithmName): Promise<Algorithm> => LOADERS[name]();

/** What CometBFT's JSON files call each algorithm's keys. */
export const JSON_TYPES: Record<AlgorithmName, { readonly public: string; readonly private: string }> = {
  ed25519: { public: "tendermint/PubKeyEd25519", private: "tendermint/PrivKeyEd25519" },
  secp256k1: { public: "tendermint/PubKeySecp256k1", private: "tendermint/PrivKeySecp256k1" },
  secp256k1eth: { public: "tendermint/PubKeySecp256k1eth", private: "tendermint/PrivKeySecp256k1eth" },
  bls12_381: { public: "cometbft/PubKeyBls12_381", private: "cometbft/PrivKeyBls12_381" },
  ml_dsa_65: { public: "cometbft/PubKeyMlDsa65", private: "cometbft/PrivKeyMlDsa65" },
};

export const PUBLIC_KEY_BYTES: Record<AlgorithmName, number> = {
  ed25519: 32,
  secp256k1: 33,
  secp256k1eth: 33,
  bls12_381: 96,
  ml_dsa_65: 1_952,
};
