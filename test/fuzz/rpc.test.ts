// What a node's RPC can answer.
import fc from "fast-check";
import { expect } from "vitest";
import { voteSignBytes } from "../../src/protocols/tendermint/sign-bytes.js";
import { parseCommit, parseGenesis, parseStatus, parseTime, parseValidators, unwrap } from "../../src/watch/replies.js";
import { CHAIN } from "../support/messages.js";
import { fuzz, orRejected } from "./fuzz.js";
import { fileLike, textLike } from "./inputs.js";

const [ADDRESS, HASH, TIME] = ["AB".repeat(20), "CD".repeat(32), "2027-01-31T14:00:00.123456789Z"];

const STATUS = {
  node_info: { network: CHAIN },
  sync_info: { latest_block_height: "7", earliest_block_height: "1", catching_up: false },
};
const COMMIT = {
  canonical: true,
  signed_header: {
    header: { validators_hash: HASH, proposer_address: ADDRESS, last_block_id: { hash: HASH } },
    commit: {
      height: "7",
      round: 0,
      block_id: { hash: HASH, parts: { total: 1, hash: HASH } },
      signatures: [
        { block_id_flag: 1, validator_address: "", signature: null },
        { block_id_flag: 2, validator_address: ADDRESS, timestamp: TIME, signature: `${"A".repeat(86)}==` },
      ],
    },
  },
};
const VALIDATORS = { total: "1", validators: [{ address: ADDRESS, voting_power: "10" }] };

const CASES = [
  ["/status", STATUS, (json) => parseStatus(json, CHAIN), ({ tip }) => tip >= 0n && tip < 2n ** 63n],
  [
    "/commit",
    COMMIT,
    (json) => parseCommit(json, 7n, ADDRESS),
    ({ height, precommit }) => height === 7n && (!precommit || voteSignBytes(CHAIN, precommit.vote).length > 0),
  ],
  [
    "/validators",
    VALIDATORS,
    parseValidators,
    ({ members }) => members.every(({ address, power = 0n }) => typeof address === "string" && power >= 0n),
  ],
  [
    "/genesis",
    { genesis: { chain_id: CHAIN, initial_height: "1" } },
    (json) => parseGenesis(json, CHAIN),
    (height) => height >= 0n,
  ],
];

for (const [path, result, parse, isUsable] of CASES) {
  fuzz(
    `a reply to ${path} is usable, or rejected`,
    fc.tuple(
      fileLike([{ result }, result, { error: { message: "Internal error", data: "pruned" } }]),
      fc.constantFrom(200, 200, 200, 500),
    ),
    async ([body, httpStatus]) => {
      const parsed = await orRejected(() => parse(unwrap(String(body), httpStatus)));
      if (parsed) expect(isUsable(parsed)).toBe(true);
    },
    { runs: 2_000, prepare: () => expect(isUsable(parse(result))).toBe(true) },
  );
}

fuzz("a time is whole seconds and nanoseconds, or nothing", textLike(TIME, "0001-01-01T00:00:00+05:30"), (text) => {
  const { seconds = 0n, nanos = 0 } = parseTime(text) ?? {};
  expect([typeof seconds, Number.isInteger(nanos) && nanos >= 0 && nanos < 1e9]).toEqual(["bigint", true]);
});
