// One validator's fault holds up no other.
import { renameSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { CHAIN, prevote } from "../support/messages.js";
import { mutant } from "../support/mutant.js";
import { makeHome, outcomeOf, PAWL } from "../support/pawl.js";
import { freePort, launch, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";

const OTHER = "other-1";

/** "other" comes first in the config, and has its own key, chain and node. */
async function twoValidators() {
  const [home, node] = [await makeHome(), await socketNode("unix")];
  const metrics = `127.0.0.1:${await freePort()}`;
  await home.addValidator("other", { chain_id: OTHER, nodes: [node.url], clients: ["client"] });
  home.edit((config) => Object.assign(config, { validator: config.validator.reverse(), metrics: { listen: metrics } }));
  const sign = (chain, height = 1) => outcomeOf(home.client().signVote(chain, prevote(height)));
  return { home, node, sign, page: (path) => fetch(`http://${metrics}${path}`) };
}

const setOther = (home, values) => home.edit((config) => Object.assign(config.validator[0], values));

/** Encrypts a key under its own name. */
async function encrypt(home, name) {
  writeFileSync(home.path(name), name, { mode: 0o600 });
  await home.ok("keys", "passwd", name, "--new-passphrase-file", home.path(name));
}

describe("at a start", () => {
  const faults = {
    "no state": {
      cause: "no sign state",
      metric: "store_up",
      make: (home) => setOther(home, { key: "main" }),
      mend: (home) => home.ok("state", "init", "--validator", "other"),
    },
    "no key": {
      cause: "does not exist",
      metric: "key_up",
      make: (home) => renameSync(home.path("keys/other.json"), home.path("away")),
      mend: (home) => renameSync(home.path("away"), home.path("keys/other.json")),
    },
  };

  it.each(Object.entries(faults))("a validator with %s is a problem until it joins", async (_, fault) => {
    const { home, node, sign, page } = await twoValidators();
    fault.make(home);
    const daemon = await home.start();
    expect([await sign(CHAIN), await sign(OTHER)]).toEqual(["signed", "unavailable"]);
    const [status, doctor] = await Promise.all([home.json("status"), home.json("doctor")]);
    expect(status.problems).toContainEqual(expect.stringMatching(`^other: not started: .*${fault.cause}`));
    expect(doctor).toContainEqual(expect.objectContaining({ level: "fail", check: "validator other" }));
    expect((await page("/readyz")).status).toBe(503);
    const metrics = await (await page("/metrics")).text();
    for (const name of ["started", fault.metric]) expect(metrics).toContain(`pawl_${name}{validator="other"} 0`);
    expect(await daemon.reload()).toMatchObject({ msg: "reloaded" });
    expect(node.peers).toEqual([]);

    await fault.mend(home);
    expect((await (await node.accept()).sign(prevote(1), OTHER)).signature).toHaveLength(64);
    expect([await sign(OTHER, 2), (await page("/readyz")).status]).toEqual(["signed", 200]);
    expect(daemon.logs("the validator cannot start")).toHaveLength(1);
  });

  it.each([
    [
      "none is left",
      "no sign state",
      (config) => config.validator.map((table) => Object.assign(table, { chain_id: `${table.chain_id}0` })),
    ],
    [
      "two are one key on one chain",
      "one key on one chain",
      (config) => Object.assign(config.validator[0], { key: "main", chain_id: CHAIN, clients: [] }),
    ],
  ])("the exit code is 78 if %s", async (_, cause, change) => {
    const { home } = await twoValidators();
    home.edit(change);
    expect(await home.run("start")).toMatchObject({ code: 78, stderr: expect.stringMatching(`pawl: .*${cause}`) });
  });

  it("a validator signs while an earlier key waits for its passphrase", async () => {
    const { home, sign } = await twoValidators();
    await encrypt(home, "other");
    const daemon = launch(process.execPath, [PAWL, "start", "--home", home.dir]);
    await until("the plain key", () => daemon.stderr.includes('"serving"'));
    expect(await sign(CHAIN)).toBe("signed");
    expect((await home.json("status")).problems).toEqual([expect.stringContaining("other: not started")]);
    const waiting = sign(OTHER);
    daemon.child.stdin.write("other\n");
    expect(await waiting).toBe("signed");
  });
});

it("a fault in the second half of a reload is reported, and the daemon goes on", async () => {
  const { home, sign } = await twoValidators();
  const main = mutant(
    ["daemon/validator.js", "async close() {", '$& throw new Error("cannot close");'],
    [
      "daemon/validator.js",
      "const before = this.config;",
      '$& if (config.stop_height) throw new Error("cannot apply");',
    ],
  );
  const daemon = await home.start({ main });
  setOther(home, { stop_height: 9 });
  expect(await daemon.reload()).toMatchObject({ level: "error", reason: "cannot apply" });
  expect((await home.json("status")).reload_problem).toContain("cannot apply");
  home.edit((config) => config.validator.shift());
  expect(await daemon.reload()).toMatchObject({ level: "error", reason: "cannot close" });
  expect([await sign(CHAIN), await sign(OTHER)]).toEqual(["signed", "forbidden"]);
  expect(await daemon.stop()).toBe(0);
});
