// Three real cosigners, under kills, pauses, partitions, power cuts and lost ledgers. PAWL_SEED picks another run.
//
// At each height a slow coordinator, played by the test, gets one share for block A. Then comes a fault, then nodes ask
// for other values, and only then does the slow one ask for its second share. It has no share or ledger of its own.
import { createHash } from "node:crypto";
import { expect, it, onTestFinished } from "vitest";
import { voteSignBytes } from "../../src/index.js";
import { aggregate, openSession } from "../../src/threshold/frost.js";
import { Peer } from "../../src/threshold/peer.js";
import { readTlsMaterial } from "../../src/tls/files.js";
import { Disk, LOSSES } from "../faults/disk.js";
import { A, B, CHAIN, isSignatureOf, NIL, prevote, requestFor, verifies } from "../support/messages.js";
import { mutant, type Patch } from "../support/mutant.js";
import { makeHome } from "../support/pawl.js";
import { until } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { describeWith } from "../support/tools.js";
import { loseLedger, meshed, split } from "./cluster.js";

const SEED = process.env.PAWL_SEED ?? "1";
const HEIGHTS = process.env.PAWL_LONG ? 200 : 10;
const FAULTS = ["none", "pause", "kill", "power cut", "lost ledger"];

/** So that a slow machine's restart does not hide a fault. The sound build gets it too. */
const PATIENT_NONCES: Patch = ["threshold/nonces.js", "NONCE_LIFE_MS = 5_000", "NONCE_LIFE_MS = 600_000"];
/** A request that cannot be signed would otherwise cost 3 s. */
const QUICK_TO_GIVE_UP: Patch = ["threshold/coordinator.js", "DEADLINE_MS = 3_000", "DEADLINE_MS = 1_000"];

const GUARD_IN_ROUND_TWO: Patch[] = [
  [
    "threshold/cosigner.js",
    "const permit = await this.permit(task, coordinator);",
    "const permit = { pledge: () => [{ task, message: task.bytes, ...commit(share.id, share.scalar) }] };",
  ],
  [
    "threshold/cosigner.js",
    /sign\(ticket, lists, coordinator\) \{([\s\S]*?return NO_NONCES;)/,
    "async sign(ticket, lists, coordinator) { $1 const late = await this.permit(pledges[0].task, coordinator); if (isRefusal(late)) return late;",
  ],
];
const RECORD_AFTER_COMMITMENT: Patch[] = [
  [
    "signer/ratchet.js",
    /\(await (this\.ledger\.advance\(claim, caller\.name\))\)/,
    "setTimeout(() => $1.catch(() => {}), 2_000)",
  ],
];

function seeded(seed: string) {
  let draws = 0;
  const below = (limit: number) => createHash("sha256").update(`${seed}/${draws++}`).digest().readUInt32BE() % limit;
  const shuffled = (items) => {
    const left = [...items];
    return items.map(() => left.splice(below(left.length), 1)[0]);
  };
  return { below, shuffled };
}

async function startCluster(patches: Patch[]) {
  const source = await makeHome();
  const { publicKey, address } = source.key();
  const homes = await split(source);
  const main = mutant(PATIENT_NONCES, QUICK_TO_GIVE_UP, ...patches);
  const listens = homes.map((home) => home.config.grpc.listen);
  const cosigners = [];
  for (const [index, home] of homes.entries()) {
    const links = [];
    for (const listen of listens) links.push(await startProxy(Number(listen.split(":")[1])));
    home.edit((config) => Object.assign(config.threshold, { cosigners: links.map(({ port }) => `127.0.0.1:${port}`) }));
    const cosigner = { id: index + 1, home, links, disk: new Disk(home.dir), daemon: undefined };
    const start = async () => Object.assign(cosigner, { daemon: await home.start({ main, env: cosigner.disk.env }) });
    cosigners.push(Object.assign(cosigner, { start }));
  }
  await Promise.all(cosigners.map(({ start }) => start()));
  /** The slow coordinator's connection to `to`, with the certificate of `from`. */
  const dial = (from, to) => {
    const tls = readTlsMaterial(from.home.tls(`cosigner-${from.id}`));
    const peer = new Peer(to.id, listens[to.id - 1], tls, `${address}/${CHAIN}`);
    onTestFinished(() => peer.connection.close());
    return peer;
  };
  const isolate = (one, isCut: boolean) => {
    const links = [...one.links, ...cosigners.map((other) => other.links[one.id - 1])];
    for (const link of links) isCut ? link.hold() : link.heal();
  };
  return { publicKey, homes, cosigners, dial, isolate };
}

async function inflict(fault: string, victim, random) {
  if (fault === "none") return;
  if (fault === "pause") return victim.daemon.child.kill("SIGSTOP");
  await victim.daemon.stop("SIGKILL");
  if (fault === "power cut") victim.disk.cutPower(LOSSES[random.below(LOSSES.length)], random.below);
  if (fault === "lost ledger") {
    loseLedger(victim.home);
    await victim.home.ok("rejoin");
    victim.disk = new Disk(victim.home.dir);
  }
  await victim.start();
}

/** Stops at the first violation. */
async function runChaos(patches: Patch[], faults: string[]) {
  const { publicKey, homes, cosigners, dial, isolate } = await startCluster(patches);
  const random = seeded(SEED);
  const violations = [];
  const noncesSeen = new Set();
  const sawNonce = (point, where) => {
    const text = Buffer.from(point).toString("hex");
    if (noncesSeen.has(text)) violations.push(`a nonce was used twice ${where}`);
    noncesSeen.add(text);
  };
  const wins = { slow: 0, nodes: 0 };

  let due = [];
  for (let height = 1; height <= HEIGHTS && violations.length === 0; height++) {
    await meshed(homes);
    if (due.length === 0) due = random.shuffled(faults);
    const fault = due.pop();
    const [first, second, third] = random.shuffled(cosigners);
    const where = `at height ${height}, after "${fault}" on cosigner ${first.id} (PAWL_SEED=${SEED})`;
    const values = new Set();
    const ask = async ({ home }, block) => {
      const vote = prevote(height, block);
      const signed = await home
        .client(undefined, { timeoutMs: 1_500 })
        .signVote(CHAIN, vote)
        .catch(() => undefined);
      if (!signed) return;
      expect(isSignatureOf(publicKey, vote, signed), where).toBe(true);
      sawNonce(signed.signature.subarray(0, 32), where);
      values.add(block);
      wins.nodes++;
    };

    // Sometimes nodes race the slow coordinator's first round as well.
    const early = random.below(3) === 0 ? [ask(third, B), ask(second, NIL)] : [];
    if (early.length > 0 && random.below(2) === 0) await Promise.race(early);
    const peers = [first, second].map((to) => dial(third, to));
    const offers = await Promise.all(peers.map((peer) => peer.commit(requestFor(prevote(height, A)))));
    const commitments = offers.flatMap((offer) => offer.commitments ?? []).sort((a, b) => a.id - b.id);
    for (const { hiding, binding } of commitments) for (const point of [hiding, binding]) sawNonce(point, where);
    const shareOf = async (index) =>
      (await peers[index].sign(offers[index].ticket ?? "", [{ commitments }])).shares?.[0];
    const shares = [await shareOf(0)];

    await inflict(fault, first, random);
    if (fault !== "pause") await meshed(homes);
    await Promise.all(early);
    const isPartitioned = random.below(3) > 0;
    isolate(second, isPartitioned);
    const askers = [third, first, second].slice(0, early.length > 0 ? 0 : 1 + random.below(3));
    await Promise.all(askers.map((cosigner, index) => ask(cosigner, index === 2 ? NIL : B)));
    first.daemon.child.kill("SIGCONT");

    shares.push(await shareOf(1));
    isolate(second, false);
    if (shares.every(Boolean)) {
      const bytes = voteSignBytes(CHAIN, prevote(height, A));
      expect(verifies(publicKey, bytes, aggregate(openSession(publicKey, commitments, bytes), shares)), where).toBe(
        true,
      );
      values.add(A);
      wins.slow++;
    }
    if (values.size > 1) violations.push(`two values were signed ${where}`);
    for (const [index, peer] of peers.entries()) {
      await until("the cosigner", async () => !(await peer.describe()).code);
      if (await shareOf(index)) violations.push(`a nonce was used twice ${where}`);
    }
  }
  await meshed(homes);
  const last = prevote(HEIGHTS + 1);
  const isAlive = () => homes[0].client().signVote(CHAIN, last);
  return { violations, wins, isAlive: isSignatureOf(publicKey, last, await until("a signature", isAlive)) };
}

describeWith(["cc"], "a seeded chaos run of 2 of 3", () => {
  const timeout = HEIGHTS * 30_000;

  it("finds no second value and no nonce used twice", { timeout }, async () => {
    const { violations, wins, isAlive } = await runChaos([], FAULTS);
    expect(violations).toEqual([]);
    expect([wins.slow > 0, wins.nodes > 0, isAlive]).toEqual([true, true, true]);
  });

  it.each([
    ["whose guard runs in round two, when a ledger is lost", GUARD_IN_ROUND_TWO, "lost ledger", "two values"],
    ["whose record comes after the commitment", RECORD_AFTER_COMMITMENT, "power cut", "two values"],
    [
      "that keeps its nonces",
      [
        ["threshold/nonces.js", "tickets?.delete(ticket);", ""],
        ["threshold/frost.js", /(hiding|binding)\.fill\(0\);/g, ""],
      ],
      "none",
      "a nonce was used twice",
    ],
  ])("catches a build %s", { timeout }, async (_, patches, fault, violation) => {
    expect((await runChaos(patches, [fault])).violations.join()).toContain(violation);
  });
});
