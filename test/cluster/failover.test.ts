// What a node sees of each failure, through a bridge.
// With PAWL_LONG set (1, or a count) every fault is repeated, and the longest wait for a signature is printed.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { isSignatureOf, prevote } from "../support/messages.js";
import { startService } from "../support/pawl.js";
import { until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { describeWith } from "../support/tools.js";

const LONG = Number(process.env.PAWL_LONG ?? 0);
const ROUNDS = LONG === 1 ? 10 : LONG || 1;

describeWith(["etcd", "etcdctl"], "a bridge with two signers", () => {
  it("gets every vote signed while a signer or a member dies or freezes", { timeout: 120_000 * ROUNDS }, async () => {
    // The figures are for etcd's default timing, at which a rare split vote outlasts a signer's deadline.
    const etcd = await startEtcd({ size: 3, tls: true, electionMs: LONG ? 1_000 : 500 });
    const homes = await homesOn(etcd.config, 2);
    const daemons = await Promise.all(homes.map((home) => home.start()));
    const addresses = homes.map(({ config }) => config.grpc.listen);
    const node = await socketNode("unix");
    await startService(["bridge", "--node", node.url, "--signer", ...addresses, "--tls", homes[0].path("tls")]);
    const peer = await node.accept();

    let height = 0;
    const waits = {};
    /** Strikes with a request on its way, and times that one and the next few. */
    async function measure(name, fault) {
      let longest = 0;
      for (let count = 0; count < 5; count++) {
        const start = performance.now();
        const reply = peer.sign(prevote(++height));
        if (count === 0) fault();
        const signed = await reply;
        longest = Math.max(longest, performance.now() - start);
        expect(signed.description, name).toBeUndefined();
        expect(isSignatureOf(homes[0].key().publicKey, prevote(height), signed)).toBe(true);
      }
      waits[name] = [...(waits[name] ?? []), Math.round(longest)].sort((a, b) => a - b);
    }
    async function signerInUse() {
      await peer.sign(prevote(++height));
      const signs = (daemon) => daemon.logs("signed").some((line) => `${line.height}` === `${height}`);
      return daemons.indexOf(await until("the log", () => daemons.find(signs)));
    }

    for (let round = 0; round < ROUNDS; round++) {
      await signerInUse();
      await measure("no fault", () => {});
      const frozen = daemons[await signerInUse()];
      await measure("signer frozen", () => frozen.child.kill("SIGSTOP"));
      frozen.child.kill("SIGCONT");
      const killed = await signerInUse();
      await measure("signer killed", () => daemons[killed].child.kill("SIGKILL"));
      await daemons[killed].exited;
      daemons[killed] = await homes[killed].start();

      for (const [name, cause, mend] of [
        ["frozen", "freeze", "thaw"],
        ["killed", "kill", "start"],
      ]) {
        // The member in use is not known, so every follower has its turn.
        const leader = await etcd.leader();
        for (const member of [...etcd.members.filter((other) => other !== leader), leader]) {
          await measure(`${member === leader ? "leader" : "follower"} ${name}`, () => member[cause]());
          if (cause === "kill") await member.process.exited;
          member[mend]();
          await etcd.leader();
          // So that the signers have found it again before the next one goes, as the figures assume.
          if (LONG) await sleep(1_000);
        }
      }
    }
    if (LONG) for (const [name, all] of Object.entries(waits)) console.log(`${name}: ${all.join(" ")} ms`);
  });
});
