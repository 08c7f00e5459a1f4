// etcd's health and size, as "pawl doctor" reports them.
import { expect, it } from "vitest";
import { pruneOnce } from "../../src/ledger/audit.js";
import { checkEtcd } from "../../src/ops/doctor/etcd.js";
import { startEtcd } from "../support/etcd.js";
import { prevote } from "../support/messages.js";
import { until } from "../support/process.js";
import { testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

/** The findings, as "level: message" by the rest of their name. */
async function doctor(store) {
  const findings = await checkEtcd(store);
  for (const { level, fix } of findings) expect(fix === undefined).toBe(level === "ok");
  return Object.fromEntries(findings.map(({ check, level, message }) => [check.slice(5), `${level}: ${message}`]));
}

async function compact(etcd) {
  const { header } = JSON.parse(await etcd.ctl("get", "pawl/format", "-w", "json"));
  await etcd.ctl("compact", "--physical", `${header.revision}`);
}

describeWith(["etcd", "etcdctl"], "the doctor's checks of etcd", () => {
  it("passes a sound cluster, then names a dead member and a lost quorum", async () => {
    const etcd = await startEtcd({ size: 3, tls: true, flags: [`--quota-backend-bytes=${2 ** 28}`] });
    const sound = await doctor(etcd.config);
    // Its verdict depends on the etcd that is installed.
    const { version, ...rest } = sound;
    expect(version).toMatch(/etcd 3\.\d+\.\d+ /);
    expect(Object.values(rest).map((finding) => finding.slice(0, 3))).toEqual(Array(8).fill("ok:"));
    expect(sound.size).toMatch(/of a quota of 256.0 MiB/);

    const leader = await etcd.leader();
    const [first, second] = etcd.members.filter((member) => member !== leader);
    await first.kill();
    expect(await doctor(etcd.config)).toMatchObject({
      [first.url]: expect.stringMatching(/^fail: cannot be reached/),
      cluster: "warn: one cluster; voting members: 3, in reach: 2",
    });
    await second.kill();
    await until(
      "no leader",
      async () => (await doctor(etcd.config)).leader === "fail: no member in reach has a leader",
    );
  });

  it("warns of a lone member, and fails a list that spans two clusters", async () => {
    const [one, two] = [await startEtcd({ electionMs: 100 }), await startEtcd({ electionMs: 100 })];
    expect((await doctor(one.config)).cluster).toMatch(/^warn: .*voting members: 1/);
    const both = { ...one.config, etcd: [...one.config.etcd, ...two.config.etcd] };
    expect((await doctor(both)).cluster).toMatch(/^fail: .*different clusters/);
  });

  it("sees etcd fill up without compaction, and stay small with it", async () => {
    const etcd = await startEtcd({ electionMs: 100, flags: [`--quota-backend-bytes=${12 << 20}`] });
    const store = await etcd.store();
    const signers = await Promise.all(Array.from({ length: 20 }, () => testSigner({ store })));
    let height = 0;
    /** Gives the first refusal, or nothing after `count` heights. */
    async function signFor(count) {
      for (const last = height + count; height < last; ) {
        const vote = prevote(++height);
        const refusal = (await Promise.all(signers.map(({ sign }) => sign(vote)))).find(({ code }) => code);
        if (refusal) return refusal;
        if (height % 20 === 0) await Promise.all(signers.map(({ ledger }) => pruneOnce(ledger, 10)));
      }
    }

    const refusal = await signFor(2_000);
    const untilFull = height;
    expect(refusal).toMatchObject({ code: "unavailable", reason: expect.stringMatching(/space exceeded.*Compact/) });
    expect(await doctor(etcd.config)).toMatchObject({
      alarms: expect.stringMatching(/^fail: NOSPACE/),
      size: expect.stringMatching(/^warn:/),
      compaction: expect.stringMatching(/^warn: none in \d+ revisions/),
    });

    await compact(etcd);
    await etcd.ctl("defrag");
    await etcd.ctl("alarm", "disarm");
    while (height < 2 * untilFull) {
      expect(await signFor(50)).toBeUndefined();
      await compact(etcd);
    }
    expect(await doctor(etcd.config)).toMatchObject({
      alarms: "ok: none",
      size: expect.stringMatching(/^ok:/),
      compaction: "ok: old revisions are being dropped",
    });
  });
});
