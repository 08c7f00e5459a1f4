import { chownSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { CHAIN, prevote } from "../support/messages.js";
import { Home, makeHome, PAWL, pawl } from "../support/pawl.js";
import { launch, tempDir, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

describe("init", () => {
  it("makes a private home, prints what the node needs, and overwrites nothing", async () => {
    const home = new Home(join(tempDir(), "a b", "home"));
    const { stdout } = await pawl(["init", "--chain", CHAIN, "--plaintext"], {
      env: { ...process.env, PAWL_HOME: home.dir },
    });
    expect(stdout).toContain(home.key().pubKey.value);
    expect(stdout).toContain('laddr = "grpc://127.0.0.1:26659"');
    const files = readdirSync(home.dir, { recursive: true }).sort();
    expect(files).toEqual(
      expect.arrayContaining([
        "pawl.toml",
        "state.db",
        ...["ca.crt", "server.crt", "server.key", "client.crt", "client.key"].map((file) => `tls/${file}`),
      ]),
    );
    expect(["", ...files].filter((file) => statSync(home.path(file)).mode & 0o077)).toEqual([]);

    const key = readFileSync(home.path("keys/main.json"));
    expect(await home.run("init", "--chain", "other", "--plaintext")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("already exists"),
    });
    expect(readFileSync(home.path("keys/main.json"))).toEqual(key);
  });

  it.runIf(process.getuid() === 0)("run by root, leaves everything to the owner of the home", async () => {
    const home = new Home(tempDir());
    chownSync(home.dir, 4321, 4321);
    await home.ok("init", "--chain", CHAIN, "--plaintext");
    await home.ok("state", "export");
    expect(readdirSync(home.dir, { recursive: true }).filter((file) => statSync(home.path(file)).uid !== 4321)).toEqual(
      [],
    );
  });

  it("opens no port for --node alone, and names the --grpc host in the server's certificate", async () => {
    expect(Object.keys((await makeHome({ nodes: ["unix:///nowhere/pawl.sock"] })).config)).toEqual([
      "key",
      "validator",
    ]);
    const home = await makeHome({ grpc: false, args: ["--grpc", "signer.example:26659"] });
    expect((await home.json("cert", "list")).find(({ role }) => role === "server").hosts).toContain("signer.example");
  });

  it.each([
    [["--key", "k.json", "--plaintext"], /--state FILE.*--fresh/],
    [["--key", "k.json", "--state", "s.json", "--fresh"], /cannot be used with/],
    [["--state", "s.json", "--plaintext"], /Add --key/],
    [[], /no passphrase was given/],
    [["--plaintext", "--node", "tcp://abcd@10.0.0.1:26659"], /no node ID/],
    [["--plaintext", "--grpc", "26659"], /HOST:PORT/],
    [["--plaintext", "--rpc", "node:26657"], /http:\/\//],
    [["--plaintext", "--chain", "x".repeat(51)], /50 bytes/],
  ])("writes nothing for %j", async (args, cause) => {
    const home = new Home(join(tempDir(), "home"));
    expect(await home.run("init", "--chain", CHAIN, ...args)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(cause),
    });
    expect(existsSync(home.dir)).toBe(false);
  });
});

describe("cert", () => {
  it("issues once, renews with the same key and hosts, and lists", async () => {
    const home = await makeHome();
    await home.ok("cert", "issue", "sentry-1", "--days", "10");
    expect((await home.run("cert", "issue", "sentry-1")).code).toBe(1);
    for (const name of ["../evil", "ca"]) expect((await home.run("cert", "issue", name)).code).toBe(2);
    const [before, key] = [await home.json("cert", "list"), readFileSync(home.path("tls/server.key"))];
    expect(before.map(({ role }) => role)).toEqual(["ca", "client", "client", "server"]);
    expect(before[2]).toMatchObject({ name: "sentry-1", days_left: 9 });

    await home.ok("cert", "issue", "server", "--renew");
    const renewed = (await home.json("cert", "list"))[3];
    expect(renewed.hosts).toEqual(before[3].hosts);
    expect(renewed.serial).not.toBe(before[3].serial);
    expect(readFileSync(home.path("tls/server.key"))).toEqual(key);
  });
});

describe("help", () => {
  const verbsIn = (help) =>
    [...(help.split("Commands:")[1] ?? "").split("Examples:")[0].matchAll(/^ {2}([a-z]+)/gm)]
      .map(([, name]) => name)
      .filter((name) => name !== "help");

  it("has examples for every verb", async () => {
    const visit = async (path) => {
      const { code, stdout } = await pawl([...path, "--help"]);
      expect({ path, code, stdout }).toMatchObject({
        code: 0,
        stdout: expect.stringMatching(/Examples:\n {2}.*pawl /),
      });
      let visited = 1;
      for (const name of verbsIn(stdout)) visited += await visit([...path, name]);
      return visited;
    };
    expect(await visit([])).toBeGreaterThan(25);
  });

  it.each([[["nonsense"]], [["start", "--nonsense"]], [["state"]], [[]]])("exits 2 for %j", async (args) => {
    expect((await pawl(args)).code).toBe(2);
  });

  it("takes --home before the verb, and says where it looked for a config", async () => {
    const dir = tempDir();
    expect(await pawl(["--home", dir, "state", "show"])).toMatchObject({
      code: 78,
      stderr: expect.stringContaining(`${dir}/pawl.toml`),
    });
  });
});

describeWith(["script"], "on a terminal", () => {
  it("the log is readable lines, and pausing it does not stop signing", async () => {
    const home = await makeHome();
    const command = `exec "${process.execPath}" "${PAWL}" start --home "${home.dir}"`;
    const terminal = launch("script", ["-qec", command, "/dev/null"], { env: { ...process.env, NO_COLOR: "1" } });
    await until("the daemon", () => terminal.stdout.includes("ready"));
    await home.client().signVote(CHAIN, prevote(3));
    await until("the signature's line", () => terminal.stdout.includes("signed validator"));
    terminal.child.stdin.write("\x13");
    const client = home.client();
    for (let height = 4; height < 200; height++) await client.signVote(CHAIN, prevote(height));
    expect(terminal.stdout).not.toContain("height=199");
    terminal.child.stdin.write("\x11");
    await until("the lines held back", () => terminal.stdout.includes("height=199"));
    terminal.child.stdin.write("\x03");
    expect(await terminal.exited).toBe(0);
    expect(terminal.stdout).toMatch(
      /^\d\d:\d\d:\d\d\.\d{3} INFO {2}signed validator=test-1 chain=test-1 caller=grpc:client type=prevote height=3 /m,
    );
  });
});
