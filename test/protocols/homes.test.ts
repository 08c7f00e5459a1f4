// What an operator does with a home of BDLS, AlephBFT or Lachesis, through the CLI and the daemon.

import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../src/config/load.js";
import { uncompress } from "../../src/keys/algorithms/secp256k1.js";
import { jsonLines } from "../support/adapters.mjs";
import { startEtcd } from "../support/etcd.js";
import { A, CHAIN, prevote } from "../support/messages.js";
import { makeHome, outcomeOf, pawl } from "../support/pawl.js";
import { guarded, locator } from "../support/preimages.js";
import { freePort, tempDir } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const homeOf = (protocol, ...args) => makeHome({ args: ["--protocol", protocol, ...args] });

/** Asks as a node that has just connected. */
const signAt = (protocol, home, major, minor, value = "a") =>
  outcomeOf(home.client().sign(CHAIN, guarded(protocol, home.key().publicKey, major, minor, value)));

const NAMES = [
  ["bdls", "height", "round"],
  ["alephbft", "session", "round"],
  ["lachesis", "epoch", "sequence"],
];

describe.each(NAMES)("a home of %s", (protocol, major, minor) => {
  it("signs, shows its own positions, and goes to another Pawl and back", async () => {
    const metrics = `127.0.0.1:${await freePort()}`;
    const home = await homeOf(protocol, "--metrics", metrics);
    await home.start();
    expect(await signAt(protocol, home, 7, 2)).toBe("signed");
    expect(await signAt(protocol, home, 7, 2, "b")).toBe("conflict");
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(9, A)))).toBe("forbidden");

    const { bytes } = await home.client().getPubKey(CHAIN);
    const form = { bdls: ["", 1], lachesis: ["0xc0", 0] }[protocol];
    const shown = form
      ? form[0] + Buffer.from(uncompress(bytes)).toString("hex", form[1])
      : Buffer.from(bytes).toString("hex");
    expect(await home.ok("keys", "show")).toMatch(new RegExp(` ${shown}$`, "im"));

    const position = `${major} 7, ${minor} 2`;
    expect(await home.json("status")).toMatchObject({ ok: true, validators: [{ protocol, state: { position } }] });
    const scraped = await (await fetch(`http://${metrics}/metrics`)).text();
    expect(scraped).toContain(`pawl_last_position{validator="${CHAIN}",field="${major}"} 7`);
    expect(scraped).not.toMatch(/ nan$/im);
    const findings = await home.json("doctor");
    expect(findings.filter(({ level, check }) => level === "fail" || check.includes("watch"))).toEqual([]);
    expect(findings.find(({ check }) => check === `state of ${CHAIN}`).message).toContain(position);
    const [entry] = jsonLines(await home.ok("audit", "list", "--kind", "signed", "--height", "7"));
    expect([entry.seq, Number(entry[major]), Number(entry[minor])]).toEqual([2, 7, 2]);

    expect((await home.run("handover", "--to", "node")).code).toBe(2);
    writeFileSync(home.path("out.json"), await home.ok("handover", "--to", "pawl"));
    expect(await signAt(protocol, home, 8, 1)).toBe("halted");
    const next = await homeOf(protocol, "--key", home.path("keys/main.json"), "--state", home.path("out.json"));
    await next.start();
    expect([await signAt(protocol, next, 7, 2, "b"), await signAt(protocol, next, 7, 3)]).toEqual(["stale", "signed"]);

    writeFileSync(home.path("back.json"), await next.ok("handover", "--to", "pawl"));
    await home.ok("state", "import", home.path("back.json"), "--take-back");
    expect([await signAt(protocol, home, 7, 3, "b"), await signAt(protocol, home, 7, 4)]).toEqual(["stale", "signed"]);
    expect(await home.ok("resume", "--height", "8")).toContain(`end of ${major} 8`);
    expect([await signAt(protocol, home, 8, 9), await signAt(protocol, home, 9, 1)]).toEqual(["stale", "signed"]);
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true, signatures: 3 }]);
  });
});

/** One validator of each protocol beside a Tendermint one, each on the chain of its name. */
async function mixedHome() {
  const home = await makeHome();
  const keys = {};
  for (const [protocol] of NAMES) {
    const table = { protocol, chain_id: protocol, clients: ["client"] };
    keys[protocol] = await home.addValidator(protocol, table, protocol === "alephbft" ? "ed25519" : "secp256k1");
  }
  const signAll = (major, minor, value) =>
    Promise.all(
      NAMES.map(([protocol]) =>
        outcomeOf(home.client().sign(protocol, guarded(protocol, keys[protocol].publicKey, major, minor, value))),
      ),
    );
  return { home, signAll };
}

describeWith(["etcd", "etcdctl"], "all protocols in one signer, on etcd", () => {
  it("keeps each one's guard through a move there", async () => {
    const { home, signAll } = await mixedHome();
    const first = await home.start();
    expect(await signAll(3, 1, "a")).toEqual(Array(3).fill("signed"));
    await first.stop();
    const etcd = await startEtcd({ electionMs: 100 });
    home.edit((config) => Object.assign(config, { store: etcd.config }));
    await home.ok("state", "move", "--to", "etcd");

    await home.start();
    expect(await signAll(3, 1, "b")).toEqual(Array(3).fill("stale"));
    expect(await signAll(3, 2, "a")).toEqual(Array(3).fill("signed"));
    expect(await signAll(3, 2, "b")).toEqual(Array(3).fill("conflict"));
    expect((await home.json("audit", "verify")).map(({ ok }) => ok)).toEqual(Array(4).fill(true));
  });
});

it("halts on a state that was rolled back, and resumes after the session that was seen", async () => {
  const home = await homeOf("alephbft");
  copyFileSync(home.path("state.db"), home.path("old.db"));
  const first = await home.start();
  expect(await signAt("alephbft", home, 0, 0)).toBe("signed");
  await first.stop();
  copyFileSync(home.path("old.db"), home.path("state.db"));

  await home.start();
  expect(await signAt("alephbft", home, 0, 0, "b")).toBe("halted");
  expect(await home.ok("resume")).toContain("end of session 0");
  expect([await signAt("alephbft", home, 0, 1), await signAt("alephbft", home, 1, 0)]).toEqual(["stale", "signed"]);
});

describe("what makes no sense for a protocol", () => {
  const config = (...tables) =>
    `[key.a]\nfile = "k"\n[key.b]\nfile = "./k"\n${tables
      .map(
        ([key, protocol, more = ""], n) =>
          `[[validator]]\nchain_id = "c${n}"\nkey = "${key}"\nprotocol = "${protocol}"\n${more}\n`,
      )
      .join("")}`;

  it.each([
    [[["a", "bdls", 'nodes = ["tcp://127.0.0.1:1"]']], "sets nodes, which the protocol bdls does not have"],
    [[["a", "alephbft", "allow_sign_bytes = true"]], "sets allow_sign_bytes"],
    [[["a", "lachesis", 'rpc = ["http://127.0.0.1:1"]']], "sets rpc"],
    [[["a", "tendermint", "creator_id = 1"]], "sets creator_id, which the protocol tendermint does not have"],
    [[["a", "raft"]], 'protocol must be one of "tendermint"'],
    [
      [
        ["a", "tendermint"],
        ["a", "alephbft"],
      ],
      "one key for two protocols",
    ],
    [
      [
        ["a", "bdls"],
        ["b", "lachesis"],
      ],
      "one key for two protocols",
    ],
    [
      [
        ["a", "bdls"],
        ["a", "bdls"],
      ],
      "name no chain",
    ],
  ])("is refused in a config: %j", (tables, message) => {
    expect(() => parseConfig(config(...tables), "/home")).toThrow(message);
  });

  it.each([
    [["--protocol", "bdls", "--algorithm", "ed25519"], "needs secp256k1"],
    [["--protocol", "bdls", "--node", "tcp://127.0.0.1:1"], "sets nodes"],
    [["--protocol", "lachesis", "--height", "4294967296"], "the epoch as a whole number from 1 to 4294967295"],
    [["--protocol", "alephbft", "--from-chain"], "--from-chain does not apply"],
  ])("is refused by init: %j", async (args, message) => {
    const { code, stderr } = await pawl(["init", "--chain", "c", "--plaintext", "--home", tempDir(), ...args]);
    expect(stderr).toContain(message);
    expect(code).not.toBe(0);
  });

  it("is refused for a copy of a key: by a reload, the doctor and a start", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    expect(await outcomeOf(home.client().sign(CHAIN, locator(1, 1, "a")))).toBe("forbidden");
    await home.addValidator("copy", { chain_id: "other", protocol: "alephbft" });
    copyFileSync(home.path("keys/main.json"), home.path("keys/copy.json"));

    const twoProtocols = "one key for two protocols";
    expect((await daemon.reload()).reason).toContain(twoProtocols);
    await daemon.stop();
    expect((await home.run("doctor")).stdout).toContain(twoProtocols);
    expect(await home.run("start")).toMatchObject({ code: 78, stderr: expect.stringContaining(twoProtocols) });
  });

  it("is refused for a reload that changes a validator's protocol", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    home.edit(({ validator }) => Object.assign(validator[0], { protocol: "alephbft" }));
    expect((await daemon.reload()).reason).toContain("belongs to another protocol");
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(9, A)))).toBe("signed");
  });
});

it("loads no other protocol for a Tendermint config", async () => {
  const home = await makeHome();
  const [hook, loaded] = [home.path("hook.mjs"), home.path("loaded")];
  writeFileSync(
    hook,
    `import { appendFileSync } from "node:fs";
     export const load = (url, context, next) => (appendFileSync(${JSON.stringify(loaded)}, url + "\\n"), next(url, context));`,
  );
  writeFileSync(home.path("register.mjs"), `(await import("node:module")).register("${pathToFileURL(hook)}");`);
  await home.start({ env: { ...process.env, NODE_OPTIONS: `--import=${home.path("register.mjs")}` } });
  expect(await outcomeOf(home.client().signVote(CHAIN, prevote(9, A)))).toBe("signed");
  const folders = readFileSync(loaded, "utf8").match(/(?<=dist\/protocols\/)\w+(?=\/)/g);
  expect([...new Set(folders)]).toEqual(["tendermint"]);
});
