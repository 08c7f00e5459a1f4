// What a container does to a home, and to the program.
import { chmodSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { homeOf } from "../../src/cli/command.js";
import { readText } from "../../src/common/files.js";
import { otherMembers } from "../../src/common/groups.js";
import { riskOf } from "../../src/store/sqlite/placement.js";
import { makeHome, PAWL, pawl } from "../support/pawl.js";
import { run, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const { homedir } = vi.hoisted(() => ({ homedir: vi.fn(() => "/nobody") }));
vi.mock("node:os", async (original) => ({ ...(await original()), homedir }));

/** The environment of a Node.js that runs `script` first. */
function after(script: string) {
  const file = join(tempDir(), "first.cjs");
  writeFileSync(file, script);
  return { env: { ...process.env, NODE_OPTIONS: `--require ${file}` } };
}

describe("a secret", () => {
  function linkedSecret(mode: number) {
    const folder = tempDir();
    writeFileSync(join(folder, "data"), "secret");
    chmodSync(join(folder, "data"), mode);
    symlinkSync("data", join(folder, "link"));
    return () => readText(join(folder, "link"), "PIN file", { secret: true });
  }

  it.each([0o440, 0o660])("of the signer's own group is read through a link at mode %o", (mode) => {
    expect(linkedSecret(mode)()).toBe("secret");
  });

  it("that everyone or another group can read is refused", () => {
    expect(linkedSecret(0o444)).toThrow("other users can read");
    const groups = vi.spyOn(process, "getgroups").mockReturnValue([54_321]);
    onTestFinished(() => groups.mockRestore());
    expect(linkedSecret(0o440)).toThrow("other users can read");
  });

  it("is shared with the group's listed and default members, but for root and the signer", () => {
    const rows = (...lines) => lines.map((line) => line.split(":"));
    const users = rows("root:x:0:7", `pawl:x:${process.geteuid()}:7`, "node:x:70001:7", "web:x:70002:8");
    expect(otherMembers(7, users, rows("pawl:x:7:pawl,backup", "web:x:8:mail"))).toEqual(["backup", "node"]);
    expect(otherMembers(9, users, rows("alone:x:9:"))).toEqual([]);
  });
});

it("a home to which its group was given access starts, and passes the doctor", async () => {
  const home = await makeHome();
  await run("chmod", ["-R", "g+rwX", home.dir]);
  await home.start();
  expect((await home.json("doctor")).filter(({ level }) => level === "fail")).toEqual([]);
});

it.each([
  [0x01021994, "memory"],
  [0x6969, "network"],
  [0x794c7630, "container"],
  [0xef53, undefined],
])("the file system of type %i puts the state at the risk: %s", (type, kind) => {
  expect(riskOf("/home", type)?.kind).toBe(kind);
});

describeWith(["unshare"], "in a mount namespace", () => {
  /** Runs `mounts` with the home as $0, then starts the signer. */
  const under = (home, mounts: string) => ({
    under: ["unshare", "-Urm", "sh", "-ec", `${mounts}; exec "$@"`, home.dir],
  });

  it("a state.db that is mounted alone is refused", async () => {
    const home = await makeHome();
    renameSync(home.dir, `${home.dir} with a space`);
    symlinkSync(`${home.dir} with a space`, home.dir);
    const [command, ...args] = under(home, 'mount --bind "$0/state.db" "$0/state.db"').under;
    const { code, stderr } = await run(command, [...args, process.execPath, PAWL, "start", "--home", home.dir]);
    expect([code, stderr]).toEqual([78, expect.stringMatching(/mounted as a single file.*\nMount the whole home/)]);
  });

  it("a home in memory, and a group with other members, are warned of at the start", async () => {
    const home = await makeHome();
    chmodSync(home.path("keys/main.json"), 0o640);
    writeFileSync(`${home.dir}.group`, "root:x:0:backup\n");
    const mounts = "cp -a $0 $0.copy; mount -t tmpfs none $0; cp -a $0.copy/. $0; mount --bind $0.group /etc/group";
    const daemon = await home.start(under(home, mounts));
    expect(daemon.logs().flatMap(({ level, msg }) => (level === "warn" ? msg : []))).toEqual([
      expect.stringMatching(/\(backup.*can read .*main.json/),
      expect.stringContaining("in memory (tmpfs)"),
    ]);
  });
});

it.each([
  ["no entry in /etc/passwd", () => JSON.parse("no such user")],
  ["an empty $HOME", () => ""],
])("a user with %s is told to give --home", (_, fault) => {
  homedir.mockImplementation(fault);
  expect(() => homeOf({})).toThrow(expect.objectContaining({ hint: expect.stringContaining("--home") }));
});

it("a Node.js just older than package.json asks for gets one line", async () => {
  const { engines } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const [major, minor] = engines.node.slice(2).split(".");
  const on = (value) =>
    pawl(["version"], after(`Object.defineProperty(process.versions, "node", { value: "${value}" })`));
  expect(await on(`${major}.${minor - 1}.9`)).toMatchObject({
    code: 78,
    stderr: expect.stringMatching(new RegExp(`^pawl: .*${major}.${minor} or later.\n$`)),
  });
  expect((await on(`${major}.${minor}.0`)).code).toBe(0);
});

it.each(["better-sqlite3", "sodium-native"])("a %s that was built for another Node.js gets one line", async (name) => {
  const foreign = join(tempDir(), "foreign.node");
  writeFileSync(foreign, "not for this system");
  const options = after(`const load = process.dlopen;
    process.dlopen = (module, path) => load(module, path.includes("${name}") ? "${foreign}" : path);`);
  expect(await pawl(["init", "--chain", "a", "--plaintext", "--home", tempDir()], options)).toMatchObject({
    code: 78,
    stderr: expect.stringMatching(/^pawl: .*native module.*npm rebuild.*\n$/),
  });
});
