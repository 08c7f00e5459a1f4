import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { CHAIN, prevote } from "../support/messages.js";
import { Home, makeHome, outcomeOf, PAWL, pawl } from "../support/pawl.js";
import { freePort, launch, run, tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { describeWith } from "../support/tools.js";
import { notifySocket, settings, unitFile } from "./units.js";

describeWith(["systemd-analyze"], "the units", () => {
  it.each([
    ["pawl.service", ""],
    ["pawl.service", "usb-hsm.conf"],
    ["pawl-bridge.service", ""],
  ])("%s %s verifies cleanly, with an exposure of 1.5 at most", async (name, dropIn) => {
    const unit = join(tempDir(), name);
    cpSync(unitFile(name), unit);
    if (dropIn) cpSync(unitFile(dropIn), join(`${unit}.d`, dropIn));
    const verified = await run("systemd-analyze", ["verify", "--recursive-errors=no", unit]);
    expect(verified).toEqual({ code: 0, stdout: "", stderr: "" });

    const env = { ...process.env, LC_ALL: "C.UTF-8" };
    const { stdout } = await run("systemd-analyze", ["security", "--offline=true", unit], { env });
    expect(Number(/exposure level for \S+ ([\d.]+)/.exec(stdout)[1]), stdout).toBeLessThanOrEqual(1.5);
    expect(/^✗ PrivateDevices=/m.test(stdout), "the drop-in opens /dev").toBe(dropIn !== "");
  });
});

/** Runs a line of the unit, with its variables expanded by systemd's rules and "pawl" as built here. */
function execute(unit: string, key: string, env, paths = {}) {
  const [line] = settings(unit, key);
  const [command, ...args] = line
    .replace("/usr/bin/env pawl", "NODE PAWL")
    .match(/'[^']*'|\S+/g)
    .flatMap((word) => {
      const [, whole, split] = /^\$(?:\{(\w+)\}|(\w+))$/.exec(word) ?? [];
      if (split) return env[split].split(" ").filter(Boolean);
      return whole ? env[whole] : ({ NODE: process.execPath, PAWL, ...paths }[word] ?? word.replaceAll("'", ""));
    });
  return launch(command, args, { env, stdio: ["ignore", "pipe", "pipe"] });
}

const stopsForGood = (unit: string) => settings(unit, "RestartPreventExitStatus")[0].split(" ").map(Number);

describeWith(["systemd-notify", "python3"], "under systemd's protocol", () => {
  async function expectLifeCycle(unit, service, systemd, env = {}, reloadCode = 0) {
    const MAINPID = `${service.child.pid}`;
    const before = process.hrtime.bigint() / 1000n;
    expect(await execute(unit, "ExecReload", { ...env, MAINPID }).exited).toBe(reloadCode);
    await systemd.heard("READY=1", 2);
    await until("the reload in the log", () => service.stderr.includes("reload"));
    service.child.kill("SIGTERM");
    expect(await service.exited).toBe(0);
    await systemd.heard("STOPPING=1");
    const states = systemd.states();
    expect(states).toEqual(["READY=1", expect.stringMatching(/^RELOADING=1\n/), "READY=1", "STOPPING=1"]);
    expect(BigInt(states[1].split("MONOTONIC_USEC=")[1])).toBeGreaterThan(before);
  }

  it("the signer takes its passphrase from a credential, and can sign once it says that it is ready", async () => {
    const [home, credentials] = [new Home(tempDir()), tempDir()];
    const init = ["init", "--home", home.dir, "--chain", CHAIN, "--grpc", `127.0.0.1:${await freePort()}`];
    expect((await pawl(init, { input: "open sesame\n" })).code).toBe(0);
    const systemd = await notifySocket();
    const env = { ...systemd.env, PAWL_HOME: home.dir, CREDENTIALS_DIRECTORY: credentials };

    const locked = execute("pawl.service", "ExecStart", env);
    expect(stopsForGood("pawl.service")).toContain(await locked.exited);
    expect(locked.stderr).toContain('credential named "passphrase"');
    expect(settings("pawl.service", "LoadCredential").map((one) => one.split(":")[0])).toEqual(["passphrase", "pin"]);

    writeFileSync(join(credentials, "passphrase"), "open sesame", { mode: 0o440 });
    const signer = execute("pawl.service", "ExecStart", env);
    await systemd.heard("READY=1");
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
    expect(systemd.count("WATCHDOG=1")).toBe(0);
    await expectLifeCycle("pawl.service", signer, systemd, env);
  });

  it("the signer starts with no credential, feeds the watchdog, and is ready again after a refused reload", async () => {
    const home = await makeHome();
    const systemd = await notifySocket({ abstract: true });
    const env = { ...systemd.env, PAWL_HOME: home.dir, CREDENTIALS_DIRECTORY: tempDir(), WATCHDOG_USEC: "600000" };
    const signer = execute("pawl.service", "ExecStart", env);
    await systemd.heard("WATCHDOG=1", 3);
    writeFileSync(home.path("pawl.toml"), "[broken");
    await expectLifeCycle("pawl.service", signer, systemd, env, 78);
    expect(signer.stderr).toContain("reload refused");
  });

  it("the signer goes on when systemd cannot be told", async () => {
    const home = await makeHome();
    const signer = await home.start({ env: { ...process.env, NOTIFY_SOCKET: join(tempDir(), "absent") } });
    await signer.logged("cannot notify systemd");
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
  });

  it("the bridge runs from its environment file", async () => {
    const [home, node, systemd] = [await makeHome(), await socketNode("unix"), await notifySocket()];
    await home.start();
    const given = { BRIDGE_NODE: node.url, BRIDGE_SIGNERS: `${home.config.grpc.listen} 127.0.0.1:${await freePort()}` };
    for (const name of Object.keys(given)) expect(settings("bridge.env", name)).toHaveLength(1);
    const env = { ...systemd.env, ...given, BRIDGE_OPTIONS: JSON.parse(settings("bridge.env", "BRIDGE_OPTIONS")[0]) };
    const start = (change = {}, tls = home.path("tls")) =>
      execute("pawl-bridge.service", "ExecStart", { ...env, ...change }, { "/etc/pawl-bridge/tls": tls });

    expect(stopsForGood("pawl-bridge.service")).toContain(await start({ BRIDGE_SIGNERS: "" }).exited);
    expect(stopsForGood("pawl-bridge.service")).toContain(await start({}, tempDir()).exited);
    const bridge = start();
    await systemd.heard("READY=1");
    expect((await (await node.accept()).sign(prevote(1))).signature).toHaveLength(64);
    await expectLifeCycle("pawl-bridge.service", bridge, systemd);
  });
});
