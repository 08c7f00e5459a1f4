import { chmodSync, existsSync, mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { ageServerCertificate } from "../support/certificates.js";
import { CHAIN, prevote } from "../support/messages.js";
import { Home, makeHome, PAWL } from "../support/pawl.js";
import { freePort, launch, tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

describe("status", () => {
  it("shows the running daemon, and the stored state without one", async () => {
    const node = await socketNode("unix");
    // Longer than a socket's path may be.
    const home = new Home(join(tempDir(), "deep".repeat(30)));
    await home.ok("init", "--chain", CHAIN, "--plaintext", "--node", node.url);
    const daemon = await home.start();
    expect(statSync(home.path("pawl.sock")).mode & 0o777).toBe(0o600);
    expect(await home.run("status")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("Problem: test-1: no node is connected"),
    });

    await (await node.accept()).sign(prevote(42));
    const { code, stdout } = await home.run("status");
    expect(code).toBe(0);
    for (const line of [
      /Key +main \(ed25519, plaintext\) [0-9A-F]{40}/,
      /Position +42\/0\/prevote/,
      /Last signature +[\d.]+ s ago/,
      /Latency +[\d.]+ ms/,
      /Node +unix:\S+ connected/,
    ]) {
      expect(stdout).toMatch(line);
    }
    const watcher = launch(process.execPath, [PAWL, "status", "--watch", "--json", "--home", home.dir]);
    await until("a first line", () => watcher.stdout.includes('"running":true'));
    await daemon.stop("SIGKILL");
    await until("a line without the daemon", () => watcher.stdout.includes('"running":false'));
    expect(await home.run("status")).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/not running.*42\/0\/prevote/s),
    });
  });
});

describe("doctor", () => {
  const about = (findings, check) => findings.filter((finding) => finding.check.startsWith(check));

  it("dials no node and signs nothing, with or without the daemon", async () => {
    const [tcp, unix] = [await socketNode(), await socketNode("unix")];
    const home = await makeHome({ nodes: [tcp.url, unix.url], grpc: true });
    const idle = await home.json("doctor");
    expect(idle.filter(({ level, check }) => level === "fail" && check !== "file system")).toEqual([]);
    expect(about(idle, "node ")).toMatchObject([{ level: "ok" }, { level: "ok" }]);
    expect(about(idle, "disk sync")[0].message).toMatch(/[\d.]+ ms/);
    expect([...tcp.peers, ...unix.peers]).toEqual([]);

    await home.start();
    await (await unix.accept()).ask({ $case: "pingRequest", value: {} });
    expect(about(await home.json("doctor"), "node ")).toMatchObject([
      { level: "fail" },
      { level: "ok", message: "connected" },
    ]);
    expect(unix.peers).toHaveLength(1);
    expect((await home.json("audit", "verify"))[0].entries).toBe(1);
  });

  it("gives each fault its fix", async () => {
    const home = await makeHome({
      nodes: [`tcp://127.0.0.1:${await freePort()}`],
      grpc: true,
      args: ["--rpc", `http://127.0.0.1:${await freePort()}`],
    });
    await ageServerCertificate(home, 3, { type: "dns", value: "elsewhere.example" });
    home.edit((config) => {
      config.validator[0].clients.push("nobody");
      config.validator.push({ chain_id: "new-1", key: "main" });
    });
    chmodSync(home.path("keys/identity.json"), 0o644);
    chmodSync(home.path("pawl.toml"), 0o666);
    const findings = await home.json("doctor");
    const faults = findings
      .filter(({ level }) => level !== "ok")
      .map(({ level, check, message, fix }) => `${level} ${check}: ${message} | ${fix}`);
    for (const fault of [
      /^fail file modes: .*identity.json \| Run: chmod 600 /,
      /^fail file modes: .*pawl.toml \| Run: chmod go-w /,
      /^warn server certificate: expires in 2 days \| Run: pawl cert issue server --renew$/,
      /^warn server name: .*not 127.0.0.1 \|.*--host 127.0.0.1$/,
      /^warn client nobody: .*pawl cert issue nobody$/,
      /^warn key main: .*not encrypted \| Run: pawl keys passwd main$/,
      /^fail state of new-1: .*no sign state.*pawl state init/,
      /^warn node tcp:.*nothing listens there \| Start the node/,
      /^fail nodes of new-1: /,
      /^fail rpc http:.*ECONNREFUSED.* \| Start the node/,
    ]) {
      expect(faults).toContainEqual(expect.stringMatching(fault));
    }
    expect((await home.run("doctor")).code).toBe(1);
    writeFileSync(home.path("pawl.toml"), "nonsense = 1");
    expect(await home.json("doctor")).toMatchObject([{ level: "fail", check: "config", fix: expect.any(String) }]);
  });

  it.runIf(existsSync("/dev/shm"))("fails a state that is kept in memory", async () => {
    const home = new Home(mkdtempSync("/dev/shm/pawl-"));
    onTestFinished(() => rmSync(home.dir, { recursive: true }));
    await home.ok("init", "--chain", CHAIN, "--plaintext");
    expect(about(await home.json("doctor"), "file system")).toMatchObject([
      { level: "fail", message: expect.stringContaining("tmpfs") },
    ]);
  });
});
