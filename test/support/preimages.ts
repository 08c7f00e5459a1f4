// Requests of BDLS, AlephBFT and Lachesis, and the real signer for them in the test's own process.
import { readFileSync } from "node:fs";
import { blake2b } from "@noble/hashes/blake2.js";
import { loadAlgorithm } from "../../src/keys/algorithm.js";
import { secretFromSeed } from "../../src/keys/algorithms/ed25519.js";
import { uncompress } from "../../src/keys/algorithms/secp256k1.js";
import { pubKeyResponse } from "../../src/keys/public-key.js";
import { keyFor } from "../../src/protocols/definition.js";
import { Front } from "../../src/protocols/front.js";
import { loadProtocol, PROTOCOLS } from "../../src/protocols/table.js";
import { CALLER, ledgerOn, signerOn, sqliteStore } from "./signer.js";

export const ADAPTED = ["bdls", "alephbft", "lachesis"];

export const vectorsOf = (protocol) =>
  JSON.parse(readFileSync(new URL(`../vectors/${protocol}.json`, import.meta.url), "utf8"));

const u = (bits, number) =>
  Buffer.from(
    BigInt(number)
      .toString(16)
      .padStart(bits / 4, "0"),
    "hex",
  );
const le = (bits, number) => u(bits, number).reverse();
const varint = (n: bigint) => (n < 128n ? [Number(n)] : [Number(n & 127n) | 128, ...varint(n >> 7n)]);
const numberField = (number, value) => Buffer.from(value ? [number << 3, ...varint(BigInt(value))] : []);
export const bytesField = (number, bytes) =>
  Buffer.concat([Buffer.from([(number << 3) | 2, ...varint(BigInt(bytes.length))]), bytes]);

/** Type 1 is a RoundChange, 2 a Lock, 3 a Select, 4 a Commit and 6 a Decide. */
export const bdlsMessage = (type, height, round, state, proofs = []) =>
  Buffer.concat([
    ...[type, height, round].map((value, index) => numberField(index + 1, value)),
    bytesField(4, Buffer.from(state)),
    ...proofs.map((proof) => bytesField(5, proof)),
  ]);

export const bdlsPreimage = (publicKey, message) =>
  Buffer.concat([
    Buffer.from("BDLS_CONSENSUS_SIGNATURE"),
    le(32, 1),
    uncompress(publicKey).subarray(1),
    le(32, message.length),
    message,
  ]);

export function alephUnit(session, round, data, { creator = 0, members = 4 } = {}) {
  const count = members < 64 ? le(8, members << 2) : le(16, (members << 2) | 1);
  const parent = round === 0 ? Buffer.of(0) : Buffer.concat([Buffer.of(1), le(16, round - 1)]);
  const parents = Buffer.concat([count, Buffer.alloc(members * parent.length, parent)]);
  const tail = [blake2b(parents, { dkLen: 32 }), Buffer.of(1), Buffer.from(data), le(64, session)];
  return Buffer.concat([le(16, round), le(64, creator), parents, ...tail]);
}

export const locator = (epoch, seq, payload, creator = 1) =>
  Buffer.concat([Buffer.alloc(34), ...[epoch, seq, seq, creator].map((n) => u(32, n)), Buffer.alloc(32, payload)]);

/** A guarded message: a Commit, a unit or an event. */
export const guarded = (protocol, publicKey, major, minor, value) =>
  ({
    bdls: () => bdlsPreimage(publicKey, bdlsMessage(4, major, minor, value)),
    alephbft: () => alephUnit(major, minor, value),
    lachesis: () => locator(major, minor, value),
  })[protocol]();

/** With the key of the vectors. `outcome` gives "signed", "repeated", or the code of the refusal. */
export async function preimageSigner(protocol, { store = sqliteStore(), ...settings } = {}) {
  const [algorithm] = PROTOCOLS[protocol].algorithms;
  const { sign, overDigest, publicKeyOf } = await loadAlgorithm(algorithm);
  const seed = Buffer.from(vectorsOf(protocol).secret_key, "hex");
  const secret = algorithm === "ed25519" ? secretFromSeed(seed) : seed;
  const publicKey = { algorithm, bytes: publicKeyOf(secret) };
  const key = { sign: async (bytes) => sign(secret, bytes), signDigest: async (hash) => overDigest.sign(secret, hash) };

  const definition = await loadProtocol(protocol);
  const ledger = ledgerOn(store, `AB/${protocol}`, { protocol: definition });
  await ledger.create({ kind: "init", caller: "test" });
  const pipeline = signerOn(ledger, keyFor(definition, key), settings);
  const config = { protocol, chain_id: protocol, ...settings };
  const front = new Front(pipeline, definition, () => config, publicKey, await pubKeyResponse(publicKey));
  const ask = (preimage) => front.signPreimage(preimage, CALLER);
  const outcome = (preimage) => ask(preimage).then(({ code, kind }) => code ?? kind);
  return { ask, outcome, ledger, definition, publicKey };
}
