// The files of a node, tmkms, Horcrux and cosmos/kms, built in their formats around new keys.
import { createHash, randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { stringify as toToml } from "smol-toml";
import { stringify as toYaml } from "yaml";
import { partsOf, positionOf } from "../../src/protocols/tendermint/messages.js";
import { voteSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";
import { A, CHAIN, precommit } from "../support/messages.js";
import { tempDir } from "../support/process.js";

export const base64 = (...parts) => Buffer.concat(parts).toString("base64");
export const hex = (bytes) => Buffer.from(bytes).toString("hex").toUpperCase();

/** What every source has signed last, unless a test says otherwise. */
export const LAST = precommit(1234, A, { round: 2 });
export const NODE = "tcp://10.0.0.1:26659";

export function newKey(seed = randomBytes(32)) {
  const { scalar, pointBytes: publicKey } = ed25519.utils.getExtendedPublicKey(seed);
  const json = {
    address: hex(createHash("sha256").update(publicKey).digest().subarray(0, 20)),
    pub_key: { type: "tendermint/PubKeyEd25519", value: base64(publicKey) },
    priv_key: { type: "tendermint/PrivKeyEd25519", value: base64(seed, publicKey) },
  };
  return { seed, scalar, publicKey, json };
}

export function cometState(key, vote = LAST, chainId = CHAIN) {
  const bytes = voteSignBytes(chainId, vote);
  const { height, round, step } = partsOf(positionOf(vote));
  return { height: `${height}`, round, step, signature: base64(ed25519.sign(bytes, key.seed)), signbytes: hex(bytes) };
}

export const tmkmsState = (height = 1234, round = 2, step = 2) => ({
  height: `${height}`,
  round: `${round}`,
  step,
  block_id: { hash: hex(A.hash), parts: { total: 1, hash: hex(A.partSetHeader.hash) } },
});

export function singleSignerState(key, vote = LAST, chainId = CHAIN) {
  const state = cometState(key, vote, chainId);
  return { ...state, signbytes: base64(Buffer.from(state.signbytes, "hex")) };
}

export function thresholdState(key, vote = LAST, chainId = CHAIN) {
  return { ...cometState(key, vote, chainId), round: `${vote.round}`, nonce_public: "", vote_ext_signature: "" };
}

/** Its signature is one cosigner's part, which does not verify. */
export const shareState = (key, vote = LAST, chainId = CHAIN) => ({
  ...thresholdState(key, vote, chainId),
  signature: base64(randomBytes(64)),
});

/** A state file that is seconds old is watched first, and no test should wait for that. */
export const age = (path) => utimesSync(path, Date.now() / 1000 - 3600, Date.now() / 1000 - 3600);

/** Writes files by their paths in `dir`. An object is written in the format that its name ends in. */
export function writeTree(files, dir = tempDir()) {
  for (const [name, content] of Object.entries(files)) {
    const encode = name.endsWith(".toml") ? toToml : name.endsWith(".yaml") ? toYaml : JSON.stringify;
    const path = join(dir, name);
    mkdirSync(dirname(path), { recursive: true });
    const isText = typeof content === "string" || Buffer.isBuffer(content);
    writeFileSync(path, isText ? content : encode(content), { mode: 0o600 });
    age(path);
  }
  return dir;
}

/** Every name, mode, time of change and byte under `dir`. */
export const snapshot = (dir) =>
  readdirSync(dir, { recursive: true }).map((name) => {
    const stats = statSync(join(dir, name));
    return [name, stats.mode, stats.mtimeMs, stats.isFile() && hex(readFileSync(join(dir, name)))];
  });

export const nodeFiles = (key) => ({
  "config/config.toml": { moniker: "test", priv_validator_laddr: "" },
  "config/genesis.json": { chain_id: CHAIN },
  "config/priv_validator_key.json": key.json,
  "data/priv_validator_state.json": cometState(key),
});

export const tmkmsFiles = (key, addr = NODE) => ({
  "tmkms.toml": {
    chain: [{ id: CHAIN, key_format: { type: "hex" }, state_file: "state.json" }],
    providers: { softsign: [{ chain_ids: [CHAIN], path: "consensus.key" }] },
    validator: [{ chain_id: CHAIN, addr, secret_key: "identity.key", protocol_version: "v0.38" }],
  },
  "consensus.key": base64(key.seed),
  "identity.key": base64(randomBytes(32)),
  "state.json": tmkmsState(),
});

export const kmsFiles = (key, addr = NODE) => ({
  "kms.yaml": {
    chains: [{ id: CHAIN }],
    keys: [{ chain_ids: [CHAIN], key_file: "key.json" }],
    validators: [{ chain_id: CHAIN, addr, identity_key: "identity.json" }],
  },
  "key.json": key.json,
  "identity.json": { priv_key: newKey().json.priv_key },
  [`state/${CHAIN}.json`]: cometState(key),
});

export const horcruxFiles = (key, addr = NODE, chainId = CHAIN) => ({
  "config.yaml": { signMode: "single", chainNodes: [{ privValAddr: addr }], debugAddr: "" },
  [`${chainId}_priv_validator_key.json`]: key.json,
  [`state/${chainId}_priv_validator_state.json`]: singleSignerState(key, LAST, chainId),
});

/** One set of files for each cosigner. */
export function cosignerFiles(key, addr = NODE, threshold = 2, size = 3) {
  const { Fn } = ed25519.Point;
  const coefficients = Array.from({ length: threshold - 1 }, () => Fn.create(bytesToNumberLE(randomBytes(48))));
  const valueAt = (x) => [...coefficients, key.scalar].reduce((sum, next) => Fn.create(sum * BigInt(x) + next), 0n);
  const ids = Array.from({ length: size }, (_, index) => index + 1);
  const cosigners = ids.map((shardID) => ({ shardID, p2pAddr: `tcp://10.0.1.${shardID}:2222` }));
  return ids.map((id) => ({
    "config.yaml": {
      signMode: "threshold",
      thresholdMode: { threshold, cosigners },
      chainNodes: [{ privValAddr: addr }],
    },
    [`${CHAIN}_shard.json`]: {
      pubKey: base64(Buffer.of(0x0a, 0x20), key.publicKey),
      privateShard: base64(Fn.toBytes(valueAt(id))),
      id,
    },
    [`state/${CHAIN}_priv_validator_state.json`]: thresholdState(key),
    [`state/${CHAIN}_share_sign_state.json`]: shareState(key),
  }));
}

/** By tool, the files of each folder that "pawl migrate" is given. */
export const SOURCES = {
  "a node": (key) => [nodeFiles(key)],
  tmkms: (key, addr?) => [tmkmsFiles(key, addr)],
  "cosmos/kms": (key, addr?) => [kmsFiles(key, addr)],
  "a single Horcrux": (key, addr?) => [horcruxFiles(key, addr)],
  "Horcrux cosigners": (key, addr?) => cosignerFiles(key, addr),
};
