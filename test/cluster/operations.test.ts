// Running signers on one etcd, as an operator meets them.
import { expect, it } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { B, CHAIN, precommit, prevote } from "../support/messages.js";
import { outcomeOf } from "../support/pawl.js";
import { until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

async function twoSigners() {
  const etcd = await startEtcd({ electionMs: 100 });
  const signers = await Promise.all(
    (await homesOn(etcd.config, 2)).map(async (home) => {
      const signer = {
        home,
        daemon: await home.start(),
        /** The outcome, once the signer and etcd can be reached. */
        ask: (vote) =>
          until("an answer", async () => {
            const outcome = await outcomeOf(client.signVote(CHAIN, vote));
            return outcome !== "unavailable" && outcome;
          }),
      };
      const client = home.client();
      return signer;
    }),
  );
  return [etcd, ...signers];
}

describeWith(["etcd", "etcdctl"], "signers on one etcd", () => {
  it("halt on a restored snapshot, by the word of a signer that only watched and has restarted", async () => {
    const [etcd, one, two] = await twoSigners();
    await one.ask(prevote(5));
    const snapshot = await etcd.snapshot();
    await one.ask(precommit(9));
    expect((await two.home.json("status")).validators[0].state.height).toBe("9");
    await Promise.all([one.daemon.stop("SIGKILL"), two.daemon.stop("SIGKILL")]);
    await etcd.restore(snapshot);

    const daemon = await two.home.start();
    expect((await daemon.logged("halted; see docs/recovery.md")).reason).toMatch(/rolled back/);
    expect(await two.ask(precommit(9, B))).toBe("halted");
    await one.home.start();
    await one.home.ok("resume");
    for (const { ask } of [one, two]) expect(await ask(precommit(9, B))).toBe("stale");
    for (const { ask } of [one, two]) expect(await ask(prevote(10))).toBe("signed");
    await two.home.ok("audit", "verify");
  });

  it("halt on a snapshot restored under them, and on a wipe, also if the state is made afresh", async () => {
    const [etcd, one, two] = await twoSigners();
    const snapshot = await etcd.snapshot();
    await one.ask(precommit(9));
    await two.ask(prevote(10));
    await etcd.restore(snapshot);
    for (const { ask } of [one, two]) expect(await ask(prevote(11))).toBe("halted");

    await etcd.restore();
    expect(await one.ask(prevote(11))).toBe("halted");
    await two.daemon.stop();
    expect(await two.home.run("start")).toMatchObject({ code: 78, stderr: expect.stringMatching(/no sign state/) });
    expect(await two.home.run("state", "move", "--to", "etcd")).toMatchObject({ code: 78 });
    await two.home.ok("state", "init");
    await two.home.start();
    for (const { ask } of [one, two]) expect(await ask(prevote(10, B))).toBe("halted");
  });

  it("share what the state verbs do, with no restart", async () => {
    const [, one, two] = await twoSigners();
    await one.ask(prevote(5));
    expect(JSON.parse(await two.home.ok("state", "export"))).toMatchObject({ height: "5", step: 2 });
    expect(await two.home.run("state", "init")).toMatchObject({ code: 1 });
    await two.home.ok("state", "raise", "--height", "20");
    expect([await one.ask(prevote(20)), await one.ask(prevote(21))]).toEqual(["stale", "signed"]);
    expect(await two.home.json("doctor")).toContainEqual(
      expect.objectContaining({ check: "etcd compaction", level: "ok" }),
    );
  });

  it("run a verb to its end while the first member is frozen", async () => {
    const etcd = await startEtcd({ size: 3, tls: true, electionMs: 500 });
    const [home] = await homesOn(etcd.config);
    etcd.members[0].freeze();
    expect(await home.ok("state", "raise", "--height", "7")).toContain("The state is now");
  });
});
