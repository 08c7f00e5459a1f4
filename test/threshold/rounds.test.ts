import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { shareOf } from "../../src/keys/share.js";
import { raise } from "../../src/ledger/floors.js";
import { voteExtensionSignBytes, voteSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";
import { refuse } from "../../src/signer/outcome.js";
import { clusterAccountsFor, ledgerAccountsFor } from "../../src/threshold/accounts.js";
import { deal } from "../../src/threshold/deal.js";
import { commit } from "../../src/threshold/frost.js";
import { plus, scalarOf } from "../../src/threshold/group.js";
import { NONCE_LIFE_MS, TICKETS_PER_COORDINATOR } from "../../src/threshold/nonces.js";
import { Peer } from "../../src/threshold/peer.js";
import { floorFromPeers } from "../../src/threshold/rejoin.js";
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
  time,
  verifies,
} from "../support/messages.js";
import { CALLER } from "../support/signer.js";
import { DOWN, inProcessCluster, SILENT } from "./in-process.js";

const PEER = { name: "cosigner-2" };
const later = async (call) => sleep(5).then(call);
const changed = (change) => async (call) => change(await call());

describe("a cosigner", () => {
  /** Round one for a prevote, and a list that round two would take. */
  async function offered(cosigner, height = 5) {
    const offer = await cosigner.commit(requestFor(prevote(height)), PEER);
    return { ...offer, list: [offer.commitments[0], commit(2, scalarOf(7)).commitment] };
  }
  const roundTwo = (cosigner, { ticket, list }, from = PEER) =>
    cosigner.sign(ticket, [{ commitments: list }], from).code ?? "shared";

  it("gives no commitment until its claim is stored, and none if the write fails", async () => {
    const [{ cosigner, ledger }] = (await inProcessCluster()).members;
    vi.spyOn(ledger.trail.store, "swap").mockRejectedValueOnce(new Error("the disk is full"));
    expect(await cosigner.commit(requestFor(prevote(5)), PEER)).toEqual(refuse("unavailable", "the disk is full"));
    expect((await offered(cosigner)).commitments).toHaveLength(1);
    expect(await ledger.trail.read()).toMatchObject({ kind: "claimed", position: [5n, 0n, 2n] });
  });

  it("gives a coordinator nothing that a node could not get", async () => {
    const [{ cosigner, policy }] = (await inProcessCluster()).members;
    Object.assign(policy, { stop_height: 100n, allow_sign_bytes: true });
    await offered(cosigner);
    const raw = { value: voteSignBytes(CHAIN, prevote(5, B)), rawBytes: Buffer.of(), uniqueId: "" };
    for (const [asked, code] of [
      [requestFor(prevote(5, B)), "conflict"],
      [requestFor(prevote(5, NIL)), "conflict"],
      [requestFor(prevote(4)), "stale"],
      [requestFor(prevote(101)), "forbidden"],
      [requestFor(prevote(6), "other-1"), "forbidden"],
      [requestFor(prevote(6, A, { type: 9 })), "invalid"],
      [{ $case: "signBytesRequest", value: raw }, "forbidden"],
      [{ $case: "pingRequest", value: {} }, "invalid"],
      [undefined, "invalid"],
    ]) {
      expect((await cosigner.commit(asked, PEER)).code).toBe(code);
    }
  });

  it("uses nonces once, for the coordinator that asked, and not after a halt", async () => {
    const [{ cosigner, ledger }] = (await inProcessCluster()).members;
    const [first, second] = [await offered(cosigner), await offered(cosigner)];
    expect(first.commitments).not.toEqual(second.commitments);
    const tries = [{ name: "cosigner-3" }, PEER, PEER].map((from) => roundTwo(cosigner, first, from));
    expect(tries).toEqual(["unavailable", "shared", "unavailable"]);
    await ledger.halt("a second signer", [9n, 0n, 3n], "test");
    expect(roundTwo(cosigner, second)).toBe("halted");
  });

  it("refuses each kind of bad list, and the ticket is spent", async () => {
    const [{ cosigner }] = (await inProcessCluster()).members;
    for (const spoil of [
      ([own]) => [own],
      ([own, other]) => [other, own],
      ([own]) => [own, own],
      ([own, other]) => [own, other, { ...other, id: 3 }],
      ([own, other]) => [own, { ...other, id: 4 }],
      ([own, other]) => [{ ...other, id: 0 }, own],
      ([, other]) => [other, { ...other, id: 3 }],
      ([own, other]) => [{ ...own, binding: other.binding }, other],
      ([own, other]) => [{ ...own, hiding: other.hiding }, other],
      ([own, other]) => [own, { ...other, hiding: scalarOf(1) }],
    ]) {
      const offer = await offered(cosigner);
      expect(roundTwo(cosigner, { ...offer, list: spoil(offer.list) }), `${spoil}`).toBe("invalid");
      expect(roundTwo(cosigner, offer)).toBe("unavailable");
    }
  });

  it("bounds its nonces in number and in age", async () => {
    const [{ cosigner }] = (await inProcessCluster()).members;
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => vi.useRealTimers());
    const offers = [];
    while (offers.length <= TICKETS_PER_COORDINATOR) offers.push(await offered(cosigner));
    expect([roundTwo(cosigner, offers[0]), roundTwo(cosigner, offers[1])]).toEqual(["unavailable", "shared"]);
    vi.advanceTimersByTime(NONCE_LIFE_MS);
    expect(roundTwo(cosigner, offers.at(-1))).toBe("unavailable");
  });
});

describe("a coordinator", () => {
  it.each([
    [2, 3],
    [3, 5],
  ])("of %i of %i signs proposals, votes and 1 MiB extensions, whichever it is", async (threshold, count) => {
    const { groupKey, members } = await inProcessCluster(threshold, count);
    for (const { id, sign } of members) {
      const vote = precommit(id, A, { extension: Buffer.alloc(1 << 20, id) });
      for (const message of [proposal(id), prevote(id, NIL), vote]) {
        const signed = await sign(message);
        expect(isSignatureOf(groupKey, message, signed)).toBe(true);
        if (message !== vote) continue;
        expect(verifies(groupKey, voteExtensionSignBytes(CHAIN, vote), signed.extensionSignature)).toBe(true);
      }
    }
  });

  it("signs caller-chosen bytes only if enough cosigners allow them", async () => {
    const { groupKey, members } = await inProcessCluster();
    const request = { value: Buffer.from("hello"), rawBytes: Buffer.of(), uniqueId: "" };
    members[0].policy.allow_sign_bytes = true;
    expect((await members[0].privval.signBytes(request, CALLER)).reason).toContain("needs allow_sign_bytes");
    members[2].policy.allow_sign_bytes = true;
    const { signature } = await members[0].privval.signBytes(request, CALLER);
    expect(verifies(groupKey, request.value, signature)).toBe(true);
  });

  it("repeats its first signature and timestamp, with a new extension's own signature", async () => {
    const { groupKey, members } = await inProcessCluster();
    const votes = [1, 2, 3].map((n) => precommit(5, A, { timestamp: time(n), extension: Buffer.of(n) }));
    const [first, second] = await Promise.all(votes.slice(0, 2).map((vote) => members[0].sign(vote)));
    expect(second).toMatchObject({ kind: "repeated", signature: first.signature, timestamp: time(1) });
    expect(verifies(groupKey, voteExtensionSignBytes(CHAIN, votes[1]), second.extensionSignature)).toBe(true);
    // Another cosigner has not kept it, and signs the same value anew.
    expect(isSignatureOf(groupKey, votes[2], await members[1].sign(votes[2]))).toBe(true);
    await raise(members[0].ledger, "raise", { position: [6n, 0n, 0n] }, "test");
    expect((await members[0].sign(votes[0])).code).toBe("stale");
  });

  it("releases nothing if it was halted while it waited for its peers", async () => {
    const [{ sign, ledger }, second, third] = (await inProcessCluster()).members;
    third.faults.commit = DOWN;
    second.faults.sign = (call) => ledger.halt("a second signer", [5n, 0n, 3n], "test").then(call);
    expect((await sign(precommit(5))).code).toBe("halted");
  });

  it("signs one value at most when each is asked for another, and then the next position", async () => {
    const { members } = await inProcessCluster();
    for (let height = 1; height <= 8; height++) {
      for (const { id, faults } of members) faults.commit = (height >> (id - 1)) & 1 ? later : (call) => call();
      const ask = (block, index) => sleep((height * index) % 4).then(() => members[index].sign(prevote(height, block)));
      const outcomes = (await Promise.all([A, B, NIL].map(ask))).map(({ code }) => code);
      expect(outcomes.filter((code) => code === "conflict").length).toBeGreaterThanOrEqual(2);
      expect((await members[0].sign(precommit(height, NIL))).kind).toBe("signed");
    }
  });

  const badShare = changed(({ shares }) => ({ shares: shares.with(-1, plus(shares.at(-1), scalarOf(1))) }));
  const offerWith = (change) => changed((offer) => ({ ...offer, commitments: offer.commitments.map(change) }));
  it.each([
    ["is down", { commit: DOWN }],
    ["is silent", { commit: SILENT }],
    ["dies between the rounds", { sign: DOWN }],
    ["falls silent between the rounds", { sign: SILENT }],
    ["sends a bad share", { sign: badShare }, "it sent a bad signature share"],
    ["sends no share", { sign: async () => ({ shares: [] }) }, "it sent a bad signature share"],
    ["sends a short share", { sign: async () => ({ shares: [Buffer.of(1)] }) }, "it sent a bad signature share"],
    [
      "commits to the identity",
      { commit: offerWith((one) => ({ ...one, hiding: scalarOf(1) })) },
      "it sent an invalid commitment",
    ],
    ["commits as another", { commit: offerWith((one) => ({ ...one, id: 1 })) }, "it sent an invalid commitment"],
  ])("signs without the quickest cosigner when it %s", async (_, faults, blame = undefined) => {
    for (const [threshold, count] of [
      [2, 3],
      [3, 5],
    ]) {
      const { groupKey, members, blamed } = await inProcessCluster(threshold, count);
      for (const member of members) Object.assign(member.faults, member.id === 2 ? faults : { commit: later });
      expect(isSignatureOf(groupKey, precommit(5), await members[0].sign(precommit(5)))).toBe(true);
      expect(blamed).toEqual(blame ? [`2: ${blame}`] : []);
    }
  });

  it("names a cosigner whose share is of another dealing", async () => {
    const { key, groupKey, members, blamed } = await inProcessCluster();
    Object.assign(members[1].share, shareOf(deal(key, 2, 3)[1]));
    members[2].faults.commit = later;
    expect(isSignatureOf(groupKey, prevote(5), await members[0].sign(prevote(5)))).toBe(true);
    expect(blamed).toEqual(["2: its share does not fit the others"]);
  });

  it("signs nothing with too few, says who is missing, and waits for one that comes back", async () => {
    const { members } = await inProcessCluster(3, 5);
    let asked = 0;
    for (const { faults } of members.slice(2)) faults.commit = () => DOWN(asked++);
    expect(await members[0].sign(prevote(5), { name: "test", gone: () => asked > 3 })).toMatchObject({
      code: "unavailable",
      reason: expect.stringMatching(
        /it takes 3 cosigners to sign; cosigner 3: unavailable: connection refused; cosigner 4/,
      ),
    });
    members[4].faults.commit = (call) => (asked > 12 ? call() : DOWN());
    expect((await members[0].sign(prevote(5))).kind).toBe("signed");
  });
});

describe("the chain watch's question", () => {
  it("is answered by any ledger that has the value, denied by too many that lack it, and otherwise open", async () => {
    const { members } = await inProcessCluster();
    members[0].faults.commit = DOWN;
    await members[1].sign(precommit(5));
    const peer = ({ id, ledger }) => ({
      id,
      account: async (bytes) => ({ accounted: await ledgerAccountsFor(ledger.trail, bytes) }),
    });
    const ask = (vote, ...peers) =>
      clusterAccountsFor(members[0].ledger.trail, peers, members[0].share, voteSignBytes(CHAIN, vote));
    const [second, silent, down] = [peer(members[1]), { id: 3, account: SILENT }, { id: 3, account: DOWN }];
    expect(await ask(precommit(5, A, { timestamp: time(9) }), second, silent)).toBe(true);
    expect(await ask(precommit(5, B), second, silent)).toBe(false);
    expect(await ask(precommit(6), second, down)).toBe(false);
    await expect(ask(precommit(5), down, down)).rejects.toThrow("cannot tell");

    // A floor accounts for anything below it. One such answer must not hide two denials by being quicker.
    await raise(members[2].ledger, "raise", { position: [99n, 0n, 0n] }, "test");
    const slowSecond = { id: 2, account: (bytes) => later(() => second.account(bytes)) };
    expect(await ask(precommit(5, B), slowSecond, peer(members[2]))).toBe(false);
    expect(await ask(precommit(5), slowSecond, peer(members[2]))).toBe(true);
  });

  it("counts one denial from a cosigner that is listed under two addresses", async () => {
    const [{ ledger, share }] = (await inProcessCluster(3, 5)).members;
    const peerAnsweredBy = (actual, listed) => {
      const peer = new Peer(listed, "127.0.0.1:1", undefined, "validator");
      vi.spyOn(peer.connection, "call").mockResolvedValue({ id: actual, accounted: false });
      onTestFinished(() => peer.connection.close());
      return peer;
    };
    const ask = (...peers) => clusterAccountsFor(ledger.trail, peers, share, voteSignBytes(CHAIN, precommit(5)));
    expect(await ask(peerAnsweredBy(2, 2), peerAnsweredBy(3, 3))).toBe(false);
    await expect(ask(peerAnsweredBy(2, 2), peerAnsweredBy(2, 3))).rejects.toThrow("cosigner 2 answers there");
  });
});

describe("a rejoin's floor", () => {
  const at =
    (height, standing = "open") =>
    async () => ({ standing, position: [BigInt(height), 0n, 2n] });
  const floor = (threshold, ...answers) =>
    floorFromPeers(
      answers.map((describe, index) => ({ id: index + 2, describe })),
      { id: 1, threshold, count: answers.length + 1 },
    );

  it("is the highest of enough peers to include a sound one from every group that can sign", async () => {
    expect(await floor(2, at(9), at(7))).toEqual({ position: [9n, 0n, 2n], from: [2, 3] });
    expect((await floor(3, at(1), DOWN, at(8), at(2))).position[0]).toBe(8n);
    await expect(floor(2, at(9), DOWN)).rejects.toThrow("needs the positions of 2 other cosigners, and got 1");
    await expect(floor(3, at(1), DOWN, DOWN, at(2))).rejects.toThrow("of 3 other cosigners, and got 2");
    await expect(floor(3, at(1), at(2), DOWN)).rejects.toThrow("of 3 other cosigners, and got 2");
    await expect(floor(2, at(9), at(2n ** 63n))).rejects.toThrow("cannot be read");
    await expect(floor(2, at(9), at(9, "halted"))).rejects.toThrow("cosigner 3 is halted");
  });
});
