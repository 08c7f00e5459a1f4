// Three signers on three members, asked for conflicting votes throughout, while things break.
// PAWL_SEED picks the faults and the requests. PAWL_LONG is 1 for a long run, or a number of rounds.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { A, B, CHAIN, History, isSignatureOf, NIL, precommit, prevote, proposal, time } from "../support/messages.js";
import { mutant } from "../support/mutant.js";
import { PAWL } from "../support/pawl.js";
import { until } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { describeWith } from "../support/tools.js";

const SEED = Number(process.env.PAWL_SEED ?? 1);
const LONG = Number(process.env.PAWL_LONG ?? 0);
const ROUNDS = LONG === 1 ? 70 : LONG || 7;

/** Gives whole numbers below its argument. */
function seeded(seed) {
  let state = BigInt(seed);
  return (below) => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 33n) % below;
  };
}

/** Deals every item once, in a random order, before it deals any again. */
function deck(items, random) {
  const left = [];
  return () => {
    if (left.length === 0) left.push(...items);
    return left.splice(random(left.length), 1)[0];
  };
}

async function startCluster(main = PAWL) {
  const etcd = await startEtcd({ size: 3, partitionable: true, electionMs: 500 });
  const homes = await homesOn(etcd.config, 3);
  const signers = await Promise.all(
    homes.map(async (home, index) => {
      const paths = await Promise.all([0, 1, 2].map((n) => startProxy(etcd.members[(index + n) % 3].port)));
      home.edit(({ store }) => Object.assign(store, { etcd: paths.map(({ port }) => `http://127.0.0.1:${port}`) }));
      return { home, paths, daemon: await home.start({ main }), signed: 0 };
    }),
  );
  return { etcd, signers };
}

/** Two clients a signer. Each asks for a value of its own choice, mostly at the first position not known to be used. */
function startClients(signers) {
  const { publicKey } = signers[0].home.key();
  const run = { history: new History(), released: new Map(), refusals: {}, frontier: 0, stopped: false };
  async function client(signer, number) {
    const random = seeded(SEED * 100 + number);
    const connection = signer.home.client();
    while (!run.stopped) {
      const index = Math.max(0, run.frontier - (random(4) === 0 ? random(5) : 0));
      const [kind, value] = [[proposal, prevote, precommit][index % 3], [A, B, NIL][random(index % 3 ? 3 : 2)]];
      const round = Math.floor(index / 3) % 2;
      const message = kind(1 + Math.floor(index / 6), value, { round, timestamp: time(random(1e9)) });
      try {
        const signed = await connection[kind === proposal ? "signProposal" : "signVote"](CHAIN, message);
        run.history.add(message, signed);
        run.released.set(Buffer.from(signed.signature).toString("base64"), [message, signed]);
        if (index >= run.frontier) signer.signed++;
        run.frontier = Math.max(run.frontier, index + 1);
      } catch ({ code }) {
        run.refusals[code] = (run.refusals[code] ?? 0) + 1;
        if (code === "conflict") run.frontier = Math.max(run.frontier, index + 1);
      }
      await sleep(random(30));
    }
  }
  const clients = [...signers, ...signers].map(client);
  onTestFinished(() => Object.assign(run, { stopped: true }));
  return Object.assign(run, {
    async stop() {
      run.stopped = true;
      await Promise.all(clients);
    },
    /** Waits until each of these signers has signed at several new positions. */
    async progress(what, among) {
      const goals = among.map(({ signed }) => signed + 5);
      await until(`signing ${what}`, () => among.every(({ signed }, index) => signed >= goals[index]));
    },
    /** The checker. */
    check() {
      expect(run.history.doubleSigns, "positions with two values").toEqual([]);
      for (const [message, signed] of run.released.values())
        expect(isSignatureOf(publicKey, message, signed)).toBe(true);
    },
  });
}

/** Each fault gives its mend. */
const memberFaults = {
  async killed(_, member) {
    await member.kill();
    return () => member.start();
  },
  frozen(_, member) {
    member.freeze();
    return () => member.thaw();
  },
  "cut off"(etcd, member) {
    etcd.isolate(member);
    return etcd.heal;
  },
};

const holding = (rule) => (signer) => {
  for (const path of signer.paths) path.hold(rule);
  return () => signer.paths.map((path) => path.heal());
};

const signerFaults = {
  async killed(signer) {
    await signer.daemon.stop("SIGKILL");
    return async () => Object.assign(signer, { daemon: await signer.home.start() });
  },
  frozen({ daemon }) {
    daemon.child.kill("SIGSTOP");
    return () => daemon.child.kill("SIGCONT");
  },
  "cut off": holding(() => true),
  deaf: holding((_, direction) => direction === "out"),
};

describeWith(["etcd", "etcdctl"], `a cluster under faults (seed ${SEED})`, () => {
  it("never releases two values at one position, and signs again after each", {
    timeout: 120_000 + ROUNDS * 30_000,
  }, async () => {
    const { etcd, signers } = await startCluster();
    const clients = startClients(signers);
    const random = seeded(SEED);
    const single = Object.keys(memberFaults).flatMap((name) => [
      ["leader", name],
      ["follower", name],
    ]);
    const nextMemberFault = deck([...single, ["majority", "killed"]], random);
    const nextSignerFault = deck(Object.keys(signerFaults), random);
    await clients.progress("at the start", signers);

    for (let round = 1; round <= ROUNDS; round++) {
      const [[role, memberFault], signerFault, signer] = [nextMemberFault(), nextSignerFault(), signers[random(3)]];
      const what = `in round ${round} (${role} ${memberFault}, a signer ${signerFault})`;
      const leader = await etcd.leader();
      const follower = etcd.members.filter((member) => member !== leader)[random(2)];
      const mends = [await signerFaults[signerFault](signer)];
      for (const member of { leader: [leader], follower: [follower], majority: [leader, follower] }[role]) {
        mends.unshift(await memberFaults[memberFault](etcd, member));
      }
      const others = signers.filter((other) => other !== signer);
      const refused = clients.refusals.unavailable ?? 0;
      if (role === "majority") await until(`refusals ${what}`, () => clients.refusals.unavailable > refused + 50);
      else await clients.progress(what, others);
      for (const mend of mends.slice(0, -1)) await mend();
      await clients.progress(`with every member back ${what}`, others);
      await mends.at(-1)();
      await clients.progress(`with the signer back ${what}`, signers);
    }
    await clients.stop();

    clients.check();
    expect(clients.refusals.conflict).toBeGreaterThan(ROUNDS);
    expect(clients.refusals.halted).toBeUndefined();
    const [{ home }] = signers;
    await home.ok("audit", "verify");
    const trail = (await home.ok("audit", "list", "--kind", "signed")).trim().split("\n");
    const recorded = new Set(trail.map((line) => JSON.parse(line).signature));
    expect([...clients.released.keys()].filter((signature) => !recorded.has(signature))).toEqual([]);
    if (LONG) console.log(`${clients.history.byPosition.size} positions signed; refusals:`, clients.refusals);
  });

  it("is caught double-signing once the transaction's condition is removed", async () => {
    const main = mutant(
      ["store/etcd/store.js", "[holds(state, expected)]", "[]"],
      // The witness would notice the first lost entry, and could halt the cluster before a second value is signed.
      ["ledger/witness.js", "if (!seen ||", "if (true ||"],
    );
    const clients = startClients((await startCluster(main)).signers);
    const blocksAt = (values) => new Set([...values].map((value) => value.split(",")[0]));
    await until("two blocks at one position", () =>
      [...clients.history.byPosition.values()].some((values) => blocksAt(values).size > 1),
    );
    await clients.stop();
    expect(clients.check).toThrow(/positions with two values/);
  });
});
