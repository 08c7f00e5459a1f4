// The real BDLS, AlephBFT and Lachesis, on the adapters, with one member's key in a running Pawl.
import { readFileSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { goHarness, jsonLines, rustHarness } from "../support/adapters.mjs";
import { BUILD_TIMEOUT_MS } from "../support/go.mjs";
import { BROKEN_GUARD, mutant } from "../support/mutant.js";
import { makeHome } from "../support/pawl.js";
import { vectorsOf } from "../support/preimages.js";
import { launch, run, until } from "../support/process.js";
import { describeWith } from "../support/tools.js";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

/** Starts a Pawl, with its guard or without, and the harness on it. */
async function startOnPawl(protocol, harness, command, { guard = true } = {}) {
  const home = await makeHome({ chain: "my-network", args: ["--protocol", protocol] });
  const pawl = await home.start(guard ? {} : { main: mutant(BROKEN_GUARD) });
  const member = launch(harness, [
    command,
    home.config.grpc.listen,
    home.path("tls"),
    home.key().publicKey.toString("hex"),
  ]);
  const finished = async () => {
    expect(await member.exited, member.stderr).toBe(0);
    return jsonLines(member.stdout);
  };
  return { home, pawl, member, finished };
}

/** The positions at which two values were signed. */
function signedTwice(signatures, positionOf, valueAt) {
  const first = new Map();
  for (const one of signatures) if (!first.has(positionOf(one))) first.set(positionOf(one), valueAt(one));
  return signatures.filter((one) => first.get(positionOf(one)) !== valueAt(one)).map(positionOf);
}

const conflictsIn = async (home) => jsonLines(await home.ok("audit", "list", "--kind", "conflict"));

it.each([
  ["adapters/go/README.md", "go", "test/interop/adapters/readme.go"],
  ["adapters/rust/README.md", "rust", "adapters/rust/examples/committee/readme.rs"],
])("the examples in %s are the code that these tests run", (readme, language, source) => {
  const examples = [...read(readme).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))];
  expect(examples).not.toEqual([]);
  for (const [, example] of examples) expect(read(source)).toContain(example);
});

describeWith(["go"], "the Go adapter", () => {
  let harness: string;
  beforeAll(async () => {
    harness = await goHarness();
  }, BUILD_TIMEOUT_MS);

  it.each(["bdls", "lachesis"])("makes the published vectors of %s", async (protocol) => {
    expect(JSON.parse((await run(harness, [`${protocol}-vectors`])).stdout)).toEqual(vectorsOf(protocol));
  });

  it("lets BDLS decide 50 heights that all need Pawl, through a crash of Pawl", async () => {
    const { home, pawl, member, finished } = await startOnPawl("bdls", harness, "bdls");
    await until("height 25", () => member.stdout.includes('"decided":25'));
    await pawl.stop("SIGKILL");
    member.child.stdin.end();
    await home.start();

    const lines = await finished();
    expect(lines.filter((line) => line.decided)).toHaveLength(50);
    const sent = lines.filter((line) => line.type);
    expect(sent.filter(({ valid }) => !valid)).toEqual([]);
    expect(sent.map(({ type }) => type)).toEqual(
      expect.arrayContaining(["RoundChange", "Lock", "Select", "Commit", "Decide"]),
    );
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true }]);
  });

  it.each([
    ["one state at each position", true, []],
    ["two without the guard", false, ["Lock", "Commit", "Decide"]],
  ])("signs for BDLS twins %s", async (_, guard, doubled) => {
    const { home, finished } = await startOnPawl("bdls", harness, "bdls-twins", { guard });
    const signed = (await finished()).filter(({ type, valid }) => valid && /^(Lock|Commit|Decide)$/.test(type));
    const twice = signedTwice(
      signed,
      ({ type, height, round }) => `${type} ${height}/${round}`,
      ({ state }) => state,
    );
    expect([...new Set(twice.map((position) => position.split(" ")[0]))]).toEqual(doubled);
    // A Lock at each of three heights as the leader, and a Commit at each of three more.
    expect(await conflictsIn(home)).toHaveLength(guard ? 6 : 0);
  });

  it.each([
    ["no cheater", true, {}],
    ["the cheater without the guard", false, { 1: true }],
  ])("has Lachesis name, of twins, %s", async (_, guard, cheaters) => {
    const { finished } = await startOnPawl("lachesis", harness, "lachesis-twins", { guard });
    const lines = await finished();
    const twice = signedTwice(
      lines.filter(({ signed }) => signed),
      ({ seq }) => seq,
      ({ signed }) => signed,
    );
    expect(twice).toHaveLength(guard ? 0 : 20);
    expect(lines.filter(({ refused }) => refused === "conflict")).toHaveLength(guard ? 20 : 0);
    expect(lines.at(-1).cheaters).toEqual(cheaters);
    expect(lines.at(-1).blocks).toBeGreaterThan(5);
  });
});

describeWith(["cargo"], "the Rust adapter", () => {
  let harness: string;
  beforeAll(async () => {
    harness = await rustHarness();
  }, BUILD_TIMEOUT_MS);

  it("lets AlephBFT finalise in two sessions that need Pawl, through restarts of members and a crash of Pawl", async () => {
    const { home, pawl, member, finished } = await startOnPawl("alephbft", harness, "sessions");
    await until("some units", () => jsonLines(member.stdout).length >= 10);
    await pawl.stop("SIGKILL");
    const restarted = await home.start();

    const lines = await finished();
    expect(lines.filter(({ valid }) => valid === false)).toEqual([]);
    const sessions = lines.filter(({ orders }) => orders);
    expect(sessions.map(({ session }) => session).sort()).toEqual([0, 1]);
    for (const { orders, fork_alerts } of sessions) {
      expect(orders[0]).toHaveLength(50);
      expect({ orders, fork_alerts }).toEqual({ orders: Array(4).fill(orders[0]), fork_alerts: 0 });
    }
    expect(restarted.logs("signed")).not.toEqual([]);
    expect(await home.json("audit", "verify")).toMatchObject([{ ok: true }]);
  });

  it.each([
    ["one unit in each round, and no fork alert follows", true],
    ["two without the guard, and a fork alert follows", false],
  ])("signs for AlephBFT twins %s", async (_, guard) => {
    const { home, finished } = await startOnPawl("alephbft", harness, "twins", { guard });
    const lines = await finished();
    // Responses are not hashed, and alerts are longer.
    const units = lines.filter(
      (line) => line.valid && line.preimage !== line.signed_bytes && line.preimage.length < 200,
    );
    const twice = signedTwice(
      units,
      ({ preimage }) => preimage.slice(0, 4),
      ({ signed_bytes }) => signed_bytes,
    );
    const { fork_alerts } = lines.find(({ orders }) => orders);
    const seen = { twice: twice.length > 0, alert: fork_alerts > 0, conflict: (await conflictsIn(home)).length > 0 };
    expect(seen).toEqual({ twice: !guard, alert: !guard, conflict: guard });
  });
});
