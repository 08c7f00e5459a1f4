// Each procedure of docs/recovery.md on a real network, until blocks come.
import { copyFileSync, existsSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { copyHome } from "../support/etcd.js";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { CHAIN, prevote } from "../support/messages.js";
import { createNetwork, Flag, signsAgain } from "../support/node.js";
import { makeHome } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const HALTED = "halted; see docs/recovery.md";

/** Pawl's validator has a power of 10. Beside 100 the chain goes on without it, and beside 10 it does not. */
async function network(otherPower, settings = {}) {
  const laddr = `tcp://127.0.0.1:${await freePort()}`;
  const home = await makeHome({ nodes: [laddr], grpc: true });
  const validators = [{ ...home.key(), laddr }, { power: otherPower }];
  const [ours, other] = await createNetwork({ version: "0.38", chainId: CHAIN, validators, timeoutCommitMs: 400 });
  set(home, { rpc: [other.rpcUrl], ...settings });
  const daemon = await home.start();
  ours.start();
  other.start();
  return { home, daemon, ours, other, signsAgain: () => signsAgain(other, ours) };
}

const set = (home, settings) => home.edit((config) => Object.assign(config.validator[0], settings));

const refused = (daemon, code) => until(code, () => daemon.logs("refused").some((line) => line.code === code));

function moveAside(home, ...more) {
  for (const name of ["state.db", "state.db-wal", "state.db-shm", ...more]) {
    if (existsSync(home.path(name))) renameSync(home.path(name), home.path(`${name}.old`));
  }
}

function lastSigned(daemon) {
  const { height, round, type } = daemon.logs("signed").at(-1);
  return ["--height", `${height}`, "--round", `${round}`, "--step", type];
}

describeWith(["go", "cc"], "recovery", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("from a lost database, a halt, a move and a jump, while the chain goes on", { timeout: 240_000 }, async () => {
    const { home, daemon: first, other, signsAgain } = await network(100);
    await signsAgain();
    await first.stop();
    copyFileSync(home.path("state.db"), home.path("backup"));
    moveAside(home);
    expect((await home.run("start")).code).toBe(78);
    await home.ok("state", "init", "--from-chain");
    let daemon = await home.start();
    await signsAgain();

    // A halt, here for a restored database.
    await daemon.stop();
    renameSync(home.path("backup"), home.path("state.db"));
    daemon = await home.start();
    await daemon.logged(HALTED);
    await home.ok("resume", "--from-chain");
    await signsAgain();

    // A move to another machine.
    const state = await home.ok("handover", "--to", "pawl");
    await daemon.stop();
    const moved = await copyHome(home);
    writeFileSync(moved.path("handover.json"), state);
    await moved.ok("state", "import", moved.path("handover.json"), "--take-back");
    daemon = await moved.start();
    await signsAgain();
    expect((await home.json("state", "show"))[0].standing).toBe("handed_over");

    // A jump to a huge height.
    await moved.client().signVote(CHAIN, prevote(10 ** 12));
    await daemon.stop();
    const listed = await moved.ok("audit", "list", "--from-height", `${await other.height()}`, "--kind", "signed");
    expect(listed).toContain(`"${10 ** 12}"`);
    moveAside(moved, "seen");
    await moved.ok("state", "init", "--from-chain");
    set(moved, { stop_height: 10 ** 12 - 1, max_height_jump: 1000 });
    await moved.start();
    await signsAgain();
  });

  it("of a chain that is stuck without this validator", { timeout: 240_000 }, async () => {
    const { home, daemon: first, ours, other, signsAgain } = await network(10, { stop_height: 3 });
    async function restartNode() {
      await ours.stop();
      ours.start();
    }

    // An upgrade, with the state intact.
    await refused(first, "forbidden");
    expect(await other.waitForHeight(3)).toBe(3);
    set(home, { stop_height: undefined });
    await first.reload();
    await restartNode();
    await signsAgain();

    // The database is lost in the middle of a height.
    rmSync(home.path("state.db"));
    await refused(first, "halted");
    await first.stop();
    moveAside(home);
    await home.ok("state", "init", ...lastSigned(first));
    copyFileSync(home.path("state.db"), home.path("backup"));
    const second = await home.start();
    await restartNode();
    await signsAgain();

    // A halt. Pawl is stopped between two votes, since nothing safe helps if one is signed and never arrives.
    set(home, { stop_height: 1 });
    await second.reload();
    await refused(second, "forbidden");
    await second.stop();
    set(home, { stop_height: undefined });
    renameSync(home.path("backup"), home.path("state.db"));
    const third = await home.start();
    await third.logged(HALTED);
    await home.ok("resume", ...lastSigned(second));
    await restartNode();
    await signsAgain();

    // An upgrade to a new chain ID.
    await Promise.all([ours.stop(), other.stop()]);
    const validators = [{ ...home.key(), laddr: home.config.validator[0].nodes[0] }];
    const [upgraded] = await createNetwork({ version: "0.38", chainId: "test-2", validators });
    set(home, { chain_id: "test-2", rpc: [upgraded.rpcUrl] });
    await home.ok("state", "init");
    await third.reload();
    upgraded.start();
    expect(await upgraded.signedAt(2)).toBe(Flag.commit);
  });
});
