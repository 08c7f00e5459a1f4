// Keys that open side by side, and are tried again.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { createLog } from "../../src/common/log.js";
import { Keyring } from "../../src/daemon/keyring.js";
import { Questions } from "../../src/daemon/questions.js";
import { generateOnToken } from "../../src/keys/token/access.js";
import { emptyToken, faultyModule, PIN } from "../support/softhsm.js";
import { describeWith } from "../support/tools.js";

describe("lines of standard input", () => {
  const [file, token] = [(name) => ({ kind: "file", name }), (name) => ({ kind: "token", name })];
  const asks = (ask) => ask("secret");
  const asksLate = (ask) => sleep(20).then(() => ask("secret"));
  const fails = () => Promise.reject(new Error("out of reach"));
  const needsNone = async () => "none";

  it.each([
    [
      "go to the keys in the config's order",
      [
        [token, asksLate],
        [file, needsNone],
        [file, asks],
      ],
      ["1", "none", "2"],
    ],
    [
      "keep their place when a token is away",
      [
        [token, fails],
        [token, asks],
      ],
      ["failed", "2"],
    ],
    [
      "are not guessed at for a PIN",
      [
        [file, fails],
        [file, asks],
        [token, asks],
      ],
      ["failed", "1", "failed"],
    ],
  ])("%s", async (_, keys, expected) => {
    let line = 0;
    const questions = new Questions(async () => `${++line}`, true);
    const opening = keys.map(([kind, open], index) => questions.open(kind(`key${index}`), open, () => {}));
    expect(await Promise.all(opening.map((key) => key.catch(() => "failed")))).toEqual(expected);
  });
});

describeWith(["softhsm2-util", "cc"], "a token's key that did not open at the start", () => {
  async function setUp() {
    const [token, module] = [emptyToken(), faultyModule()];
    await generateOnToken(token.config, "ed25519", token);
    const keyring = new Keyring(token.home, createLog("silent"));
    onTestFinished(() => keyring.keepOnly([]));
    const config = { ...token.config, module: module.module };
    const retry = (table) => {
      keyring.retryNow();
      return keyring.open(table);
    };
    return { token, module, keyring, retry, config, piped: { ...config, pin_file: undefined } };
  }

  it("opens once the token is back, with the PIN that was asked for then", async () => {
    const { token, keyring, retry, piped } = await setUp();
    const ask = vi.fn(async () => PIN);
    token.pull();
    await expect(keyring.open(piped, new Questions(ask, true))).rejects.toThrow("validators");
    token.putBack();
    expect((await retry(piped)).problem()).toBeUndefined();
    expect(ask).toHaveBeenCalledOnce();
  });

  it("never offers a wrong PIN again, though its note is removed", async () => {
    const { token, module, keyring, retry, piped } = await setUp();
    await expect(keyring.open(piped, new Questions(async () => "wrong", true))).rejects.toThrow("refused the PIN");
    rmSync(join(token.home, "pin-refused"), { recursive: true });
    await expect(retry(piped)).rejects.toThrow("refused the PIN");
    expect(module.count("C_Login")).toBe(1);
  });

  it("never offers a wrong PIN again, though no note can be written", async () => {
    const { token, module, keyring, retry, config } = await setUp();
    writeFileSync(config.pin_file, "wrong");
    writeFileSync(join(token.home, "pin-refused"), "not a folder");
    await expect(keyring.open(config)).rejects.toThrow("refused the PIN");
    await expect(retry(config)).rejects.toThrow("refused the PIN");
    expect(module.count("C_Login")).toBe(1);
  });

  it("waits until its PIN file is corrected", async () => {
    const { module, keyring, retry, config } = await setUp();
    writeFileSync(config.pin_file, "wrong");
    await expect(keyring.open(config)).rejects.toThrow("refused the PIN");
    await expect(retry(config)).rejects.toThrow("will not try it again");
    writeFileSync(config.pin_file, PIN);
    await retry(config);
    expect(module.count("C_Login")).toBe(2);
  });
});
