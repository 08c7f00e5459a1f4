// On etcd, a look-up far below the sign state walks the whole trail.
import { expect, it } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { CHAIN, precommit, prevote } from "../support/messages.js";
import { until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

describeWith(["etcd", "etcdctl"], "the chain watch on etcd", () => {
  it("does not read the trail for each old block of an RPC that is syncing, and counts none as missed", async () => {
    const etcd = await startEtcd({ electionMs: 100 });
    const reads = async () => {
      const metrics = await (await fetch(`${etcd.config.etcd[0]}/metrics`)).text();
      return Number(/^etcd_mvcc_range_total (\S+)/m.exec(metrics)[1]);
    };
    const [home] = await homesOn(etcd.config);
    await home.ok("state", "raise", "--height", "5000");
    const rpc = await fakeRpc(home.path("keys/main.json"));
    home.edit((config) => Object.assign(config.validator[0], { rpc: [rpc.url] }));
    await home.start();
    await home.client().signVote(CHAIN, prevote(5001));

    const before = await reads();
    for (let height = 21; height < 120; height += 2) rpc.put(precommit(height));
    await until("the old blocks to be read", () => rpc.answered.includes("/commit?height=21"));
    await rpc.polled();
    // There are 50 precommits and 50 absences. The first few are read side by side, and upkeep reads too.
    expect((await reads()) - before).toBeLessThan(45);
    const [{ state, watch }] = (await home.json("status")).validators;
    expect([state.standing, watch.state]).toEqual(["open", "unknown"]);
    expect(watch.recent.filter(({ height }) => height > 20)).toEqual([]);
  });
});
