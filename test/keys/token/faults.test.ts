import { readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { readPublicKey } from "../../../src/keys/open.js";
import { verify } from "../../../src/keys/public-key.js";
import { generateOnToken } from "../../../src/keys/token/access.js";
import { launch, tempDir, until } from "../../support/process.js";
import { addToken, emptyToken, faultyModule, isAlive, PIN, tokenProcesses } from "../../support/softhsm.js";
import { describeWith } from "../../support/tools.js";
import { failure, open, privateFile, SAVED_AS, script } from "../helpers.js";

const MESSAGE = Buffer.from("a vote");
const signs = async (key) => verify(key.publicKey, MESSAGE, await key.sign(MESSAGE));

/** A key on SoftHSM, reached through the module that injects faults. */
async function setUp(algorithm = "ed25519") {
  const token = emptyToken();
  const publicKey = await generateOnToken(token.config, algorithm, token);
  const faults = faultyModule();
  const config = { ...token.config, module: faults.module };
  return {
    ...token,
    publicKey,
    faults,
    config,
    start: (change = {}, options = {}) => open({ ...config, ...change }, { home: token.home, ...options }),
  };
}

describeWith(["softhsm2-util", "cc"], "a token that fails", () => {
  it.each([
    ["hang", "ed25519", "no answer within 1000 ms"],
    ["crash", "ed25519", "ended with SIGSEGV"],
    ["dead-session", "ed25519", "CKR_SESSION_HANDLE_INVALID"],
    ["wrong-signature", "ed25519", "does not verify"],
    ["wrong-signature", "secp256k1", "does not verify"],
  ])("with %s on %s costs refusals, then signs again unaided", async (fault, algorithm, cause) => {
    const { faults, start } = await setUp(algorithm);
    const key = await start(fault === "hang" ? { timeout_ms: undefined } : {});
    const [first] = tokenProcesses();
    faults.set(fault);
    const refusals = await Promise.all([failure(key.sign(MESSAGE)), failure(key.sign(MESSAGE))]);
    for (const { message } of refusals) expect(message).toContain(cause);
    expect(key.problem()).toContain(cause);
    faults.set("");
    await until("a signature", () => signs(key));
    expect(key.problem()).toBeUndefined();
    expect(isAlive(first)).toBe(false);
  });

  it("is used again after it is pulled and returned, but not with another key in its place", async () => {
    const { home, config, pull, putBack, start } = await setUp();
    const key = await start();
    pull();
    await expect(key.sign(MESSAGE)).rejects.toThrow('the token "validators"');
    await until("its absence to show", () => key.problem().includes("not present"));

    addToken("validators");
    await generateOnToken(config, "ed25519", { home });
    await until("the other key to be noticed", () => key.problem().includes("is now another key"));
    await expect(key.sign(MESSAGE)).rejects.toThrow();

    for (const folder of readdirSync(join(home, "tokens"))) rmSync(join(home, "tokens", folder), { recursive: true });
    putBack();
    await until("a signature", () => signs(key));
  });

  it("refuses a message that is too long for it, and goes on signing in the same session", async () => {
    const { faults, start } = await setUp();
    const key = await start();
    faults.set("short-messages");
    await expect(key.sign(Buffer.alloc(3000))).rejects.toThrow("did not sign a message of 3000 bytes");
    expect(await signs(key)).toBe(true);
    expect(faults.count("C_Login")).toBe(1);
  });

  it("may hide its public keys until login, or say that the user is logged in already", async () => {
    const { home, config, publicKey, faults, start } = await setUp();
    faults.set("hidden-public-keys");
    expect(await readPublicKey(config, { home })).toEqual(publicKey);
    expect(faults.count("C_Login")).toBe(1);
    faults.set("already-logged-in");
    expect(await signs(await start())).toBe(true);
  });
});

describeWith(["softhsm2-util", "cc"], "a token's process", () => {
  it("outlasts the signals that a group gets, and opens no debugger", async () => {
    const key = await (await setUp()).start();
    const [pid] = tokenProcesses();
    const sockets = () =>
      readdirSync(`/proc/${pid}/fd`).filter((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith("socket:"));
    const before = sockets();
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"]) process.kill(pid, signal);
    // A debugger would start between two of these calls.
    for (let count = 0; count < 200; count++) expect(await signs(key)).toBe(true);
    expect(tokenProcesses()).toEqual([pid]);
    expect(sockets()).toEqual(before);
  });

  it.each(["", "hang"])("ends when its parent is killed, with the fault '%s'", async (fault) => {
    const { home, config, faults } = await setUp();
    const source = `const config = ${JSON.stringify({ ...config, timeout_ms: 60_000 })};
      const key = await (await dist("keys/open.js")).openKey(config, { home: ${JSON.stringify(home)} });
      process.stdin.on("data", () => key.sign(Buffer.of(1)));
      console.log("open");`;
    const parent = launch(process.execPath, script(source));
    await until("the key to open", () => parent.stdout);
    const [pid] = tokenProcesses(parent.child.pid);
    faults.set(fault);
    parent.child.stdin.write("sign");
    await until("the call to reach the module", () => faults.count("C_Sign") === 2);
    expect(isAlive(pid)).toBe(true);
    parent.child.kill("SIGKILL");
    expect(await until("the token's process to end", () => !isAlive(pid))).toBe(true);
  });
});

describeWith(["softhsm2-util", "cc"], "a wrong PIN", () => {
  const WRONG = "wrong-pin-1234";
  const clear = ({ hint }) => rmSync(/rm (\S+)$/.exec(hint)[1]);

  it("is tried once, by several keys and over restarts, until its file is saved again", async () => {
    const { home, config, faults, start } = await setUp();
    privateFile(WRONG, config.pin_file);
    const errors = [...(await Promise.all([failure(start()), failure(start())])), await failure(start())];
    expect(errors.map(({ exitCode }) => exitCode)).toEqual([78, 78, 78]);
    expect(faults.count("C_Login")).toBe(1);

    const [name] = readdirSync(join(home, "pin-refused"));
    const note = readFileSync(join(home, "pin-refused", name), "utf8");
    expect(Object.keys(JSON.parse(note))).toEqual(["token", "from", "saved", "refusals"]);
    expect(note + errors.map(({ message, hint }) => message + hint)).not.toContain(WRONG);

    privateFile(SAVED_AS["UTF-16 and CRLF"](PIN), config.pin_file);
    expect(await signs(await start())).toBe(true);
    expect(readdirSync(join(home, "pin-refused"))).toEqual([]);
  });

  it("waits for the operator if its file keeps being rewritten", async () => {
    const { config, faults, start } = await setUp();
    for (let count = 0; count < 3; count++) {
      privateFile(WRONG, config.pin_file);
      await failure(start());
    }
    privateFile(PIN, config.pin_file);
    const error = await failure(start());
    expect(faults.count("C_Login")).toBe(2);
    clear(error);
    expect(await signs(await start())).toBe(true);
  });

  it.each(["a systemd credential", "standard input"])("is tried once from %s", async (source) => {
    const { faults, start } = await setUp();
    const credentials = tempDir();
    vi.stubEnv("CREDENTIALS_DIRECTORY", credentials);
    onTestFinished(() => void vi.unstubAllEnvs());
    const startWith = (pin: string) => {
      if (source !== "standard input") privateFile(pin, join(credentials, "pin"));
      return start({ pin_file: undefined }, { ask: async () => pin });
    };
    await failure(startWith(WRONG));
    const error = await failure(startWith(WRONG));
    expect(faults.count("C_Login")).toBe(1);
    clear(error);
    expect(await signs(await startWith(PIN))).toBe(true);
  });

  it("is tried once while Pawl reconnects, and signing resumes when the file is mended", async () => {
    const { config, faults, start } = await setUp();
    const key = await start();
    privateFile(WRONG, config.pin_file);
    process.kill(tokenProcesses()[0], "SIGKILL");
    await until("several attempts to reconnect", () => faults.count("C_Initialize") >= 4);
    expect(faults.count("C_Login")).toBe(2);
    expect(key.problem()).toContain("refused the PIN");
    privateFile(PIN, config.pin_file);
    await until("a signature", () => signs(key));
  });
});
