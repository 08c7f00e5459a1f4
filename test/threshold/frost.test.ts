import { randomBytes } from "node:crypto";
import { ed25519, ed25519_FROST as noble } from "@noble/curves/ed25519.js";
import sodium from "sodium-native";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { expandedEd25519FromScalar, generatePrivateKey } from "../../src/keys/private-key.js";
import { shareOf } from "../../src/keys/share.js";
import { deal } from "../../src/threshold/deal.js";
import { aggregate, commit, isCommitment, isValidShare, openSession, signShare } from "../../src/threshold/frost.js";
import { plus, scalarOf } from "../../src/threshold/group.js";
import { VerifyingShares } from "../../src/threshold/verifying-shares.js";
import { goBinary } from "../support/go.mjs";
import { run } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const bytes = (text) => Buffer.from(text, "hex");
const replaying = (values) => {
  const left = [...values];
  return () => left.shift();
};

/** `signers` have an `id`, a `scalar`, and two `random` values. */
function sign(groupKey, signers, message) {
  const rounds = signers.map(({ id, scalar, random }) => commit(id, scalar, random && replaying(random)));
  const list = rounds.map(({ commitment }) => commitment);
  const session = openSession(groupKey, list, message);
  // Each opens the session with its own nonces, as a cosigner does, and must get the one that anybody gets.
  const shares = signers.map(({ id, scalar }, index) => {
    const { nonces } = rounds[index];
    const own = openSession(groupKey, list, message, { id, nonces });
    expect(own).toEqual(session);
    return signShare(own, id, scalar, nonces);
  });
  return { rounds, list, session, shares, signature: aggregate(session, shares) };
}

async function dealt(threshold, count, key = undefined) {
  const whole = key ?? (await generatePrivateKey("ed25519"));
  return { whole, groupKey: whole.publicKey.bytes, shares: deal(whole, threshold, count).map(shareOf) };
}

const GROUPS = [
  [2, 3, [1, 2]],
  [2, 3, [1, 3]],
  [2, 3, [2, 3]],
  [2, 2, [1, 2]],
  [3, 4, [1, 2, 4]],
  [3, 5, [2, 4, 5]],
  [6, 10, [1, 3, 5, 8, 9, 10]],
];

describe("FROST", () => {
  it("gives the signature of RFC 9591, appendix E.1", () => {
    const signers = [
      {
        id: 1,
        scalar: bytes("929dcc590407aae7d388761cddb0c0db6f5627aea8e217f4a033f2ec83d93509"),
        random: [
          bytes("0fd2e39e111cdc266f6c0f4d0fd45c947761f1f5d3cb583dfcb9bbaf8d4c9fec"),
          bytes("69cd85f631d5f7f2721ed5e40519b1366f340a87c2f6856363dbdcda348a7501"),
        ],
      },
      {
        id: 3,
        scalar: bytes("d3cb090a075eb154e82fdb4b3cb507f110040905468bb9c46da8bdea643a9a02"),
        random: [
          bytes("86d64a260059e495d0fb4fcc17ea3da7452391baa494d4b00321098ed2a0062f"),
          bytes("13e6b25afb2eba51716a9a7d44130c0dbae0004a9ef8d7b5550c8a0e07c61775"),
        ],
      },
    ];
    const groupKey = bytes("15d21ccd7ee42959562fc8aa63224c8851fb3ec85a3faf66040d380fb9738673");
    expect(hex(sign(groupKey, signers, Buffer.from("test")).signature)).toBe(
      "36282629c383bb820a88b71cae937d41f2f2adfcc3d02e55507e2fb9e2dd3cbe" +
        "bd9d2b0844e49ae0f3fa935161e1419aab7b47d21a37ebeae1f17d4987b3160b",
    );
  });

  it.each(GROUPS)("equals @noble/curves byte for byte: %i of %i, by %j", async (threshold, count, ids) => {
    const { groupKey, shares } = await dealt(threshold, count);
    const signers = ids.map((id) => ({ ...shares[id - 1], random: [randomBytes(32), randomBytes(32)] }));
    const message = randomBytes(20 * count);
    const ours = sign(groupKey, signers, message);

    const identifier = noble.Identifier.fromNumber;
    const secrets = signers.map(({ id, scalar }) => ({ identifier: identifier(id), signingShare: scalar }));
    const group = {
      signers: { min: threshold, max: count },
      commitments: [groupKey],
      verifyingShares: Object.fromEntries(shares.map((share) => [identifier(share.id), share.verifyingShare])),
    };
    const rounds = secrets.map((secret, index) => noble.commit(secret, replaying(signers[index].random)));
    const list = rounds.map(({ commitments }) => commitments);
    const theirs = secrets.map((secret, index) => noble.signShare(secret, group, rounds[index].nonces, list, message));
    const byIdentifier = Object.fromEntries(secrets.map((secret, index) => [secret.identifier, theirs[index]]));

    expect(ours.shares.map(hex)).toEqual(theirs.map(hex));
    expect(hex(ours.signature)).toBe(hex(noble.aggregate(group, list, message, byIdentifier)));
  });

  it("deals a key that has no seed, and signs nothing valid with fewer than the threshold", async () => {
    const { groupKey, shares } = await dealt(3, 5, await expandedEd25519FromScalar(randomBytes(32).fill(15, 31)));
    const message = randomBytes(9);
    const verifies = (signers) => ed25519.verify(sign(groupKey, signers, message).signature, message, groupKey);
    expect([verifies(shares.slice(2)), verifies(shares.slice(3))]).toEqual([true, false]);
  });

  it("wipes nonces as it uses them, and takes no wiped ones", async () => {
    const { groupKey, shares } = await dealt(2, 2);
    const { rounds, list, session } = sign(groupKey, shares, randomBytes(9));
    expect(rounds[0].nonces).toEqual({ hiding: Buffer.alloc(32), binding: Buffer.alloc(32) });
    expect(() => signShare(session, 1, shares[0].scalar, rounds[0].nonces)).toThrow("have been used");
    expect(() => openSession(groupKey, list, randomBytes(9), { id: 1, ...rounds[0] })).toThrow("have been used");
  });

  it("wipes the sum of its nonces once that has given its term of the group commitment", async () => {
    const { groupKey, shares } = await dealt(2, 2);
    const rounds = shares.map(({ id, scalar }) => commit(id, scalar));
    const list = rounds.map(({ commitment }) => commitment);
    const multiply = vi.spyOn(sodium, "crypto_scalarmult_ed25519_base_noclamp");
    onTestFinished(() => multiply.mockRestore());
    openSession(groupKey, list, randomBytes(9), { id: 1, ...rounds[0] });
    expect(multiply.mock.calls.map(([, scalar]) => scalar)).toEqual([Buffer.alloc(32)]);
  });

  it("tells a good share from one that is changed, not reduced, zero or short", async () => {
    const { groupKey, shares } = await dealt(2, 2);
    const signed = sign(groupKey, shares, randomBytes(9));
    const [good] = signed.shares;
    const unreduced = bytes((BigInt(`0x${hex(good.toReversed())}`) + ed25519.Point.Fn.ORDER).toString(16)).reverse();
    const candidates = [good, plus(good, scalarOf(1)), unreduced, Buffer.alloc(32), good.subarray(1)];
    const verdicts = candidates.map((share) => isValidShare(signed.session, 1, shares[0].verifyingShare, share));
    expect(verdicts).toEqual([true, false, false, false, false]);
  });

  it("takes only points of the prime-order subgroup, in their one encoding", () => {
    const { commitment } = commit(1, scalarOf(5));
    const ofOrder8 = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05";
    const mixed = ed25519.Point.BASE.add(ed25519.Point.fromHex(ofOrder8)).toHex();
    const [identity, offCurve, nonCanonical] = [hex(scalarOf(1)), hex(scalarOf(2)), `ee${"ff".repeat(30)}7f`];
    expect(isCommitment(commitment)).toBe(true);
    for (const point of [identity, ofOrder8, mixed, offCurve, nonCanonical, "", "09"]) {
      for (const half of ["hiding", "binding"])
        expect(isCommitment({ ...commitment, [half]: bytes(point) })).toBe(false);
    }
  });

  it("learns every verifying share from a threshold of true ones, and names one of another dealing", async () => {
    const { whole, groupKey, shares } = await dealt(3, 5);
    const other = await dealt(3, 5, whole);
    const known = new VerifyingShares(groupKey, 3, 5);
    for (const { id, verifyingShare } of [shares[0], other.shares[1], shares[2]]) known.hear(id, verifyingShare);
    known.hear(5, Buffer.of(1));
    expect([known.of(1), known.disagree]).toEqual([undefined, true]);
    known.hear(4, shares[3].verifyingShare);
    expect(shares.map(({ id }) => hex(known.of(id)))).toEqual(shares.map((share) => hex(share.verifyingShare)));
    expect(shares.map(({ id }) => known.isFalse(id))).toEqual([false, true, false, false, true]);
  });
});

describeWith(["go"], "Go's verifier", () => {
  it("passes the signatures of each group, for an empty message and for 1 MiB, and fails a changed one", async () => {
    const lines = [];
    for (const [index, [threshold, count, ids]] of GROUPS.entries()) {
      const { groupKey, shares } = await dealt(threshold, count);
      const message = randomBytes([0, 1 << 20][index] ?? 120);
      const signers = ids.map((id) => shares[id - 1]);
      lines.push([groupKey, message, sign(groupKey, signers, message).signature]);
    }
    lines.push(lines[0].with(1, Buffer.of(0)));
    const input = lines.map((line) => `${line.map((part) => `x${hex(part)}`).join(" ")}\n`).join("");
    const { stdout } = await run(await goBinary("verify", "."), [], { input });
    expect(stdout).toBe(`${"true\n".repeat(GROUPS.length)}false\n`);
  });
});
