// The units' filters, held against what the real programs and their children do.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { CHAIN, prevote } from "../support/messages.js";
import { makeHome, outcomeOf, startService } from "../support/pawl.js";
import { freePort, tempDir } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { emptyToken } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { meshed, split } from "../threshold/cluster.js";
import { notifySocket, settings } from "./units.js";

/** Node.js and the C library try these and do without them. Here they fail, as they do under the unit. */
const OPTIONAL_CALLS = ["io_uring_setup"];
/** The C library's name lookup asks for the machine's addresses over netlink, and goes on if it cannot. */
const OPTIONAL_FAMILIES = ["AF_NETLINK"];

function expand(names: string[]): string[] {
  return names.flatMap((name) => {
    if (!name.startsWith("@")) return [name];
    const text = execFileSync("systemd-analyze", ["syscall-filter", name], { encoding: "utf8" });
    return expand(text.match(/(?<=^ +)[@\w-]+$/gm));
  });
}

function allowedCalls(unit: string) {
  // systemd adds @default to every list of allowed calls.
  const allowed = new Set(expand(["@default"]));
  for (const line of settings(unit, "SystemCallFilter")) {
    for (const call of expand(line.replace("~", "").split(" "))) allowed[line[0] === "~" ? "delete" : "add"](call);
  }
  return allowed;
}

/** Starts a verb under strace. `finish` reloads and stops it, then checks the trace against the unit. */
async function traced(unit: string, args: string[]) {
  const [file, systemd] = [join(tempDir(), "trace"), await notifySocket()];
  const error = settings(unit, "SystemCallErrorNumber");
  const strace = ["strace", "-f", "-s0", "-o", file, `--inject=${OPTIONAL_CALLS}:error=${error}`];
  // Pawl and SQLite change their files' owner when they run as root, which no unit does.
  if (process.geteuid() === 0) strace.push("--inject=getuid,geteuid:retval=65534");
  const service = await startService(args, {
    under: ["prlimit", "--core=0", ...strace],
    env: { ...systemd.env, WATCHDOG_USEC: "3000000" },
  });
  const pid = Number.parseInt(readFileSync(file, "utf8"), 10);
  return async function finish() {
    process.kill(pid, "SIGHUP");
    await service.logged("reloaded");
    await systemd.heard("WATCHDOG=1");
    process.kill(pid, "SIGTERM");
    expect(await service.exited).toBe(0);

    const trace = readFileSync(file, "utf8");
    const used = new Set(trace.match(/(?<=^\d+ +)\w+(?=\()/gm));
    const allowed = allowedCalls(unit);
    expect([...used].filter((call) => !allowed.has(call) && !OPTIONAL_CALLS.includes(call))).toEqual([]);
    const families = new Set(trace.match(/(?<= socket\()\w+/g));
    const permitted = [...settings(unit, "RestrictAddressFamilies")[0].split(" "), ...OPTIONAL_FAMILIES];
    expect(permitted).toEqual(expect.arrayContaining([...families]));
    expect([...families]).toEqual(expect.arrayContaining(["AF_UNIX", "AF_INET"]));
    return [...used];
  };
}

describeWith(["strace", "systemd-analyze", "systemd-notify", "python3", "softhsm2-util"], "the sandbox", () => {
  it.each(["pawl.service", "pawl-bridge.service"])(
    "of %s has room for memory keys, and none for others' memory",
    (unit) => {
      const allowed = allowedCalls(unit);
      expect(["pkey_alloc", "pkey_mprotect"].filter((call) => !allowed.has(call))).toEqual([]);
      const risky = ["ptrace", "process_vm_readv", "bpf", "mount", "setuid", "keyctl", "io_uring_setup"];
      expect(risky.filter((call) => allowed.has(call))).toEqual([]);
    },
  );

  it("allows all that the signer does, with each kind of key and connection", async () => {
    const [tcp, unix] = [await socketNode("tcp"), await socketNode("unix")];
    const home = await makeHome({ args: ["--metrics", `127.0.0.1:${await freePort()}`] });
    await home.addValidator("slow", { nodes: [unix.url] }, "secp256k1");
    writeFileSync(home.path("passphrase"), "open sesame", { mode: 0o600 });
    const { kind: _kind, name: _, ...token } = emptyToken().config;
    const rpc = [`http://localhost:${await freePort()}`];
    home.edit((config) => {
      config.key.token = token;
      config.key.locked = { file: "keys/locked.json", passphrase_file: "passphrase" };
      config.validator[0].key = "token";
      config.validator.push({ name: "locked", chain_id: CHAIN, key: "locked", nodes: [tcp.url], rpc });
    });
    await home.ok("keys", "generate", "token");
    await home.ok("keys", "generate", "locked", "--passphrase-file", home.path("passphrase"));
    for (const name of [CHAIN, "locked"]) await home.ok("state", "init", "--validator", name);

    const finish = await traced("pawl.service", ["start", "--home", home.dir]);
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
    for (const node of [tcp, unix]) expect((await (await node.accept()).sign(prevote(1))).signature).toHaveLength(64);
    expect((await fetch(`http://${home.config.metrics.listen}/metrics`)).status).toBe(200);
    const { validators } = await home.json("status");
    expect(validators.map(({ custody }) => custody).sort()).toEqual(["encrypted", "pkcs11", "plaintext"]);
    expect(await finish()).toEqual(expect.arrayContaining(["mlock", "fsync", "accept4", "connect"]));
  });

  it("allows all that a cosigner does, in either role", async () => {
    const homes = await split(await makeHome(), 2, 2);
    await homes[1].start();
    const finish = await traced("pawl.service", ["start", "--home", homes[0].dir]);
    await meshed(homes);
    for (const [index, home] of homes.entries()) {
      expect(await outcomeOf(home.client().signVote(CHAIN, prevote(index + 1)))).toBe("signed");
    }
    expect(await finish()).toEqual(expect.arrayContaining(["mlock", "fsync", "accept4", "connect"]));
  });

  it("allows all that the bridge does", async () => {
    const [home, node] = [await makeHome(), await socketNode("tcp")];
    await home.start();
    const signer = home.config.grpc.listen.replace("127.0.0.1", "localhost");
    const args = ["bridge", "--node", node.url, "--signer", signer, "--tls", home.path("tls")];
    const finish = await traced("pawl-bridge.service", args);
    expect((await (await node.accept()).sign(prevote(1))).signature).toHaveLength(64);
    expect(await finish()).not.toContain("listen");
  });
});
