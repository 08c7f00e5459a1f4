import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ed25519 } from "@noble/curves/ed25519.js";
import { expect, it } from "vitest";
import { addressOf } from "../../src/keys/public-key.js";
import { lookAt } from "../../src/watch/look.js";
import { fakeRpc } from "../support/fake-rpc.js";
import { CHAIN, NIL, precommit } from "../support/messages.js";
import { tempDir } from "../support/process.js";

async function chain() {
  const seed = Buffer.alloc(32, 7);
  const publicKey = { algorithm: "ed25519", bytes: ed25519.getPublicKey(seed) };
  const address = Buffer.from(await addressOf(publicKey))
    .toString("hex")
    .toUpperCase();
  const file = join(tempDir(), "key.json");
  writeFileSync(file, JSON.stringify({ address, priv_key: { value: seed.toString("base64") } }));
  const rpc = await fakeRpc(file);
  const look = async () => {
    const { precommits, ...rest } = await lookAt(rpc.url, { chainId: CHAIN, publicKey, dialect: "cometbft" });
    return { ...rest, heights: precommits.map(({ vote }) => Number(vote.height)) };
  };
  return { rpc, address, look };
}

const everyThird =
  (count = 0) =>
  () =>
    ++count % 3 === 0;

it.each([
  ["an ordinary RPC", {}],
  ["a /status that waits for the consensus lock", { stuck: /status/ }],
  ["a chain that began a few blocks ago", { stuck: /status/, firstBlock: 15 }],
  ["a rate limit", { limit: everyThird() }],
])("gives the tip and the key's precommits, the newest first, from %s", async (_, setting) => {
  const { rpc, look } = await chain();
  for (const vote of [precommit(10), precommit(15, NIL), precommit(20)]) rpc.put(vote);
  Object.assign(rpc, setting);
  expect(await look()).toMatchObject({ tip: 20n, heights: [20, 15], fault: undefined });
});

it.each([
  ["on another chain", { network: "other-1" }, /serves chain "other-1"/, undefined],
  ["pruned", { earliest: 15 }, /pruned/, 20n],
  ["catching up", { catchingUp: true }, /catching up/, 20n],
  ["failing as Sei does", { override: (r) => r.end('{"code":-32603,"data":"broken"}') }, /broken/, undefined],
  ["asking for a long pause", { override: (r) => r.writeHead(429, { "retry-after": 50 }).end() }, /429/, undefined],
])("names the fault of an RPC that is %s", async (_, setting, fault, tip) => {
  const { rpc, look } = await chain();
  Object.assign(rpc, setting);
  expect(await look()).toMatchObject({ tip, fault: expect.stringMatching(fault) });
});

it("leaves out a false signature, and keeps the true one beside it", async () => {
  const { rpc, look } = await chain();
  rpc.put(precommit(18));
  rpc.put(precommit(19), Buffer.alloc(64, 1));
  expect(await look()).toMatchObject({ heights: [18], fault: expect.stringContaining("false signature") });
});

it("takes aggregated votes as present but unverifiable", async () => {
  const { rpc, address, look } = await chain();
  for (const flag of [1, 4, 5, 6, 7]) rpc.votes.set(10 + flag, { block_id_flag: flag, validator_address: address });
  expect(await look()).toMatchObject({ heights: [], unverifiable: [17n, 16n, 15n, 14n], fault: undefined });
});

it.each([
  ["gets past a cache", (url) => url.includes("height") && url, { heights: [20], fault: undefined }],
  ["says so if it cannot", (url) => /height=\d+/.exec(url)?.[0], { fault: expect.stringMatching(/unsettled.* 20/) }],
])("for a commit that was cached before it was settled, %s", async (_, cache, outcome) => {
  const { rpc, look } = await chain();
  rpc.cache = cache;
  await fetch(`${rpc.url}/commit?height=20`);
  rpc.put(precommit(20));
  rpc.tip = 21;
  expect(await look()).toMatchObject(outcome);
});
