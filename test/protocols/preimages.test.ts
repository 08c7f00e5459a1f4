// BDLS, AlephBFT and Lachesis through the real signer and store.
import { createHash } from "node:crypto";
import { describe, expect, it } from "vitest";
import { verifyTrail } from "../../src/ledger/audit.js";
import { definition as alephbft } from "../../src/protocols/alephbft/protocol.js";
import { verifierFor } from "../../src/protocols/definition.js";
import {
  ADAPTED,
  alephUnit,
  bdlsMessage,
  bdlsPreimage,
  bytesField,
  guarded,
  locator,
  preimageSigner,
  vectorsOf,
} from "../support/preimages.js";

const hex = (bytes) => bytes && Buffer.from(bytes).toString("hex");

async function expectOutcomes({ outcome }, steps) {
  const outcomes = [];
  for (const [preimage] of steps) outcomes.push(await outcome(preimage));
  expect(outcomes).toEqual(steps.map(([, expected]) => expected));
}

describe.each(ADAPTED)("%s", (protocol) => {
  const vectors = vectorsOf(protocol);

  it.each(vectors.sequences)("follows the vectors of $name", async ({ steps }) => {
    const { ask, ledger, definition, publicKey } = await preimageSigner(protocol);
    expect(hex(publicKey.bytes)).toBe(vectors.public_key);
    for (const { preimage, ...expected } of steps) {
      const { code, kind, bytes, signature } = await ask(Buffer.from(preimage, "hex"));
      // Lachesis leaves the hashing to the key.
      const signed = bytes && protocol === "lachesis" ? createHash("sha256").update(bytes).digest() : bytes;
      const got = { outcome: code ?? kind, signed_bytes: hex(signed), signature: hex(signature) };
      expect({ name: expected.name, ...got }).toEqual(expected);
    }
    const verdict = await verifyTrail(ledger.trail, verifierFor(definition, publicKey), protocol);
    expect(verdict.fault).toBeUndefined();
    expect(verdict.signatures).toBeGreaterThan(0);
  });

  it("signs one of two values that are asked for at once", async () => {
    const { outcome, publicKey } = await preimageSigner(protocol);
    const both = ["a", "b"].map((value) => outcome(guarded(protocol, publicKey.bytes, 3, 1, value)));
    expect(await Promise.all(both)).toEqual(["signed", "conflict"]);
  });

  it("signs a preimage of the largest size, stores little of it, and refuses one byte more", async () => {
    const { ask, ledger, publicKey } = await preimageSigner(protocol);
    const limit = protocol === "lachesis" ? 82 : 8 << 20;
    const withValueOf = (length) => guarded(protocol, publicKey.bytes, 3, 1, "a".repeat(length));
    const largest = withValueOf(limit - (withValueOf(limit).length - limit));
    expect(largest).toHaveLength(limit);
    expect((await ask(Buffer.concat([largest, Buffer.of(0)]))).reason).toContain(`at most ${limit} bytes`);
    expect((await ask(largest)).kind).toBe("signed");
    expect(ledger.cached.text.length).toBeLessThan(2_000);
  });
});

describe("BDLS", () => {
  const proof = (message) => Buffer.concat([Buffer.of(8, 1), bytesField(2, message)]);
  /** The library reads it as it reads `proof`, since it skips the unknown field. */
  const odd = (message) => Buffer.concat([proof(message), Buffer.of(0x38, 1)]);
  const [forB, commitOfB] = [bdlsMessage(1, 5, 0, "B"), bdlsMessage(4, 5, 0, "B")];

  it.each([
    ["a Select with a quorum that is oddly encoded", 3, [odd(forB), odd(forB), odd(forB)], "conflict"],
    ["a Select with no quorum", 3, [proof(forB), proof(forB), proof(bdlsMessage(1, 5, 0, "C"))], "signed"],
    ["a Select with a quorum of another round", 3, Array(3).fill(proof(bdlsMessage(1, 5, 1, "B"))), "signed"],
    ...[1, 4, 5, 6, 7].map((type) => [`type ${type} with a quorum`, type, Array(3).fill(proof(forB)), "forbidden"]),
    [
      "a Decide with Commits that others encoded oddly",
      6,
      [...Array(3).fill(odd(commitOfB)), proof(commitOfB)],
      "signed",
    ],
    ["a Decide with more proofs than a committee has", 6, Array(5_000).fill(proof(commitOfB)), "invalid"],
  ])("after a Lock for another state, judges %s", async (_, type, proofs, expected) => {
    const signer = await preimageSigner("bdls");
    const preimage = (message) => bdlsPreimage(signer.publicKey.bytes, message);
    await expectOutcomes(signer, [
      [preimage(bdlsMessage(2, 5, 0, "A")), "signed"],
      [preimage(bdlsMessage(type, 5, 0, "B", proofs)), expected],
    ]);
  });
});

describe("AlephBFT", () => {
  it("retires the oldest of nine sessions, and keeps it closed", async () => {
    const signer = await preimageSigner("alephbft");
    await expectOutcomes(signer, [
      ...Array.from({ length: 8 }, (_, index) => [alephUnit(2 * index + 1, 0, "a"), "signed"]),
      [alephUnit(1, 1, "a"), "signed"],
      [alephUnit(17, 0, "a"), "signed"],
      ...[alephUnit(1, 1, "b"), alephUnit(1, 2, "a"), alephUnit(0, 0, "a")].map((unit) => [unit, "stale"]),
      [alephUnit(3, 1, "a"), "signed"],
      // A session below all eight is signed once, and retired at once.
      [alephUnit(2, 0, "a"), "signed"],
      [alephUnit(2, 0, "b"), "stale"],
    ]);
    expect(signer.ledger.cached.lanes).toHaveLength(8);
  });

  it("goes on signing and repeating in live sessions after a far-off one", async () => {
    await expectOutcomes(await preimageSigner("alephbft"), [
      [alephUnit(7, 0, "a"), "signed"],
      [alephUnit(2n ** 64n - 1n, 0, "a"), "signed"],
      [alephUnit(7, 1, "a"), "signed"],
      [alephUnit(7, 1, "a"), "repeated"],
      [alephUnit(7, 1, "b"), "conflict"],
      [alephUnit(8, 0, "a"), "signed"],
    ]);
  });

  it("refuses a far-off session with max_height_jump, from session 0 on", async () => {
    await expectOutcomes(await preimageSigner("alephbft", { max_height_jump: 10n }), [
      [alephUnit(0, 0, "a"), "signed"],
      [alephUnit(11, 0, "a"), "forbidden"],
      [alephUnit(10, 0, "a"), "signed"],
    ]);
  });

  it("tells every member's alerts and responses from its units, in committees of up to 130", () => {
    const signature = createHash("sha512").update("a signature").digest();
    const index = (member) => Buffer.of(member, 0, 0, 0, 0, 0, 0, 0);
    const typeOf = (...parts) => alephbft.preimages.taskOf(Buffer.concat(parts)).type;
    const misread = [];
    for (let members = 4; members <= 130; members++) {
      for (let creator = 0; creator < members; creator++) {
        const [round, sender] = [creator % 8 < 7 ? 0 : 300, index((creator * 7) % members)];
        const [a, b] = ["a", "b"].map((data) => alephUnit(9, round, data, { creator, members }));
        const types = [
          typeOf(a),
          typeOf(sender, a, signature, b, signature, Buffer.of(0)),
          typeOf(index(creator), sender, Buffer.of(1), a, signature, index(5)),
        ];
        if (`${types}` !== "unit,alert,response") misread.push({ members, creator, types });
      }
    }
    expect(misread).toEqual([]);
  });
});

it("refuses another validator's Lachesis event if creator_id is set", async () => {
  await expectOutcomes(await preimageSigner("lachesis", { creator_id: 4n }), [
    [locator(2, 1, "a", 5), "forbidden"],
    [locator(2, 1, "a", 4), "signed"],
  ]);
});
