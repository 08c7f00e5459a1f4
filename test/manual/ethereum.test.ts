// The commands of docs/ethereum.md, as they stand, with a real geth.
import { cpSync, mkdirSync, readdirSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { beforeAll, expect, it } from "vitest";
import { writeTree } from "../home/sources.js";
import { cliqueGenesis, ethereumHome, rpcClient } from "../support/geth.js";
import { BUILD_TIMEOUT_MS, gethBinary } from "../support/go.mjs";
import { Home } from "../support/pawl.js";
import { freePort, run, tempDir, until } from "../support/process.js";
import { block, fill, PASSPHRASE, section, shellOf } from "../support/steps.js";
import { describeWith } from "../support/tools.js";

const PAGE = "docs/ethereum.md";
/** What stands for the page's "...": a node with no peers, which listens for none. */
const ALONE =
  "--config geth.toml --datadir data --networkid 1337 --maxpeers 0 --nodiscover --nat none --authrpc.port 0 --cache 16";

describeWith(["go"], "the page on Ethereum", () => {
  beforeAll(() => gethBinary(), BUILD_TIMEOUT_MS);

  it("gives geth's account to Pawl, seals, and seals again after an outage, through a bridge", async () => {
    const dir = writeTree({ password: PASSPHRASE, "geth.toml": { Node: { P2P: { ListenAddr: "" } } } });
    const [home, far] = ["home", "far"].map((name) => new Home(join(dir, name)));
    const values = {
      "/run/pawl": join(dir, "run"),
      DATADIR: "data",
      "10.0.0.2:26659": `127.0.0.2:${await freePort()}`,
    };
    const [shell, farShell] = [home, far].map((one) => shellOf(one, values, { dir }));
    for (const { bin } of [shell, farShell]) symlinkSync(await gethBinary(), join(bin, "geth"));
    const [ADDRESS] = /0x\w{40}/.exec(await shell.ok("geth --datadir data account new --lightkdf --password password"));
    writeTree({ "genesis.json": cliqueGenesis([ADDRESS]) }, dir);
    await shell.ok("geth --datadir data init genesis.json");

    const setUp = section(PAGE, "Set it up");
    const init = `${block(PAGE, "ethereum home")} ${setUp.step(1).code("--key")}`;
    const keystore = { "UTC--...": readdirSync(join(dir, "data/keystore"))[0] };
    expect(await shell.ok(init, keystore)).toContain(ADDRESS);
    expect(home.config.validator).toEqual(parse(fill(setUp.toml(), values)).validator);
    mkdirSync(join(dir, "run"));
    const signer = await shell.serve(setUp.step(2).code("pawl start"));
    const geth = shell.begin(block(PAGE, "start geth"), { ADDRESS, "...": ALONE });
    const { call } = await until("geth to listen", () => rpcClient(join(dir, "data/geth.ipc")));
    const height = async () => Number(await call("eth_blockNumber"));
    const hash = await call("eth_sendTransaction", { from: ADDRESS, to: ADDRESS, value: "0x1" });
    expect(await until("a receipt", () => call("eth_getTransactionReceipt", hash))).toMatchObject({ status: "0x1" });
    await expect(call("eth_sign", ADDRESS, "0x00")).rejects.toThrow(section(PAGE, "What it signs").code("forbidden:"));

    await signer.stop();
    await until("a seal that fails", () => geth.stderr.includes("Block sealing failed"));
    const grpc = section(PAGE, "From another machine").code("--grpc");
    await farShell.ok(init.replace(/--listen \S+/, grpc), keystore);
    await farShell.serve("pawl start");
    for (const file of ["ca.crt", "client.crt", "client.key"]) cpSync(far.path("tls", file), join(dir, "tls", file));
    await shell.serve(block(PAGE, "bridge for geth"));
    const stuck = await height();
    await shell.ok(block(PAGE, "seal again"));
    await until("new blocks", async () => (await height()) > stuck + 1);

    const verified = await farShell.ok(section(PAGE, "The state and the trail").code("pawl audit verify"));
    expect(verified).toMatch(/[1-9]\d* signatures/);
  });
});

describeWith(["root", "unshare", "systemd-analyze"], "the page on Ethereum", () => {
  it("lets geth's group use the socket", async () => {
    const home = await ethereumHome();
    const folder = join(tempDir(), "pawl");
    // The users and the new file exist only in a mount namespace.
    const etc = writeTree({ passwd: "pawl:x:1234:1234::/:/bin/false\n", group: "geth:x:1235:\n" });
    mkdirSync(join(etc, "tmpfiles.d"));
    const mounts = readdirSync(etc).map((name) => `mount --bind ${etc}/${name} /etc/${name}`);
    const script = [...mounts, block(PAGE, "socket folder").replaceAll("/run/pawl", folder)].join("\n");
    expect(await run("unshare", ["-m", "bash", "-ec", script])).toMatchObject({ code: 0, stderr: "" });
    expect(statSync(folder)).toMatchObject({ uid: 1234, gid: 1235, mode: 0o42750 });

    home.edit((config) => Object.assign(config.validator[0], { listen: `unix://${folder}/geth.ipc` }));
    await home.start();
    expect(statSync(join(folder, "geth.ipc"))).toMatchObject({ gid: 1235, mode: 0o140660 });
  });
});
