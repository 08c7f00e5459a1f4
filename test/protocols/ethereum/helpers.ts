import { secp256k1eth } from "../../../src/keys/algorithms/secp256k1.js";
import { Account } from "../../../src/protocols/ethereum/account.js";
import { ALL_KINDS, VECTORS } from "../../support/geth.js";

export const bytesOf = (hex: string) => Buffer.from(hex.slice(2), "hex");

/** The account of the vectors, with no ledger behind it. `signed` has each task that reached the key. */
export function bareAccount(allow = ALL_KINDS) {
  const signed = [];
  const signer = {
    refused: (_request, _caller, refusal) => refusal,
    async sign(task) {
      signed.push(task);
      return { kind: "signed", signature: secp256k1eth.sign(bytesOf(VECTORS.secret_key), task.bytes) };
    },
  };
  const account = new Account(signer, () => ({ chain_id: VECTORS.chain_id, allow }), bytesOf(VECTORS.address));
  return { signed, answer: (call) => account.answer(call, { name: "test" }) };
}
