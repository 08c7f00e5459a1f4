// Each procedure of docs/recovery.md on a real network, with the page's own commands, until blocks come.
import { copyFileSync, existsSync, renameSync, rmSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { copyHome } from "../support/etcd.js";
import { BUILD_TIMEOUT_MS, buildNodes } from "../support/go.mjs";
import { B, CHAIN, prevote } from "../support/messages.js";
import { createNetwork, Flag, signsAgain } from "../support/node.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";
import { section, shellOf } from "../support/steps.js";
import { describeWith } from "../support/tools.js";

const HALTED = "halted; see docs/recovery.md";
const [lost, stuck, halt, move, jump] = [
  "A lost or damaged database",
  "A stuck chain",
  "A halt",
  "A move to another machine",
  "A jump to a huge height",
].map((heading) => section("docs/recovery.md", heading));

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
  return { H: height, R: round, TYPE: type };
}

describeWith(["go", "cc"], "recovery", () => {
  beforeAll(() => buildNodes(["0.38"]), BUILD_TIMEOUT_MS);

  it("from a lost database, a halt, a move and a jump, while the chain goes on", { timeout: 240_000 }, async () => {
    const { home, daemon: first, ours, other, signsAgain } = await network(100);
    const shell = shellOf(home);
    await signsAgain();
    await first.stop();
    copyFileSync(home.path("state.db"), home.path("backup"));
    moveAside(home);
    expect((await home.run("start")).code).toBe(78);
    await shell.ok(lost.step(3).code("pawl state init"));
    let daemon = await home.start();
    await signsAgain();

    // A halt, here for a restored database.
    await daemon.stop();
    renameSync(home.path("backup"), home.path("state.db"));
    daemon = await home.start();
    await daemon.logged(HALTED);
    expect((await shell.attempt(halt.code("pawl status"))).stdout).toContain("rolled back");
    await shell.ok(halt.step(3).code("pawl resume"));
    await signsAgain();

    // A move to another machine.
    expect(await shell.ok(move.step(1).code("pawl state show"))).not.toContain("handed over");
    await shell.ok(move.step(2).code("pawl handover"));
    await daemon.stop();
    expect(await shell.ok(move.step(3).code("pawl state show"))).toContain("handed over");
    const moved = await copyHome(home);
    await shell.ok(move.step(5).code("pawl state import"), { NEW_HOME: moved.dir });
    const there = shellOf(moved);
    await there.ok(move.step(6).code("pawl doctor"));
    daemon = await moved.start();
    await signsAgain();
    expect((await home.json("state", "show"))[0].standing).toBe("handed_over");

    // A jump to a huge height.
    const far = 10 ** 12;
    await moved.client().signVote(CHAIN, prevote(far));
    await daemon.stop();
    const listed = await there.ok(jump.step(2).code("pawl audit list"), { H: await other.height() });
    expect(listed).toContain(`"${far}"`);
    // The chain really passes the first of these.
    const near = (await other.height()) + 20;
    set(moved, { [jump.step(3).code("signed_ahead")]: [near, far], [jump.step(3).code("max_height_jump")]: 1000 });
    await there.ok(jump.step(4).code("pawl handover"), { FILE: "/dev/null" });
    moveAside(moved, "seen");
    await there.ok(jump.step(6).code("pawl state init"));
    await moved.start();
    await other.waitForHeight(near + 1);
    await signsAgain();
    expect(await other.signedAt(near, ours.address)).toBe(Flag.absent);
    expect(await outcomeOf(moved.client().signVote(CHAIN, prevote(far, B)))).toBe("forbidden");
  });

  it("of a chain that is stuck without this validator", { timeout: 240_000 }, async () => {
    const { home, daemon: first, ours, other, signsAgain } = await network(10, { stop_height: 3 });
    const shell = shellOf(home);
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
    const init = stuck.step(3).code("pawl state init");
    await shell.ok(init, lastSigned(first));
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
    // The page says that it takes the same three options.
    await shell.ok(init.replace("pawl state init", stuck.code("pawl resume")), lastSigned(second));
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
