import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { formatPosition } from "../../src/protocols/tendermint/messages.js";
import { readFloor } from "../../src/protocols/tendermint/state-file.js";
import { A, B, CHAIN, precommit, prevote } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { cometState, newKey, shareState, singleSignerState, thresholdState, tmkmsState, writeTree } from "./sources.js";

const key = newKey();
const fileOf = (state) => join(writeTree({ state }), "state");
const floorOf = (state) => readFloor(fileOf(state), { algorithm: "ed25519", bytes: key.publicKey }, CHAIN, () => {});

describe("pawl state import", () => {
  it("closes the last position in each tool's file, and leaves the next open", async () => {
    const home = await makeHome({ args: ["--key", fileOf(key.json), "--fresh"] });
    await home.start();
    const client = home.client();
    const formats = [
      (vote) => cometState(key, vote),
      (vote) => singleSignerState(key, vote),
      (vote) => thresholdState(key, vote),
      (vote) => shareState(key, vote),
      (vote) => tmkmsState(vote.height, 0, 1),
      (vote) => ({ ...key.json, last_height: Number(vote.height), last_round: 0, last_step: 2 }),
    ];
    for (const [index, format] of formats.entries()) {
      const height = 10 + index;
      expect(await home.ok("state", "import", fileOf(format(prevote(height))))).toContain(`${height}/0/prevote`);
      expect(await outcomeOf(client.signVote(CHAIN, prevote(height, B)))).toMatch(/^(stale|conflict)$/);
      expect(await outcomeOf(client.signVote(CHAIN, precommit(height, A)))).toBe("signed");
    }
    expect(await home.ok("state", "import", fileOf(tmkmsState(3)))).toContain("Nothing was changed");
  });
});

describe("a state file", () => {
  it.each([
    [tmkmsState(0, 0, 0), "nothing signed"],
    [tmkmsState(7, 1, 0), "7/1/proposal"],
    [{ ...tmkmsState(7, 1, 1), block_id: null }, "7/1/prevote"],
    [tmkmsState(7, 1, 2), "7/1/precommit"],
    [tmkmsState(7, 1, 6), "7/1/precommit"],
    [{ height: 7, round: "1", step: "2" }, "7/1/prevote"],
    [{ height: "9223372036854775807", round: 0, step: 1 }, "9223372036854775807/0/proposal"],
    [{ last_height: "7", last_round: "1", last_step: 3, last_signbytes: "7B7D" }, "7/1/precommit"],
  ])("%j closes %s", async (state, position) => {
    expect(formatPosition((await floorOf(state)).position)).toBe(position);
  });

  it("closes what its sign bytes show, in either case of hex, if its numbers were lowered", async () => {
    const { signbytes, signature } = cometState(key);
    const floor = await floorOf({ height: "5", round: 0, step: 0, signature, signbytes: signbytes.toLowerCase() });
    expect([formatPosition(floor.position), floor.signature]).toEqual(["1234/2/precommit", signature]);
  });

  it("is taken by its numbers if its sign bytes name a round that no node has", async () => {
    const state = shareState(key);
    const signbytes = state.signbytes.replace("190200000000", "190200000001");
    expect(signbytes).not.toBe(state.signbytes);
    expect(formatPosition((await floorOf({ ...state, signbytes })).position)).toBe("1234/2/precommit");
  });

  it("never gives a cosigner's partial signature for repeating", async () => {
    expect((await floorOf(shareState(key))).signature).toBeUndefined();
  });

  it.each([
    ["", "is empty"],
    ['{"height":"12', "not valid JSON"],
    ["{}", "has no height"],
    ['{"height":9007199254740993,"round":0,"step":1}', "out of range"],
    ['{"height":"-1","round":0,"step":1}', "out of range"],
    ['{"height":"1","step":1}', "out of range"],
  ])("%j is refused", async (text, fault) => {
    await expect(floorOf(text)).rejects.toThrow(fault);
  });
});
