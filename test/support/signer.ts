// The real signer and store in the test's own process, with a key that can be made slow or faulty.
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ed25519 } from "../../src/keys/algorithms/ed25519.js";
import { addressOf, pubKeyResponse, verify } from "../../src/keys/public-key.js";
import { verifyTrail } from "../../src/ledger/audit.js";
import { Ledger } from "../../src/ledger/ledger.js";
import { ledgerId, Trail } from "../../src/ledger/trail.js";
import { Witness } from "../../src/ledger/witness.js";
import { Privval } from "../../src/protocols/tendermint/privval.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { Signer } from "../../src/signer/signer.js";
import { createDatabase } from "../../src/store/sqlite/file.js";
import { SqliteStore } from "../../src/store/sqlite/store.js";
import { CHAIN, requestFor } from "./messages.js";
import { tempDir } from "./process.js";

/** `beforeSigning` may delay or fail each signature. */
export function testKey(secret = ed25519.generate()) {
  const key = {
    publicKey: { algorithm: "ed25519", bytes: ed25519.publicKeyOf(secret) },
    custody: "plaintext",
    calls: 0,
    beforeSigning: async (_bytes) => {},
    async sign(bytes) {
      key.calls++;
      await key.beforeSigning(bytes);
      return ed25519.sign(secret, bytes);
    },
    problem: () => undefined,
    close: async () => {},
  };
  return key;
}

/** A store on a new database, or on the one at `path`. It is closed when the test ends. */
export function sqliteStore(path = join(tempDir(), "state.db")) {
  createDatabase(path);
  const store = new SqliteStore(path);
  onTestFinished(() => store.close());
  return store;
}

export const CALLER = { name: "test" };

/** A ledger with a witness in `home`, by default one that has seen nothing. */
export function ledgerOn(store, id, { protocol = tendermint, home = tempDir() } = {}) {
  const witness = new Witness(home, id, protocol);
  onTestFinished(() => witness.close());
  return new Ledger(new Trail(store, id, protocol), witness);
}

export const auditOf = (trail, publicKey, chainId = CHAIN) =>
  verifyTrail(trail, (bytes, signature) => verify(publicKey, bytes, signature), chainId);

/** The pipeline with no gate and no observer. */
export const signerOn = (ledger, key, limits = {}) =>
  new Signer({ ledger, key, limits: () => limits, gate: () => undefined, observe: () => {} });

/** Makes fresh state unless the store has some. `sign` takes a vote or a proposal, and gives the outcome. */
export async function testSigner({ store = sqliteStore(), key = testKey(), home = undefined, ...policy } = {}) {
  const fullPolicy = { chain_id: CHAIN, dialect: "cometbft", allow_sign_bytes: false, ...policy };
  const id = ledgerId(await addressOf(key.publicKey), fullPolicy.chain_id);
  const ledger = ledgerOn(store, id, { home });
  await ledger.create({ kind: "init", caller: "test" });
  const pipeline = signerOn(ledger, key, fullPolicy);
  const signer = new Privval(pipeline, () => fullPolicy, await pubKeyResponse(key.publicKey));
  const sign = (message, chainId = fullPolicy.chain_id) => {
    const { $case, value } = requestFor(message, chainId);
    return $case === "signVoteRequest" ? signer.signVote(value, CALLER) : signer.signProposal(value, CALLER);
  };
  /** "signed", "repeated", or the code of the refusal. */
  const outcome = async (message, chainId?) => {
    const result = await sign(message, chainId);
    return result.code ?? result.kind;
  };
  return {
    signer,
    pipeline,
    ledger,
    trail: ledger.trail,
    id,
    store,
    key,
    sign,
    outcome,
    publicKey: key.publicKey.bytes,
  };
}
