// The expected bytes here are put together by hand from each fork's message layout.
import { describe, expect, it } from "vitest";
import { Message, SignBytesRequest } from "../../src/gen/tendermint/privval/types.js";
import { proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "../../src/index.js";
import { looksLikeSignBytes } from "../../src/protocols/tendermint/read-sign-bytes.js";
import { answer } from "../../src/protocols/tendermint/replies.js";
import {
  A,
  B,
  CHAIN,
  isSignatureOf,
  NIL,
  precommit,
  prevote,
  proposal,
  requestFor,
  verifies,
} from "../support/messages.js";
import { CALLER, testSigner } from "../support/signer.js";

const bytesRequest = (fields) => SignBytesRequest.fromPartial(fields);
const celestiaRequest = (rawBytes, chain = CHAIN) =>
  bytesRequest({ value: Buffer.from(chain), rawBytes, uniqueId: "id" });

const consensusBytes = [CHAIN, "another-chain", ""].flatMap((chain) => [
  voteSignBytes(chain, prevote(10, NIL)),
  voteSignBytes(chain, precommit(2n ** 62n, B, { round: 9 })),
  voteSignBytes(chain, precommit(10), "berachain"),
  proposalSignBytes(chain, proposal(10)),
  proposalSignBytes(chain, proposal(10, A, { round: 3, polRound: 0 })),
  voteExtensionSignBytes(chain, precommit(10)),
  voteExtensionSignBytes(chain, precommit(10, A, { extension: Buffer.alloc(70_000, 1) })),
]);

describe("extensions", () => {
  it.each([
    ["a precommit for a block", precommit(10), false, true],
    ["one that asks to skip it", precommit(10), true, false],
    ["a nil precommit", precommit(10, NIL), false, false],
    ["a prevote", prevote(10), false, false],
  ])("for %s", async (_, vote, skipExtensionSigning, due) => {
    const { signer } = await testSigner();
    const outcome = await signer.signVote({ vote, chainId: CHAIN, skipExtensionSigning }, CALLER);
    expect([outcome.kind, !!outcome.extensionSignature, !!outcome.nonRpExtensionSignature]).toEqual([
      "signed",
      due,
      false,
    ]);
  });
});

describe("Berachain", () => {
  it("signs votes without a timestamp, and sends none back, also on a repeat", async () => {
    const { signer, publicKey } = await testSigner({ dialect: "berachain", chain_id: "b" });
    for (const _ of ["first", "repeat"]) {
      const sum = await answer(signer, requestFor(prevote(5, NIL), "b"), CALLER);
      const { vote } = Message.decode(Message.encode({ sum }).finish()).sum.value;
      expect(vote.timestamp).toBeUndefined();
      expect(verifies(publicKey, Buffer.from("0e0801110500000000000000320162", "hex"), vote.signature)).toBe(true);
    }
  });

  it("keeps a proposal's timestamp", async () => {
    const { sign, publicKey } = await testSigner({ dialect: "berachain" });
    expect(isSignatureOf(publicKey, proposal(5), await sign(proposal(5)))).toBe(true);
  });
});

describe("CometBFT 2", () => {
  it.each(["", "price: 5"])("also signs the raw extension %j", async (text) => {
    const { sign, publicKey } = await testSigner({ dialect: "cometbft-v2" });
    const outcome = await sign(precommit(10, A, { nonRpExtension: Buffer.from(text) }));
    expect(verifies(publicKey, Buffer.from(text), outcome.nonRpExtensionSignature)).toBe(true);
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, precommit(10)), outcome.extensionSignature)).toBe(true);
  });

  it("refuses sign bytes as the raw extension, also on a repeat", async () => {
    const { outcome } = await testSigner({ dialect: "cometbft-v2" });
    expect(await outcome(precommit(10))).toBe("signed");
    for (const nonRpExtension of consensusBytes) {
      for (const height of [10, 11]) expect(await outcome(precommit(height, A, { nonRpExtension }))).toBe("forbidden");
    }
  });

  it("is the only dialect that signs one", async () => {
    const { sign } = await testSigner();
    const outcome = await sign(precommit(10, A, { nonRpExtension: Buffer.from("x") }));
    expect([outcome.kind, outcome.nonRpExtensionSignature]).toEqual(["signed", undefined]);
  });
});

describe("caller-chosen bytes", () => {
  const hello = Buffer.from("hello");

  it("are refused by default, in both forms", async () => {
    const { signer, key } = await testSigner();
    for (const request of [bytesRequest({ value: hello }), celestiaRequest(hello)]) {
      expect((await signer.signBytes(request, CALLER)).code).toBe("forbidden");
    }
    expect(key.calls).toBe(0);
  });

  it("are signed as they are with allow_sign_bytes, unless they are consensus bytes or Celestia's form", async () => {
    const { signer, publicKey } = await testSigner({ allow_sign_bytes: true });
    expect(verifies(publicKey, hello, (await signer.signBytes(bytesRequest({ value: hello }), CALLER)).signature)).toBe(
      true,
    );
    for (const request of [...consensusBytes.map((value) => bytesRequest({ value })), celestiaRequest(hello)]) {
      expect((await signer.signBytes(request, CALLER)).code).toBe("forbidden");
    }
  });

  it("get Celestia's prefix, on its own chain only", async () => {
    const { signer, publicKey } = await testSigner({ dialect: "celestia", chain_id: "c" });
    const { signature } = await signer.signBytes(celestiaRequest(hello, "c"), CALLER);
    const expected = Buffer.from("COMET::RAW_BYTES::SIGN\x0e\x0a\x01c\x12\x05hello\x1a\x02id", "latin1");
    expect(verifies(publicKey, expected, signature)).toBe(true);
    expect((await signer.signBytes(celestiaRequest(hello, "d"), CALLER)).code).toBe("forbidden");
    expect((await signer.signBytes(celestiaRequest(Buffer.alloc(0), "c"), CALLER)).code).toBe("invalid");
    for (const raw of consensusBytes)
      expect((await signer.signBytes(celestiaRequest(raw, "c"), CALLER)).code).toBe("forbidden");
  });

  it("are refused while halted", async () => {
    const { signer, ledger } = await testSigner({ allow_sign_bytes: true });
    await ledger.halt("a second signer", [3n, 0n, 3n], "test");
    expect((await signer.signBytes(bytesRequest({ value: hello }), CALLER)).code).toBe("halted");
  });

  it("are not mistaken for sign bytes when they only begin alike", () => {
    const vote = Buffer.from(consensusBytes[0]);
    for (const bytes of [
      Buffer.alloc(0),
      hello,
      vote.subarray(1),
      vote.subarray(0, -1),
      Buffer.concat([vote, hello]),
    ]) {
      expect(looksLikeSignBytes(bytes)).toBe(false);
    }
  });
});
