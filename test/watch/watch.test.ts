// The chain watch against an RPC that is made to lie, lag and fail. test/nodes has it against real ones.
import { describe, expect, it } from "vitest";
import { A, B, CHAIN, NIL, precommit, prevote, time } from "../support/messages.js";
import { until } from "../support/process.js";
import { HALTED, watched } from "./watched.js";

describe("a precommit that Pawl did not release", () => {
  it.each([
    ["for a block", A],
    ["for nil", NIL],
  ])("%s halts before the first signature, durably, until resumed", async (_, block) => {
    const { home, rpc, sign } = await watched();
    rpc.put(precommit(11, block));
    rpc.put(precommit(15, block));
    const daemon = await home.start();
    expect(await sign(prevote(21))).toBe("halted");
    await daemon.stop("SIGKILL");
    rpc.override = (response) => response.destroy();
    await home.start();
    expect(await sign(prevote(21))).toBe("halted");

    rpc.override = undefined;
    await home.ok("resume");
    await rpc.polled();
    expect([await sign(prevote(15, A, { round: 9 })), await sign(prevote(16))]).toEqual(["stale", "signed"]);
  });

  it.each([
    ["the same vote at another time", precommit(21, A, { timestamp: time(2) })],
    ["a height that Pawl skipped", precommit(22)],
  ])("halts on %s, while another RPC hides it", async (_, vote) => {
    const { home, rpcs, sign } = await watched({}, 2);
    const daemon = await home.start();
    for (const height of [21, 23]) await sign(precommit(height));
    rpcs[1].put(vote);
    expect((await daemon.logged(HALTED)).reason).toContain(`${vote.height}/0/precommit`);
    expect(await sign(prevote(24))).toBe("halted");
  });

  it("halts before the first signature while another commit hangs", async () => {
    const { home, rpc, sign } = await watched();
    rpc.put(precommit(19));
    rpc.stuck = /height=11$/;
    await home.start();
    expect(await sign(prevote(21))).toBe("halted");
  });

  it("is no alarm under an imported floor, or with a false signature", async () => {
    const { home, rpc, sign, status } = await watched();
    await home.ok("state", "raise", "--height", "18");
    rpc.put(precommit(18));
    await home.start();
    expect(await sign(prevote(21))).toBe("signed");
    rpc.put(precommit(2 ** 40), Buffer.alloc(64, 1));
    await rpc.polled();
    expect(await status()).toMatchObject({
      state: { height: "21" },
      watch: { state: "unknown", reason: expect.stringContaining("false signature") },
    });
    expect(await sign(prevote(22))).toBe("signed");
  });

  it("is no alarm in pruned history", async () => {
    const { home, rpc, sign, status } = await watched();
    home.edit((config) => Object.assign(config, { audit: { keep: 1000 } }));
    await home.start();
    const client = home.client();
    const old = await client.signVote(CHAIN, precommit(21));
    for (let round = 0; round < 1100; round++) await client.signVote(CHAIN, prevote(22, A, { round }));
    await until("pruning", async () => (await home.ok("audit", "list", "--height", "21")) === "");
    rpc.put(precommit(21), old.signature);
    await rpc.polled();
    expect((await status()).watch.state).toBe("ok");
    expect(await sign(prevote(23))).toBe("signed");
  });
});

describe("an RPC that cannot be believed", () => {
  it.each([
    ["down", { override: (response) => response.destroy() }, /socket hang up|ECONNRESET/],
    ["silent", { override: () => {} }, /no answer/],
    [
      "failing",
      { override: (response) => response.writeHead(500).end('{"error":{"data":"no\\n\\u001b[2J"}}') },
      /HTTP 500: no\\u\{a\}\\u\{1b\}/,
    ],
    ["talking nonsense", { override: (response) => response.end('{"result":null}') }, /no usable node_info/],
    ["endless", { override: (response) => response.write(Buffer.alloc(9 << 20)) }, /over 8 MiB/],
    ["costly to parse", { override: (response) => response.end(`[${"{},".repeat(1e6)}0]`) }, /over 100000 values/],
    ["on another chain", { network: "other-1" }, /serves chain "other-1"/],
    ["pruned", { earliest: 15 }, /pruned/],
    ["catching up", { catchingUp: true }, /catching up/],
  ])("%s: signing goes on, with a warning", async (_, fault, reason) => {
    const { home, rpc, sign, status } = await watched();
    Object.assign(rpc, fault);
    const daemon = await home.start();
    expect(await sign(prevote(21))).toBe("signed");
    await daemon.logged("signing without having read the chain's last blocks");
    expect((await status()).watch).toMatchObject({ state: "unknown", reason: expect.stringMatching(reason) });
  });

  it("holds signatures, but not the public key, with watch_required", async () => {
    const { home, rpc, sign, status } = await watched({ watch_required: true });
    rpc.network = "other-1";
    await home.start();
    expect((await home.client().getPubKey(CHAIN)).type).toBe("ed25519");
    expect(await sign(prevote(21))).toBe("unavailable");
    expect((await status()).watch.state).toBe("waiting");
    // The validator set only serves the counts.
    Object.assign(rpc, { network: CHAIN, stuck: /validators/ });
    await rpc.polled();
    expect(await sign(prevote(21))).toBe("signed");
  });
});

it("counts blocks, and says why each was missed", async () => {
  const { home, rpc, sign, status } = await watched({ watch_blocks: 1, stop_height: 24 });
  rpc.member = false;
  await home.start();
  await rpc.polled();
  rpc.tip = 21;
  await rpc.polled();
  rpc.member = true;
  const client = home.client();
  for (const vote of [precommit(22), precommit(23, NIL)]) rpc.put(vote, (await client.signVote(CHAIN, vote)).signature);
  expect([await sign(precommit(24)), await sign(precommit(25, B))]).toEqual(["signed", "forbidden"]);

  rpc.tip = 26;
  await rpc.polled();
  expect((await status()).watch).toMatchObject({
    signed: 1,
    nil: 1,
    missed: { never_asked: 1, late: 1, refused: 1 },
    proposed: 1,
    last_proposed: "22",
  });
  expect((await home.run("status")).stdout).toMatch(/Blocks +\.\?#oLR 25/);
});
