import { copyFileSync, renameSync, rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { importState, initState, raiseState, resumeState } from "../../../src/home/state.js";
import { formatPosition } from "../../../src/protocols/tendermint/messages.js";
import { precommit, prevote } from "../../support/messages.js";
import { tmkmsState } from "../sources.js";
import { FORCED, fileOf, homeAt, QUIET, rpcFor } from "./homes.js";

const LAST = 1_500_000;
const COMMANDS = { "state init": initState, "state raise": raiseState, resume: resumeState };

/** Makes an RPC's newest block an hour old. */
function stall(rpc, twin) {
  rpc.override = async (response, url) => {
    const reply = await (await fetch(twin.url + url)).json();
    if (reply.result?.signed_header) reply.result.signed_header.header.time = new Date(Date.now() - 3_600_000);
    response.end(JSON.stringify(reply));
  };
}

describe.each(Object.keys(COMMANDS))("%s", (name) => {
  /** The home has signed at LAST, and its database is lost or restored. */
  async function setUp(chain?, settings = {}) {
    const home = await homeAt(precommit(LAST - 50));
    copyFileSync(home.path("state.db"), home.path("backup"));
    await home.sign(precommit(LAST));
    if (name === "state init") rmSync(home.path("state.db"));
    else renameSync(home.path("backup"), home.path("state.db"));
    const rpc = chain && (await rpcFor(home, { tip: LAST + 20, ...chain }));
    home.set({ rpc: rpc ? [rpc.url] : [], ...settings });
    const close = async (closing, asker = QUIET) =>
      formatPosition((await COMMANDS[name](await home.one(), closing, asker)).state.position);
    return { home, rpc, close, refuses: (closing, evidence) => home.refuses(() => close(closing), evidence) };
  }

  it.each([
    ["the RPC", {}, {}, LAST * 10, /blocks above the chain/],
    ["seen/", undefined, {}, LAST * 10, /far above 1500000/],
    ["seen/, while the RPC is syncing", { tip: 5, catchingUp: true }, {}, LAST * 10, /far above 1500000/],
    ["max_height_jump", undefined, { max_height_jump: 1000 }, LAST + 1001, /max_height_jump/],
    ["seen/, below it", undefined, {}, LAST - 1, /seen\/ folder knows of 1500000\/0\/precommit/],
    ["the RPC, far below it", { tip: LAST * 10 }, {}, LAST + 1, /far below the chain/],
  ])("refuses a height by %s, unless forced", async (_, chain, settings, height, evidence) => {
    const { close, refuses } = await setUp(chain, settings);
    await refuses({ height: BigInt(height) }, evidence);
    expect(await close({ height: BigInt(height) }, FORCED)).toMatch(/^end of height/);
  });

  it("refuses a height below a precommit on the chain", async () => {
    const { rpc, refuses } = await setUp({});
    rpc.put(precommit(LAST + 15));
    await refuses({ height: BigInt(LAST + 14) }, /precommit by this key at 1500015/);
  });

  it("takes a height that the RPC confirms, whatever max_height_jump says", async () => {
    const { close } = await setUp({ tip: LAST * 3 }, { max_height_jump: 10 });
    expect(await close({ height: BigInt(LAST * 3 + 5) })).toBe("end of height 4500005");
  });

  it("closes the height that the chain is deciding, with --from-chain", async () => {
    expect(await (await setUp({})).close({ fromChain: true })).toBe("end of height 1500021");
  });

  it.each([
    [undefined, /needs an RPC/],
    [{ catchingUp: true }, /catching up/],
    [{ network: "other-1" }, /no RPC gave/],
    [{ tip: LAST - 30 }, /seen\/ folder knows/],
  ])("takes no height from the chain %j", async (chain, reason) => {
    await expect((await setUp(chain)).close({ fromChain: true })).rejects.toThrow(reason);
  });

  it("does not close the whole height at which the chain is stuck", async () => {
    const { home, rpc, close, refuses } = await setUp({});
    stall(rpc, await rpcFor(home, { tip: LAST }));
    await expect(close({ fromChain: true })).rejects.toThrow("the chain is stuck");
    await refuses({ height: BigInt(LAST + 1) }, /would then refuse every round/);
    expect(await close({ height: BigInt(LAST + 1), round: 0, step: 2 })).toBe("1500001/0/prevote");
  });
});

describe("a floor", () => {
  it("is closed by resume when nothing is halted", async () => {
    const home = await homeAt(precommit(100));
    await resumeState(await home.one(), { height: 201n }, QUIET);
    expect([await home.sign(precommit(201)), await home.sign(prevote(202))]).toEqual([false, true]);
  });

  it("is taken at any height by a home that knows none", async () => {
    const { written } = await raiseState(await (await homeAt()).one(), { height: 9_000_000n }, QUIET);
    expect(written.position[0]).toBe(9_000_000n);
  });

  it("is refused from another chain's file, with no RPC", async () => {
    const home = await homeAt(precommit(LAST));
    await home.refuses((one) => importState(one, fileOf(tmkmsState(LAST * 10)), false, QUIET), /far above/);
  });

  it("in seen/ halts a state that is made with none", async () => {
    const home = await homeAt(precommit(100));
    rmSync(home.path("state.db"));
    expect((await initState(await home.one(), {}, QUIET)).state.standing.name).toBe("halted");
  });

  it("is not taken from the chain while the key goes on signing", async () => {
    const home = await homeAt();
    const rpc = await rpcFor(home);
    rpc.put(precommit(20));
    home.set({ rpc: [rpc.url] });
    rmSync(home.path("state.db"));
    const asker = { note: () => rpc.put(precommit(22)) };
    await home.refuses((one) => initState(one, { fromChain: true }, asker), /still signing/);
  });
});
