import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { launch, run, tempDir, until } from "../support/process.js";
import { emptyToken, PIN } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";
import { DIST, privateFile, vectorOf } from "./helpers.js";

const MAIN = join(DIST, "cli/main.js");
const vector = vectorOf("ed25519");
const ADDRESS = vector.key_file.address;

function homeWithCli(home = tempDir()) {
  const argv = (args) => [MAIN, "keys", ...args, "--home", home];
  const keys = (args: string[], input = "") => run(process.execPath, argv(args), { input });
  const ok = async (args: string[], input = "") => {
    const result = await keys(args, input);
    expect(result.code, result.stderr).toBe(0);
    return result;
  };
  const json = async (...args: string[]) => JSON.parse((await ok([...args, "--json"])).stdout);
  return { home, argv, keys, ok, json, file: join(home, "keys/main.json") };
}

/** A home whose one key is the vector's, under the passphrase "old". */
async function imported() {
  const cli = homeWithCli();
  await cli.ok(["import", privateFile(vector.key_file)], "old\n");
  const exported = async (passphrase) => JSON.parse((await cli.ok(["export", "--yes"], passphrase)).stdout);
  return { ...cli, exported };
}

describe("pawl keys", () => {
  it("generates an encrypted key and prints config that works, but makes no config or state", async () => {
    const { home, ok, json, keys, file } = homeWithCli();
    const { stdout, stderr } = await ok(["generate", "--passphrase-file", privateFile("secret")]);
    expect(stderr).toContain("pawl state init");
    expect(readdirSync(home)).toEqual(["keys"]);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const toml = stdout.slice(stdout.indexOf("[key.main]"));
    writeFileSync(join(home, "pawl.toml"), `${toml}[[validator]]\nchain_id = "hub"\nkey = "main"\n`);
    const [listed] = (await json("list")).keys;
    expect(listed).toMatchObject({ name: "main", custody: "encrypted", algorithm: "ed25519", validators: ["hub"] });
    expect(stdout).toContain(listed.address);
    expect(JSON.parse((await ok(["export", "--yes", "--validator", "hub"])).stdout).address).toBe(listed.address);

    const before = readFileSync(file);
    expect(await keys(["generate", "--plaintext"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("never overwrites"),
    });
    expect(readFileSync(file)).toEqual(before);
  });

  it("shows every public form and the peer ID, with no passphrase", async () => {
    const { home, json, ok } = await imported();
    const { peer_id } = await json("generate", "--identity", join(home, "keys/identity.json"));
    const shown = await json("show", "--bech32", "osmo");
    expect(shown).toMatchObject({ address: ADDRESS, pub_key: vector.key_file.pub_key, peer_id });
    const { stdout } = await ok(["show", "--bech32", "osmo"]);
    const forms = [ADDRESS, vector.public_key.toUpperCase(), JSON.stringify(shown.create_validator), peer_id];
    for (const form of [...forms, "osmovalcons1", "osmovalconspub1zcjduepq"]) expect(stdout).toContain(form);
  });

  it("exports the file that was imported, only when confirmed and never over another file", async () => {
    const { keys, exported } = await imported();
    expect(await exported("old\r\n")).toEqual(vector.key_file);
    expect(await keys(["export"], "old\n")).toMatchObject({ code: 2, stdout: "" });
    expect(await keys(["export", "--yes"], "wrong\n")).toMatchObject({ code: 78, stdout: "" });
    const taken = privateFile("mine");
    expect((await keys(["export", "--yes", "--output", taken], "old\n")).code).toBe(1);
    expect(readFileSync(taken, "utf8")).toBe("mine");
  });

  it("changes a passphrase, and changes nothing on a wrong or an empty one", async () => {
    const { keys, ok, exported, file } = await imported();
    const before = readFileSync(file);
    expect((await keys(["passwd"], "wrong\nnew\n")).code).toBe(78);
    expect((await keys(["passwd"], "old\n")).code).toBe(2);
    expect(readFileSync(file)).toEqual(before);
    await ok(["passwd"], "old\nnew\n");
    expect(await exported("new")).toEqual(vector.key_file);
  });

  it("imports another home's keystore, and lists the rest when one key is damaged", async () => {
    const { home, ok, keys } = homeWithCli();
    const { stderr } = await ok(["import", (await imported()).file, "hub", "--plaintext"], "old\n");
    expect(stderr).toContain("pawl state import FILE");
    privateFile("{", join(home, "keys/broken.json"));
    const listed = await keys(["list"]);
    expect(listed.stdout).toMatch(new RegExp(`hub +plaintext +ed25519 +${ADDRESS}`));
    expect([listed.code, listed.stderr]).toEqual([1, expect.stringContaining("broken.json is not valid JSON")]);
  });

  it("ends though standard input stays open", async () => {
    const { argv } = homeWithCli();
    const running = launch(process.execPath, argv(["generate"]));
    running.child.stdin.write("secret\n");
    expect(await running.exited).toBe(0);
  });

  it.each([
    [["generate"], "no passphrase was given"],
    [["generate", "--plaintext", "--passphrase-file", "file"], "contradict"],
    [["generate", "../up", "--plaintext"], "cannot be named"],
    [["generate", "identity", "--plaintext"], "cannot be named"],
    [["generate", "--token", "validators"], "only partly named"],
    [["generate", "--module", "lib.so", "--token", "t", "--algorithm", "bls12_381"], "cannot hold a bls12_381 key"],
  ])("refuses %j and writes nothing", async (args, cause) => {
    const { home, keys } = homeWithCli();
    expect(await keys(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
    expect(readdirSync(home)).toEqual([]);
  });
});

describeWith(["strace"], "pawl keys passwd, killed", () => {
  it.each([
    ["before the new file is synced", "fsync", "old"],
    ["before the new file is put in place", "?rename,?renameat,renameat2", "old"],
    ["after that", "fsync:when=2", "new"],
  ])("%s leaves a key that opens", async (_, calls, passphrase) => {
    const { argv, exported } = await imported();
    const args = ["-o", "/dev/null", "-e", `inject=${calls}:signal=KILL`, process.execPath, ...argv(["passwd"])];
    expect((await run("strace", args, { input: "old\nnew\n" })).code).toBe("SIGKILL");
    expect(await exported(passphrase)).toEqual(vector.key_file);
  });
});

describeWith(["script"], "pawl keys at a terminal", () => {
  /** Types each answer once its question is on the screen. */
  async function converse(argv: string[], answers: Record<string, string>) {
    const command = [process.execPath, ...argv].map((word) => `'${word}'`).join(" ");
    const terminal = launch("script", ["--quiet", "--return", "--command", command, "/dev/null"]);
    for (const [question, answer] of Object.entries(answers)) {
      await until(question, () => terminal.stdout.includes(question));
      terminal.child.stdin.write(answer);
    }
    return { code: await terminal.exited, screen: terminal.stdout };
  }

  it("asks twice for a new passphrase, and never shows it", async () => {
    const { argv, file } = homeWithCli();
    const generate = (first, second) => converse(argv(["generate"]), { "new passphrase": first, again: second });
    expect((await generate("hunter2\r", "hunter3\r")).screen).toContain("differ");
    expect((await generate("hunter2\r", "\x03")).code).toBe(130);
    expect(existsSync(file)).toBe(false);
    const generated = await generate("hunter22\x7f\r", "hunter2\r");
    expect(generated.code).toBe(0);

    const declined = await converse(argv(["export"]), { "Type yes": "\r" });
    expect(declined).toEqual({ code: 1, screen: expect.not.stringContaining("priv_key") });
    const exported = await converse(argv(["export"]), { "Type yes": "yes\r", "passphrase for": "hunter2\r" });
    expect(exported.screen).toContain("priv_key");
    expect(generated.screen + exported.screen).not.toContain("hunter");
  });
});

describeWith(["softhsm2-util"], "pawl keys on a token", () => {
  it("generates, imports and lists, and does not export", async () => {
    const { home, config, serial } = emptyToken();
    const { ok, json, keys } = homeWithCli(home);
    const token = ["--module", config.module, "--token", config.token];
    const made = await json("generate", "eth", "--algorithm", "secp256k1eth", ...token, "--pin-file", config.pin_file);
    await ok(["import", privateFile(vector.key_file), "hub", ...token], `${PIN}\n`);
    writeFileSync(join(home, "pawl.toml"), made.toml);
    expect(await json("list")).toMatchObject({
      keys: [{ name: "eth", custody: "pkcs11", algorithm: "secp256k1eth", address: made.address }],
      tokens: [
        {
          serial,
          keys: [
            { label: "eth", address: made.address },
            { label: "hub", address: ADDRESS, extractable: false },
          ],
        },
      ],
    });
    expect((await ok(["list", ...token], `${PIN}\n`)).stdout).toMatch(new RegExp(`hub +ed25519 +${ADDRESS} +no`));
    expect(await keys(["export", "--yes"])).toMatchObject({ code: 1, stdout: "" });
  });
});
