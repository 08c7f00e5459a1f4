import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { privateFile } from "../keys/helpers.js";
import { A, B, CHAIN, isSignatureOf, precommit, prevote } from "../support/messages.js";
import { mutant } from "../support/mutant.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { run } from "../support/process.js";
import { split, splitArgs, startAll } from "../threshold/cluster.js";

const standingOf = async (home) => (await home.json("status")).validators[0].state.standing;

describe("pawl split", () => {
  it("closes a running source, and its encrypted cosigners go on from there for each chain", async () => {
    const source = await makeHome();
    const second = await source.addValidator("other", { chain_id: "other-1", clients: ["client"], stop_height: 7 });
    await source.start();
    const old = source.client();
    await old.signVote(CHAIN, precommit(10));
    const homes = await split(source, 2, 3, ["--passphrase-file", privateFile("open sesame")]);
    expect(await outcomeOf(old.signVote(CHAIN, prevote(11)))).toBe("halted");

    const secret = JSON.parse(readFileSync(source.path("keys/main.json"), "utf8")).priv_key.value;
    for (const [index, home] of homes.entries()) {
      const share = JSON.parse(readFileSync(home.path("keys/main.json"), "utf8"));
      expect(share).toMatchObject({ version: 2, public_key: source.key().pubKey.value, share: { id: index + 1 } });
      expect(JSON.stringify(share)).not.toContain(secret);
      expect(readdirSync(home.path("tls"))).not.toContain("ca.key");
    }
    await startAll(homes);
    // With the certificate that the source's client had.
    const [first, , third] = homes.map((home) => home.client(source.tls()));
    expect(await outcomeOf(first.signVote(CHAIN, precommit(10, B)))).toBe("conflict");
    expect(await outcomeOf(third.signVote(CHAIN, prevote(10, B)))).toBe("stale");
    expect(isSignatureOf(source.key().publicKey, prevote(11), await first.signVote(CHAIN, prevote(11)))).toBe(true);
    const signed = await third.signVote("other-1", prevote(7, A));
    expect(isSignatureOf(second.publicKey, prevote(7, A), signed, "other-1")).toBe(true);
    expect(await outcomeOf(third.signVote("other-1", prevote(8)))).toBe("forbidden");

    const again = await splitArgs(2, 3);
    const { code, stderr } = await source.run(...again.args, "--plaintext");
    expect([code, existsSync(again.out)]).toEqual([78, false]);
    expect(stderr).toContain("would make a second signer");

    // One cosigner's state does not show that the others have stopped.
    const left = await homes[0].run("handover", "--to", "pawl", "--validator", CHAIN);
    expect(left.stderr).toContain("the others can still sign");
    expect(left.stdout).not.toContain("pawl_handover");
    const back = ["state", "import", privateFile(left.stdout), "--take-back", "--validator", CHAIN];
    expect((await source.run(...back, "--force")).stderr).toContain(
      "no one file shows that every cosigner has stopped",
    );
  });

  it("refuses what is unsafe or cannot work, and changes nothing", async () => {
    const source = await makeHome();
    await source.addValidator("secp", { chain_id: "other-1" }, "secp256k1");
    const twice = await splitArgs(2, 3);
    const only = ["--plaintext", "--validator", CHAIN];
    for (const [{ args, out }, more, exit, message] of [
      [await splitArgs(2, 4), only, 2, "must be above half of the 4 cosigners"],
      [await splitArgs(4, 3), only, 2, "from 2 to 3"],
      [await splitArgs(1, 1), only, 2, "2 to 10 cosigners"],
      [twice, [...only, "--threshold", "3", "--cosigner", twice.args[4]], 2, "is given twice"],
      [await splitArgs(2, 3), ["--plaintext"], 78, 'the key "secp" is secp256k1'],
      [await splitArgs(2, 3), ["--validator", CHAIN], 2, "no passphrase was given"],
    ]) {
      const { code, stderr } = await source.run(...args, ...more);
      expect([code, existsSync(out)], stderr).toEqual([exit, false]);
      expect(stderr).toContain(message);
    }
    expect(await standingOf(source)).toBe("open");
  });

  it("names a validator that it leaves behind with the whole key", async () => {
    const source = await makeHome();
    await source.addValidator("apart", { chain_id: "other-1" });
    copyFileSync(source.path("keys/main.json"), source.path("keys/copy.json"));
    writeFileSync(source.path("keys/damaged.json"), "{", { mode: 0o600 });
    source.edit((config) => {
      config.key.copy = { file: "keys/copy.json" };
      config.key.damaged = { file: "keys/damaged.json" };
      config.validator.push({ name: "unread", chain_id: "other-5", key: "damaged" });
      config.validator.push({ name: "twin", chain_id: "other-2", key: "main" });
      config.validator.push({ name: "copied", chain_id: "other-3", key: "copy" });
      config.validator.push({ name: "gone", chain_id: "other-4", key: "main" });
    });
    await source.ok("state", "init", "--validator", "gone");
    await source.ok("handover", "--to", "node", "--validator", "gone");
    const { code, stderr } = await source.run(...(await splitArgs(2, 3)).args, "--plaintext", "--validator", CHAIN);
    expect([code, stderr.match(/\w+(?= has the same key)/g)], stderr).toEqual([0, ["twin", "copied"]]);
    expect(stderr.match(/(?<=unknown whether )\w+/g)).toEqual(["unread"]);
  });

  it("is not taken back with one cosigner's state once the source has lost its database", async () => {
    const source = await makeHome();
    const [cosigner] = await split(source);
    await cosigner.ok("state", "raise", "--height", "30");
    rmSync(source.path("state.db"));
    const file = privateFile(await cosigner.ok("handover", "--to", "pawl"));
    const { code, stderr } = await source.run("state", "import", file, "--take-back");
    expect([code, existsSync(source.path("state.db"))]).toEqual([1, false]);
    expect(stderr).toContain("no one file shows that every cosigner has stopped");
  });

  it("lets one of two that race go on", async () => {
    const source = await makeHome();
    const tries = [await splitArgs(2, 2), await splitArgs(2, 2)];
    const codes = await Promise.all(tries.map(async ({ args }) => (await source.run(...args, "--plaintext")).code));
    expect(codes.filter((code) => code === 0)).toHaveLength(1);
    expect(tries.map(({ out }) => existsSync(join(out, "1")))).toEqual(codes.map((code) => code === 0));
    expect(await standingOf(source)).toBe("handed_over");
  });

  it("removes every share and opens the source again if a home cannot be written", async () => {
    const source = await makeHome();
    const { args, out } = await splitArgs(2, 3);
    const main = mutant([
      "home/split.js",
      "makeFolder(home);",
      '$& if (home.endsWith("3")) throw new Error("disk full");',
    ]);
    const { code, stderr } = await run(process.execPath, [main, ...args, "--plaintext", "--home", source.dir]);
    expect([code, readdirSync(out)], stderr).toEqual([1, []]);
    expect(await standingOf(source)).toBe("open");
    writeFileSync(join(out, "2"), "");
    expect((await source.run(...args, "--plaintext")).stderr).toContain("already exists");
  });
});
