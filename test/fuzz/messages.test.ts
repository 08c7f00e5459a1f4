// Requests through the real signer and store, and sign bytes read back.
import fc from "fast-check";
import { expect } from "vitest";
import { escapeControls } from "../../src/common/text.js";
import { Message } from "../../src/gen/tendermint/privval/types.js";
import { claimOf } from "../../src/protocols/tendermint/messages.js";
import { looksLikeSignBytes, readSignBytes } from "../../src/protocols/tendermint/read-sign-bytes.js";
import { answer, decodeRequest, refusalReply } from "../../src/protocols/tendermint/replies.js";
import { DIALECTS } from "../../src/protocols/tendermint/rules.js";
import { proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";
import { isRefusal } from "../../src/signer/outcome.js";
import { A, CHAIN, NIL, precommit, prevote, proposal, requestFor, verifies } from "../support/messages.js";
import { CALLER, ledgerOn, sqliteStore, testKey, testSigner } from "../support/signer.js";
import { fuzz } from "./fuzz.js";
import { bytesLike, junk } from "./inputs.js";

const SIGN_BYTES = [
  voteSignBytes(CHAIN, prevote(5, NIL)),
  voteSignBytes(CHAIN, precommit(5, A, { round: 3 })),
  proposalSignBytes(CHAIN, proposal(5)),
  voteExtensionSignBytes(CHAIN, precommit(5, A, { extension: Buffer.from("price") })),
];

const encoded = (sum) => Message.encode(Message.fromPartial({ sum })).finish();
const REQUESTS = [
  { $case: "pingRequest", value: {} },
  { $case: "pubKeyRequest", value: { chainId: CHAIN } },
  { $case: "signBytesRequest", value: { value: SIGN_BYTES[1] } },
  { $case: "signBytesRequest", value: { value: Buffer.from(CHAIN), rawBytes: SIGN_BYTES[0], uniqueId: "block" } },
  requestFor(proposal(5)),
  requestFor(prevote(5, NIL)),
  requestFor(precommit(5, A, { extension: Buffer.from("price"), nonRpExtension: Buffer.from("raw") })),
].map(encoded);

const mostly = (usual, odd) => fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...usual) }, odd);
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const hash = mostly([A.hash], junk);

/** Sound Protobuf, with any value that its types allow. */
const signable = fc.record({
  type: mostly([1, 2, 32], fc.integer()),
  height: mostly([5n], int64),
  round: mostly([0], fc.integer()),
  polRound: mostly([-1], fc.integer()),
  blockId: fc.option(fc.record({ hash, partSetHeader: fc.record({ hash, total: mostly([1], fc.nat()) }) }), {
    nil: undefined,
  }),
  timestamp: fc.record({ seconds: mostly([1n], int64), nanos: mostly([1], fc.integer()) }),
  extension: mostly([Buffer.of()], junk),
  nonRpExtension: mostly([Buffer.of()], bytesLike(...SIGN_BYTES)),
  validatorAddress: mostly([Buffer.alloc(20)], bytesLike(Buffer.alloc(20))),
});
const wellFormed = fc
  .tuple(signable, mostly([CHAIN], fc.string({ unit: "binary" })))
  .map(([{ polRound, ...vote }, chainId]) =>
    encoded(requestFor(vote.type === 32 ? { ...vote, polRound } : vote, chainId)),
  );

/** Other bytes may parse as a vote too, but a node verifies only its one true encoding. */
function isSignBytes(bytes) {
  const message = readSignBytes(bytes);
  const build = message?.type === 32 ? proposalSignBytes : voteSignBytes;
  return message && DIALECTS.some((dialect) => Buffer.from(bytes).equals(build(message.chainId, message, dialect)));
}

fuzz(
  "any request gets a small reply, and sign bytes get signed only on the record",
  fc.tuple(fc.constantFrom(...DIALECTS), fc.array(fc.oneof(bytesLike(...REQUESTS), wellFormed), { maxLength: 6 })),
  async ([dialect, bodies], store) => {
    const key = testKey();
    const { signer, ledger, publicKey } = await testSigner({ store, key, dialect, allow_sign_bytes: true });
    const given = [];
    key.beforeSigning = async (bytes) => given.push(bytes);
    for (const body of bodies) {
      const request = decodeRequest(body);
      const result = await answer(signer, request, CALLER);
      const sum = isRefusal(result) ? refusalReply(request, result) : result;
      expect(Message.encode({ sum }).finish().length).toBeLessThan(10_240);
      if (isRefusal(result)) {
        // The signer turns whatever is thrown inside it into one of these two.
        expect(["unavailable", "halted"], result.reason).not.toContain(result.code);
        expect(result.reason).toBe(escapeControls(result.reason));
      } else if (sum.value.vote ?? sum.value.proposal) {
        const signed = sum.value.vote ?? sum.value.proposal;
        const bytes = (sum.value.vote ? voteSignBytes : proposalSignBytes)(CHAIN, signed, dialect);
        expect(verifies(publicKey, bytes, signed.signature)).toBe(true);
      }
    }
    const recorded = (await ledgerOn(store, ledger.trail.id).trail.entries("", 100)).map(({ signBytes }) => signBytes);
    for (const bytes of given.filter(isSignBytes)) {
      expect(recorded).toContain(Buffer.from(bytes).toString("base64"));
    }
  },
  { prepare: () => sqliteStore() },
);

fuzz(
  "the readers of sign bytes take anything",
  bytesLike(...SIGN_BYTES),
  (bytes) => {
    expect(looksLikeSignBytes(bytes)).toBeTypeOf("boolean");
    const message = readSignBytes(bytes);
    if (message) expect([1n, 2n, 3n]).toContain(claimOf(message).position[2]);
  },
  { runs: 3_000 },
);

fuzz(
  "all sign bytes are recognised, and read back as the same claim",
  fc.tuple(signable, fc.string({ maxLength: 50 }), fc.constantFrom(...DIALECTS)),
  ([message, chainId, dialect]) => {
    fc.pre([1, 2, 32].includes(message.type) && message.height >= 0n && message.round >= 0);
    const bytes = (message.type === 32 ? proposalSignBytes : voteSignBytes)(chainId, message, dialect);
    expect([bytes, voteExtensionSignBytes(chainId, message)].map(looksLikeSignBytes)).toEqual([true, true]);
    const read = readSignBytes(bytes);
    expect([read.chainId, claimOf(read)]).toEqual([chainId, claimOf(message)]);
  },
);
