// What only the etcd store has: members that fail, TLS, prefixes and a layout.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { makeCertificates, startEtcd } from "../support/etcd.js";
import { A, B, CHAIN, isSignatureOf, prevote, time } from "../support/messages.js";
import { until } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { auditOf, ledgerOn, testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const lone = (options = {}) => startEtcd({ electionMs: 100, ...options });
const urlOf = ({ port }, scheme = "http") => `${scheme}://127.0.0.1:${port}`;
const kindsIn = async (ledger) => (await ledger.trail.entries("", 100)).map(({ kind }) => kind);
const untilReadable = (ledger) => until("the store", () => ledger.trail.read());

describeWith(["etcd", "etcdctl"], "the etcd store", () => {
  it("leaves a member that is dead, frozen or cut off, within the request", async () => {
    const etcd = await startEtcd({ size: 3, partitionable: true, electionMs: 500 });
    const faults = [
      [(member) => member.kill(), (member) => member.start()],
      [(member) => member.freeze(), (member) => member.thaw()],
      [etcd.isolate, etcd.heal],
    ];
    for (const [cause, mend] of faults) {
      for (const isLeader of [false, true]) {
        const leader = await etcd.leader();
        const victim = etcd.members.find((member) => (member === leader) === isLeader);
        const proxies = await Promise.all(etcd.members.map(({ port }) => startProxy(port)));
        // Only the victim answers at first, which makes it the member in use.
        for (const [index, proxy] of proxies.entries()) if (etcd.members[index] !== victim) proxy.hold();
        const { outcome, ledger } = await testSigner({
          store: await etcd.store({ etcd: proxies.map((p) => urlOf(p)) }),
        });
        for (const proxy of proxies) proxy.heal();
        await cause(victim);
        expect([await outcome(prevote(1)), await outcome(prevote(1, B))]).toEqual(["signed", "conflict"]);
        expect(await kindsIn(ledger)).toEqual(["init", "signed", "conflict"]);
        mend(victim);
      }
    }
  });

  it("refuses a whole queue of requests, repeats too, without a quorum, and then resumes", async () => {
    const etcd = await startEtcd({ size: 3, electionMs: 500 });
    const { sign, outcome, ledger } = await testSigner({ store: await etcd.store() });
    await sign(prevote(1));
    const leader = await etcd.leader();
    const followers = etcd.members.filter((member) => member !== leader);
    for (const member of followers) await member.kill();
    // At one deadline each, these would outlast the test.
    const refusals = await Promise.all(Array.from({ length: 200 }, (_, index) => sign(prevote(index + 1))));
    expect(new Set(refusals.map(({ code }) => code))).toEqual(new Set(["unavailable"]));
    expect(refusals.at(-1).reason).toMatch(/no quorum.*ECONNREFUSED.*pawl doctor/);
    followers[0].start();
    await untilReadable(ledger);
    expect([await outcome(prevote(1)), await outcome(prevote(2))]).toEqual(["repeated", "signed"]);
  });

  it("reads a commit back when its reply is lost, and releases nothing until it has", async () => {
    const etcd = await lone();
    const proxies = [await startProxy(etcd.members[0].port), await startProxy(etcd.members[0].port)];
    const deafen = (proxy) => proxy.hold((_, direction) => direction === "out");
    proxies[1].hold();
    const { sign, outcome, ledger, publicKey } = await testSigner({
      store: await etcd.store({ etcd: proxies.map((proxy) => urlOf(proxy)) }),
    });
    const direct = ledgerOn(await etcd.store(), ledger.trail.id);
    proxies[1].heal();
    deafen(proxies[0]);
    expect(await outcome(prevote(1))).toBe("signed");

    deafen(proxies[1]);
    expect(await outcome(prevote(2))).toBe("unavailable");
    expect((await direct.trail.read()).position[0]).toBe(2n);
    expect(await outcome(prevote(2))).toBe("unavailable");
    proxies[0].heal();
    await untilReadable(ledger);
    const repeat = await sign(prevote(2, A, { timestamp: time(7) }));
    expect(repeat).toMatchObject({ kind: "repeated", timestamp: time(1) });
    expect(isSignatureOf(publicKey, prevote(2), repeat)).toBe(true);
    expect(await kindsIn(direct)).toEqual(["init", "signed", "signed"]);
  });

  it("is not changed by a write that arrives after a sibling has signed something else", async () => {
    const etcd = await lone();
    const proxy = await startProxy(etcd.members[0].port);
    const slow = await testSigner({ store: await etcd.store({ etcd: [urlOf(proxy)] }) });
    const sibling = await testSigner({ store: await etcd.store(), key: slow.key });
    proxy.hold();
    const late = slow.outcome(prevote(1, A));
    await until("the signature", () => slow.key.calls === 1);
    expect(await sibling.outcome(prevote(1, B))).toBe("signed");
    proxy.heal();
    expect(await late).toBe("conflict");
    expect(await sibling.outcome(prevote(1, B))).toBe("repeated");
  });

  it("gives up a handshake that hangs, and finds the member again", async () => {
    const etcd = await lone({ tls: true });
    const proxy = await startProxy(etcd.members[0].port);
    const { outcome, ledger } = await testSigner({ store: await etcd.store({ etcd: [urlOf(proxy, "https")] }) });
    const [first] = proxy.links;
    proxy.hold();
    first.destroy();
    const stuck = await until("a new connection", () => [...proxy.links].find((link) => link !== first && link.head));
    proxy.hold((link) => link === stuck);
    await untilReadable(ledger);
    expect(await outcome(prevote(1))).toBe("signed");
    await until("the stuck connection to close", () => !stuck.open);
  });

  it("needs mutual TLS to hold both ways", async () => {
    const etcd = await lone({ tls: true });
    const { ca, cert, key } = (await makeCertificates()).client;
    const wrong = [{ cert, key }, { ca }, { etcd: [urlOf(etcd.members[0])] }];
    const errors = await Promise.all(wrong.map((config) => etcd.store(config).catch((error) => error)));
    for (const error of errors)
      expect(error).toMatchObject({ exitCode: 1, hint: expect.stringMatching(/certificates/) });
    expect(errors[1].message).toMatch(/certificate/);
    expect(await etcd.ctl("get", "--prefix", "")).toBe("");
    await expect(etcd.store({ key })).rejects.toMatchObject({ exitCode: 78 });
    expect(await (await testSigner({ store: await etcd.store() })).outcome(prevote(1))).toBe("signed");
  });

  it("works as an etcd user that has only its prefix, and says so under another", async () => {
    const etcd = await lone({ tls: true });
    for (const command of [
      "user add root --no-password",
      "user grant-role root root",
      "user add signer --no-password",
      "role add pawl",
      "role grant-permission pawl --prefix readwrite pawl/",
      "user grant-role signer pawl",
      "auth enable",
    ]) {
      await etcd.ctl(...command.split(" "));
    }
    const { outcome, ledger, store } = await testSigner({ store: await etcd.store() });
    expect([await outcome(prevote(1)), await outcome(prevote(1))]).toEqual(["signed", "repeated"]);
    await store.prune(ledger.trail.id, ledger.cached.key);
    expect(await kindsIn(ledger)).toEqual(["signed"]);
    await expect(etcd.store({ prefix: "other" })).rejects.toThrow(/permission denied/);
  });

  it("has one fingerprint for one cluster and prefix, by whichever member it is reached", async () => {
    const etcd = await startEtcd({ size: 3, electionMs: 500 });
    const stores = await Promise.all(etcd.members.map(({ url }) => etcd.store({ etcd: [url] })));
    expect(new Set(stores.map(({ fingerprint }) => fingerprint)).size).toBe(1);
    const { ledger } = await testSigner({ store: stores[0] });
    const other = await etcd.store({ prefix: "pawl/state" });
    expect(other.fingerprint).not.toBe(stores[0].fingerprint);
    expect(await other.read(ledger.trail.id)).toBeUndefined();
    // The same settings give the same cluster ID.
    await etcd.restore();
    expect((await etcd.store()).fingerprint).not.toBe(stores[0].fingerprint);
    await expect(ledger.trail.read()).rejects.toThrow(/no longer the store that this process opened/);
  });

  it("never fails over to another cluster, even one with a copy of the state", async () => {
    const [ours, clone] = [await lone(), await lone()];
    const { key } = await testSigner({ store: await ours.store() });
    await clone.restore(await ours.snapshot());
    clone.members[0].freeze();
    const store = await ours.store({ etcd: [...ours.config.etcd, ...clone.config.etcd] });
    const { sign } = await testSigner({ store, key });
    clone.members[0].thaw();
    await ours.members[0].kill();
    expect(await sign(prevote(1))).toMatchObject({ code: "halted", reason: expect.stringMatching(/one cluster/) });
  });

  it("creates nothing unless told to, and refuses a newer layout or foreign data, also while running", async () => {
    const etcd = await lone();
    await expect(etcd.store({}, { create: false })).rejects.toMatchObject({ exitCode: 78 });
    expect(await etcd.ctl("get", "--prefix", "")).toBe("");
    const { sign } = await testSigner({ store: await etcd.store() });
    for (const [format, message] of [
      ['{"version":2,"store":"x"}', /has layout version 2/],
      ["something else", /not Pawl's sign state/],
    ]) {
      await etcd.ctl("put", "pawl/format", format);
      const before = await etcd.ctl("get", "--prefix", "");
      await expect(etcd.store()).rejects.toMatchObject({ exitCode: 78, message: expect.stringMatching(message) });
      expect((await sign(prevote(1))).reason).toMatch(message);
      expect(await etcd.ctl("get", "--prefix", "")).toBe(before);
    }
  });

  it("opens records of layout version 1 whole", async () => {
    const etcd = await lone();
    const { id, publicKey, records } = JSON.parse(readFileSync(new URL("../fixtures/etcd-v1.json", import.meta.url)));
    for (const [key, value] of Object.entries(records)) await etcd.ctl("put", key, value);
    const ledger = ledgerOn(await etcd.store({}, { create: false }), id);
    expect(await ledger.open()).toMatchObject({ seq: 10, position: [31n, 0n, 2n] });
    expect((await kindsIn(ledger)).join(" ")).toBe(
      "move-in signed conflict halt resume raise move-out move-out move-in signed",
    );
    const key = { algorithm: "ed25519", bytes: Buffer.from(publicKey, "base64") };
    expect(await auditOf(ledger.trail, key, CHAIN)).toMatchObject({ entries: 10, signatures: 4, fault: undefined });
  });
});
