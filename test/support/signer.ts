// The real signer and store in the test's own process, with a key that can be made slow or faulty.
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { ed25519 } from "../../src/keys/algorithms/ed25519.js";
import { addressOf, pubKeyResponse } from "../../src/keys/public-key.js";
import { Ledger, ledgerId } from "../../src/ledger/ledger.js";
import { NOTHING_SIGNED } from "../../src/protocols/tendermint/messages.js";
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

/** Makes fresh state unless the store has some. `sign` takes a vote or a proposal, and gives the outcome. */
export async function testSigner({ store = sqliteStore(), key = testKey(), witness = undefined, ...policy } = {}) {
  const fullPolicy = { chain_id: CHAIN, dialect: "cometbft", allow_sign_bytes: false, ...policy };
  const id = ledgerId(await addressOf(key.publicKey), fullPolicy.chain_id);
  const ledger = new Ledger(store, id, witness?.(id));
  await ledger.create({ kind: "init", caller: "test", position: NOTHING_SIGNED });
  const signer = new Signer(fullPolicy, key, ledger, await pubKeyResponse(key.publicKey));
  const sign = (message, chainId = fullPolicy.chain_id) => {
    const { $case, value } = requestFor(message, chainId);
    return $case === "signVoteRequest" ? signer.signVote(value, "test") : signer.signProposal(value, "test");
  };
  /** "signed", "repeated", or the code of the refusal. */
  const outcome = async (message, chainId?) => {
    const result = await sign(message, chainId);
    return result.code ?? result.kind;
  };
  return { signer, ledger, store, key, sign, outcome, publicKey: key.publicKey.bytes };
}
