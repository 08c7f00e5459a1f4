// A node's RPC that can be made to lie, lag and fail. Every block is A.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { ed25519 } from "@noble/curves/ed25519.js";
import { onTestFinished } from "vitest";
import { voteSignBytes } from "../../src/index.js";
import { A, CHAIN } from "./messages.js";
import { until } from "./process.js";

const BLOCK_ID = { hash: A.hash.toString("hex"), parts: { total: 1, hash: A.partSetHeader.hash.toString("hex") } };

function resultOf(chain, address, { pathname, searchParams }) {
  const height = Number(searchParams.get("height") ?? chain.tip);
  const others = Array.from({ length: 100 }, () => ({ address: "00", voting_power: "1" }));
  const last = { address: chain.member ? address : "00", voting_power: `${chain.power}` };
  const header = {
    chain_id: chain.network,
    validators_hash: `${chain.member}`,
    proposer_address: height === 22 ? address : "00",
    last_block_id: { hash: height === chain.firstBlock ? "" : BLOCK_ID.hash },
  };
  const signatures = [chain.votes.get(height) ?? { block_id_flag: 1 }];
  const commit = { height: `${height}`, round: 0, block_id: BLOCK_ID, signatures };
  const exists = height <= chain.tip && height >= Math.max(chain.earliest, chain.firstBlock);
  return {
    "/status": {
      node_info: { network: chain.network },
      sync_info: {
        latest_block_height: `${chain.tip}`,
        earliest_block_height: `${chain.earliest}`,
        catching_up: chain.catchingUp,
      },
    },
    "/genesis": { genesis: { chain_id: chain.network, initial_height: `${chain.firstBlock}` } },
    "/commit": exists ? { canonical: height < chain.tip, signed_header: { header, commit } } : null,
    "/validators": { total: "101", validators: searchParams.get("page") === "2" ? [last] : others },
  }[pathname];
}

/**
 * Serves the validator of an Ed25519 key file. `votes` holds its entry by height. `override(response, url)` takes over
 * every reply, `limit(url)` turns a request down with 429, `stuck` matches the URLs that get no answer, and `cache`
 * maps a URL to the key under which a cache would keep its reply.
 */
export async function fakeRpc(keyFile: string) {
  const { address, priv_key } = JSON.parse(readFileSync(keyFile, "utf8"));
  const seed = Buffer.from(priv_key.value, "base64").subarray(0, 32);
  const chain = {
    tip: 20,
    earliest: 1,
    firstBlock: 1,
    network: CHAIN,
    catchingUp: false,
    member: true,
    power: 25,
    votes: new Map(),
    override: undefined,
    limit: undefined,
    stuck: undefined,
    cache: undefined,
    polls: 0,
    answered: [],
  };
  const cached = new Map();
  const server = createServer(({ url }, response) => {
    if (url === "/status") chain.polls++;
    if (chain.override) return chain.override(response, url);
    if (chain.limit?.(url)) return response.writeHead(429).end("slow down");
    if (chain.stuck?.test(url)) return;
    const key = chain.cache?.(url);
    const body = cached.get(key) ?? JSON.stringify({ result: resultOf(chain, address, new URL(url, "http://rpc")) });
    if (key) cached.set(key, body);
    chain.answered.push(url);
    response.end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(chain, {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Waits until a whole poll has seen the chain as it is now. */
    polled: (from = chain.polls) => until("two polls", () => chain.polls >= from + 2),
    /** Puts a precommit on the chain, signed outside Pawl unless a signature is given. */
    put(vote, signature = ed25519.sign(voteSignBytes(CHAIN, vote), seed)) {
      const second = new Date(Number(vote.timestamp.seconds) * 1000).toISOString().slice(0, 20);
      chain.votes.set(Number(vote.height), {
        block_id_flag: vote.blockId.hash.length > 0 ? 2 : 3,
        validator_address: address,
        timestamp: `${second}${`${vote.timestamp.nanos}`.padStart(9, "0")}Z`,
        signature: Buffer.from(signature).toString("base64"),
      });
      chain.tip = Math.max(chain.tip, Number(vote.height));
    },
  });
}
