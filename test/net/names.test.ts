import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { homesOn, startEtcd } from "../support/etcd.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { prevote } from "../support/messages.js";
import { makeHome, outcomeOf, startService } from "../support/pawl.js";
import { preload } from "../support/preload.js";
import { tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { describeWith } from "../support/tools.js";

function nameServer() {
  const gate = join(tempDir(), "gate");
  const env = { ...process.env, LD_PRELOAD: preload(new URL("slow-names.c", import.meta.url)), NAMES_GATE: gate };
  return { env, answer: () => writeFileSync(gate, ""), fallSilent: () => rmSync(gate) };
}

const named = (address: string, name: string) => address.replace("127.0.0.1", name);
const blamed = (service, text: string) => until(`"${text}" in the log`, () => service.stderr.includes(text));
const DEAD = [1, 2, 3, 4, 5].map((number) => `dead${number}.test`);

describeWith(["cc"], "slow names", () => {
  it("of nodes hold up no other node, nor a stop, and the last address serves meanwhile", async () => {
    const [names, quick, slow] = [nameServer(), await socketNode(), await socketNode()];
    const unreachable = [...DEAD, "missing.test"].map((name) => named(quick.url, name));
    const home = await makeHome({
      nodes: [...unreachable, named(slow.url, "slow.test"), named(quick.url, "quick.test")],
    });
    const daemon = await home.start({ env: names.env });
    expect((await (await quick.accept()).sign(prevote(1))).signature).toHaveLength(64);
    await blamed(daemon, "the look-up of the name slow.test has had no answer yet");
    await blamed(daemon, "the look-up of the name missing.test failed (ENOTFOUND)");
    names.answer();
    const first = await slow.accept();
    names.fallSilent();
    first.socket.destroy();
    expect((await (await slow.accept()).sign(prevote(2))).signature).toHaveLength(64);
    expect(await daemon.stop()).toBe(0);
  });

  it("of RPCs do not keep the watch from the one that resolves", async () => {
    const [names, home] = [nameServer(), await makeHome()];
    const { url } = await fakeRpc(home.path("keys/main.json"));
    const rpc = [...DEAD, "missing.test", "slow.test"].map((name) => named(url, name));
    home.edit((config) => Object.assign(config.validator[0], { rpc }));
    const daemon = await home.start({ env: names.env });
    await blamed(daemon, "the look-up of the name missing.test failed");
    names.answer();
    expect((await daemon.logged("watching the chain")).rpc).toBe(rpc.at(-1));
    expect(await daemon.stop()).toBe(0);
  });

  it("of signers do not keep a bridge from the one that resolves", async () => {
    const [names, node] = [nameServer(), await socketNode("unix")];
    const home = await makeHome();
    await home.ok("cert", "issue", "server", "--renew", "--host", "slow.test");
    await home.start();
    const signers = [...DEAD, "slow.test"].flatMap((name) => ["--signer", named(home.config.grpc.listen, name)]);
    const args = ["bridge", "--node", node.url, ...signers, "--tls", home.path("tls")];
    const bridge = await startService(args, { env: names.env });
    const signing = (await node.accept()).sign(prevote(1)).catch(() => {});
    await blamed(bridge, "the look-up of the name slow.test has had no answer yet");
    names.answer();
    const vote = (await signing) ?? (await (await node.accept()).sign(prevote(1)));
    expect(vote.signature).toHaveLength(64);
  });
});

describeWith(["cc", "etcd", "etcdctl"], "a slow name of etcd", () => {
  it("delays the start, and does not fail it", async () => {
    const [names, { config }] = [nameServer(), await startEtcd({ electionMs: 200 })];
    const [home] = await homesOn(config);
    home.edit(({ store }) => {
      store.etcd = [named(config.etcd[0], "localhost")];
    });
    // The fault to put in is a look-up that outlasts the deadline of a call to etcd.
    setTimeout(names.answer, 5_000);
    await home.start({ env: names.env });
    expect(await outcomeOf(home.client().signVote(home.config.validator[0].chain_id, prevote(1)))).toBe("signed");
  });
});
