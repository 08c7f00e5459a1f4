// The commands of docs/high-availability.md, as they stand, on three real members.
import { appendFileSync, cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { copyHome } from "../support/etcd.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { A, B, CHAIN, prevote } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { block, fill, section, shellOf } from "../support/steps.js";
import { describeWith } from "../support/tools.js";

const PAGE = "docs/high-availability.md";
/** Members call each other from 127.0.0.1, and etcd wants that address in their certificate. */
const IPS = { a: "127.0.0.1", b: "127.0.0.6", c: "127.0.0.7" };

const sign = (home, height, value = A) => outcomeOf(home.client().signVote(CHAIN, prevote(height, value)));
const signs = (home, height) => until(`a signature at ${height}`, async () => (await sign(home, height)) === "signed");

/** Steps 1 and 2 of the set-up. */
async function etcdOfThePage(home) {
  const dir = tempDir();
  const ports = { ":2379": `:${await freePort()}`, ":2380": `:${await freePort()}` };
  const values = { "10.0.0.5": IPS.a, "10.0.0.6": IPS.b, "10.0.0.7": IPS.c, ...ports };
  const admin = shellOf(home, values, { dir });
  await admin.ok(block(PAGE, "etcd certificates"));
  const running = {};
  const start = (name, flags = "") => {
    // A small quota, so that the test can fill it.
    const env = { NAME: name, IP: IPS[name], ETCD_QUOTA_BACKEND_BYTES: `${4 << 20}` };
    const machine = shellOf(home, { ...values, "/var/lib/etcd/pawl": join(dir, name) }, { dir, env });
    running[name] = machine.begin(`${block(PAGE, "etcd member")} ${flags}`);
  };
  const ctl = (commands, more = {}) => admin.ok(`${block(PAGE, "reach etcd")}\n${commands}`, more);
  const healthy = () => until("every member", () => ctl("etcdctl endpoint health").then(() => true));
  const startAll = () => {
    for (const name of Object.keys(IPS)) start(name);
    return healthy();
  };
  const wipe = async (name) => {
    await running[name].stop("SIGKILL");
    rmSync(join(dir, name), { recursive: true });
  };
  await startAll();
  return { dir, values, ctl, healthy, start, startAll, wipe };
}

const rowsOf = (table) =>
  table
    .trim()
    .split("\n")
    .map((row) => row.split(", "));

describeWith(["etcd", "etcdctl"], "the page on high availability", () => {
  it("sets up two signers and a bridge, mends each failure of etcd, and moves the state back", async () => {
    const first = await makeHome({ grpc: false, args: ["--grpc", `127.0.0.2:${await freePort()}`] });
    const onFirst = shellOf(first);
    const rpc = await fakeRpc(first.path("keys/main.json"));
    let daemon = await first.start();
    expect(await sign(first, 1)).toBe("signed");
    const etcd = await etcdOfThePage(first);

    const firstSigner = section(PAGE, "3. The first signer");
    for (const file of ["ca.crt", "signer.crt", "signer.key"]) cpSync(join(etcd.dir, file), first.path("etcd", file));
    appendFileSync(first.path("pawl.toml"), `\n${fill(firstSigner.toml(), etcd.values)}`);
    await onFirst.ok(firstSigner.code("pawl state move"));
    expect(await sign(first, 2)).toBe("halted");
    await daemon.stop();
    daemon = await first.start();
    expect(await onFirst.ok(firstSigner.code("pawl doctor"))).toContain("voting members: 3, in reach: 3");
    expect(await sign(first, 1, B)).toBe("conflict");

    const second = await copyHome(first);
    const onSecond = shellOf(second);
    second.edit(({ grpc }) => Object.assign(grpc, { listen: grpc.listen.replace("127.0.0.1", "127.0.0.3") }));
    await onSecond.ok(section(PAGE, "4. Further signers").code("pawl cert issue"), { ADDRESS: "127.0.0.3" });
    const other = await second.start();

    const node = await socketNode("unix");
    const bridge = await shellOf(first, {}, { dir: first.dir }).serve(block(PAGE, "bridge to signers"), {
      "unix:///home/node/pawl.sock": node.url,
      "10.0.0.2:26659": first.config.grpc.listen,
      "10.0.0.3:26659": second.config.grpc.listen,
    });
    const peer = await node.accept();
    expect(await peer.sign(prevote(2))).toHaveProperty("signature");
    await daemon.stop("SIGKILL");
    expect(await peer.sign(prevote(2, B))).toMatchObject({ refused: "conflict" });
    expect(await peer.sign(prevote(3))).toHaveProperty("signature");
    await bridge.stop();

    const upgrade = section(PAGE, "Upgrades with no downtime").row("etcd");
    const members = async () => rowsOf(await etcd.ctl(upgrade.code("etcdctl endpoint status")));
    const leads = (member) => member[4] === "true";
    const [, follower] = (await members()).find((member) => !leads(member));
    await etcd.ctl(upgrade.code("etcdctl move-leader"), { ID: follower });
    expect((await members()).find(leads)[1]).toBe(follower);

    const failures = section(PAGE, "What each failure costs");
    const lost = failures.row("One member has lost its data");
    const [ID, , NAME] = rowsOf(await etcd.ctl(lost.code("etcdctl member list"))).find(([id]) => id !== follower);
    await etcd.wipe(NAME);
    await signs(second, 4);
    // etcd changes its members only once the others have been in touch for five seconds.
    for (const command of ["etcdctl member remove", "etcdctl member add"].map(lost.code)) {
      await until(command, () => etcd.ctl(command, { ID, NAME, IP: IPS[NAME] }));
    }
    etcd.start(NAME, lost.code("--initial-cluster-state"));
    await etcd.healthy();

    writeFileSync(join(etcd.dir, "ballast"), "x".repeat(1 << 20));
    await expect(etcd.ctl("for n in $(seq 50); do etcdctl put ballast <ballast; done")).rejects.toThrow(
      "space exceeded",
    );
    expect(await sign(second, 5)).toBe("unavailable");
    const free = block(PAGE, "free etcd");
    const [{ Status }] = JSON.parse(await etcd.ctl(/"(etcdctl .*)"/.exec(free)[1]));
    await etcd.ctl(free, { REVISION: Status.header.revision });
    await signs(second, 5);

    for (const name of Object.keys(IPS)) await etcd.wipe(name);
    await etcd.startAll();
    await until("a halt", async () => (await sign(second, 6)) === "halted");
    await other.stop();
    expect(await second.run("start")).toMatchObject({ code: 78 });
    second.edit((config) => Object.assign(config.validator[0], { rpc: [rpc.url] }));
    await onSecond.ok(failures.row("etcd was wiped").code("pawl state init"));
    [daemon] = await Promise.all([first.start(), second.start()]);
    expect([await sign(first, rpc.tip + 1), await sign(first, rpc.tip + 2)]).toEqual(["stale", "signed"]);

    // The page asks for this after a restore even if nothing is halted.
    rpc.tip = 30;
    await onSecond.ok(failures.row("etcd was restored").code("pawl resume"));
    expect([await sign(first, 31), await sign(first, 32)]).toEqual(["stale", "signed"]);

    const moving = section(PAGE, "Moving the state");
    await onFirst.ok(moving.code("pawl state move").replace("--to etcd", moving.code("--to sqlite")));
    const { store } = first.config;
    first.edit((config) => delete config.store);
    await daemon.stop();
    daemon = await first.start();
    expect([await sign(first, 32, B), await sign(first, 33)]).toEqual(["conflict", "signed"]);
    expect(await sign(second, 34)).toBe("halted");

    // The home that took the state is gone for good.
    await daemon.stop();
    second.edit((config) => Object.assign(config, { store: { ...store, prefix: "afresh" } }));
    const afresh = section(PAGE, "When a move cannot finish");
    const init = afresh.code("pawl state init");
    expect(await onSecond.attempt(init, { H: 40 })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("prefix"),
    });
    await onSecond.ok(`${init} ${afresh.code("--force")}`, { H: 40 });
    expect(await second.ok("state", "show")).toContain("end of height 40");
  });
});
