// The chain watch against an RPC that is made to lie, lag and fail. test/nodes has it against real ones.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { ed25519 } from "@noble/curves/ed25519.js";
import { describe, expect, it, onTestFinished } from "vitest";
import { voteSignBytes } from "../../src/index.js";
import { A, B, CHAIN, NIL, precommit, prevote, time } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { freePort, until } from "../support/process.js";

const HALTED = "halted; see docs/recovery.md";

/** Every block is A. `votes` holds this validator's entry by height; `override` takes over a reply. */
async function fakeRpc(address) {
  const chain = {
    tip: 20,
    earliest: 1,
    network: CHAIN,
    catchingUp: false,
    member: true,
    votes: new Map(),
    override: undefined,
    polls: 0,
  };
  const blockId = { hash: A.hash.toString("hex"), parts: { total: 1, hash: A.partSetHeader.hash.toString("hex") } };
  const results = {
    "/status": () => ({
      node_info: { network: chain.network },
      sync_info: {
        latest_block_height: `${chain.tip}`,
        earliest_block_height: `${chain.earliest}`,
        catching_up: chain.catchingUp,
      },
    }),
    "/commit": (height) => ({
      canonical: height < chain.tip,
      signed_header: {
        header: { validators_hash: `${chain.member}`, proposer_address: height === 22 ? address : "00" },
        commit: {
          height: `${height}`,
          round: 0,
          block_id: blockId,
          signatures: [chain.votes.get(height) ?? { block_id_flag: 1 }],
        },
      },
    }),
    "/validators": (_, page) => ({
      total: "101",
      validators: page === 2 && chain.member ? [{ address }] : [{ address: "00" }],
    }),
  };
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://rpc");
    if (pathname === "/status") chain.polls++;
    if (chain.override) return chain.override(response);
    if (chain.stuck?.test(request.url)) return;
    response.end(
      JSON.stringify({
        result: results[pathname](Number(searchParams.get("height")), Number(searchParams.get("page"))),
      }),
    );
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  /** Waits until a whole poll has seen the chain as it is now. */
  const polled = (from = chain.polls) => until("two polls", () => chain.polls >= from + 2);
  return Object.assign(chain, { url: `http://127.0.0.1:${port}`, polled });
}

async function watched(settings = {}, rpcCount = 1) {
  const home = await makeHome();
  const { address } = home.key();
  const rpcs = await Promise.all(Array.from({ length: rpcCount }, () => fakeRpc(address)));
  home.edit((config) => Object.assign(config.validator[0], { rpc: rpcs.map(({ url }) => url), ...settings }));
  const seed = Buffer.from(
    JSON.parse(readFileSync(home.path("keys/main.json"), "utf8")).priv_key.value,
    "base64",
  ).subarray(0, 32);
  /** Puts a precommit on a chain, signed outside Pawl unless a signature is given. */
  const commit = (rpc, vote, signature = ed25519.sign(voteSignBytes(CHAIN, vote), seed)) => {
    const timestamp = `${new Date(Number(vote.timestamp.seconds) * 1000).toISOString().slice(0, 20)}${`${vote.timestamp.nanos}`.padStart(9, "0")}Z`;
    const flag = vote.blockId.hash.length > 0 ? 2 : 3;
    rpc.votes.set(Number(vote.height), {
      block_id_flag: flag,
      validator_address: address,
      timestamp,
      signature: Buffer.from(signature).toString("base64"),
    });
    rpc.tip = Math.max(rpc.tip, Number(vote.height));
  };
  const sign = (vote) => outcomeOf(home.client().signVote(CHAIN, vote));
  const status = async () => (await home.json("status")).validators[0];
  return { home, rpc: rpcs[0], rpcs, commit, sign, status };
}

describe("a precommit that Pawl did not release", () => {
  it.each([
    ["for a block", A],
    ["for nil", NIL],
  ])("%s halts before the first signature, durably, until resumed", async (_, block) => {
    const { home, rpc, commit, sign } = await watched();
    commit(rpc, precommit(11, block));
    commit(rpc, precommit(15, block));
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
    const { home, rpcs, commit, sign } = await watched({}, 2);
    const daemon = await home.start();
    for (const height of [21, 23]) await sign(precommit(height));
    commit(rpcs[1], vote);
    expect((await daemon.logged(HALTED)).reason).toContain(`${vote.height}/0/precommit`);
    expect(await sign(prevote(24))).toBe("halted");
  });

  it("halts before the first signature while another commit hangs", async () => {
    const { home, rpc, commit, sign } = await watched();
    commit(rpc, precommit(19));
    rpc.stuck = /height=11$/;
    await home.start();
    expect(await sign(prevote(21))).toBe("halted");
  });

  it("is no alarm under an imported floor, or with a false signature", async () => {
    const { home, rpc, commit, sign, status } = await watched();
    await home.ok("state", "raise", "--height", "18");
    commit(rpc, precommit(18));
    await home.start();
    expect(await sign(prevote(21))).toBe("signed");
    commit(rpc, precommit(2 ** 40), Buffer.alloc(64, 1));
    await rpc.polled();
    expect(await status()).toMatchObject({
      state: { height: "21" },
      watch: { state: "unknown", reason: expect.stringContaining("false signature") },
    });
    expect(await sign(prevote(22))).toBe("signed");
  });

  it("is no alarm in pruned history", async () => {
    const { home, rpc, commit, sign, status } = await watched();
    home.edit((config) => Object.assign(config, { audit: { keep: 1000 } }));
    await home.start();
    const client = home.client();
    const old = await client.signVote(CHAIN, precommit(21));
    for (let round = 0; round < 1100; round++) await client.signVote(CHAIN, prevote(22, A, { round }));
    await until("pruning", async () => (await home.ok("audit", "list", "--height", "21")) === "");
    commit(rpc, precommit(21), old.signature);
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
  const { home, rpc, commit, sign, status } = await watched({ watch_blocks: 1, stop_height: 24 });
  rpc.member = false;
  await home.start();
  await rpc.polled();
  rpc.tip = 21;
  await rpc.polled();
  rpc.member = true;
  const client = home.client();
  for (const vote of [precommit(22), precommit(23, NIL)])
    commit(rpc, vote, (await client.signVote(CHAIN, vote)).signature);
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
