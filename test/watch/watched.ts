import { fakeRpc } from "../support/fake-rpc.js";
import { CHAIN } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";

export const HALTED = "halted; see docs/recovery.md";

/** A home that serves gRPC, whose validator has these settings and watches fake RPCs at height 20. */
export async function watched(settings = {}, rpcCount = 1) {
  const home = await makeHome();
  const rpcs = await Promise.all(Array.from({ length: rpcCount }, () => fakeRpc(home.path("keys/main.json"))));
  const set = (more) => home.edit((config) => Object.assign(config.validator[0], more));
  set({ rpc: rpcs.map(({ url }) => url), ...settings });
  const sign = (vote) => outcomeOf(home.client().signVote(CHAIN, vote));
  const status = async () => (await home.json("status")).validators[0];
  return { home, rpc: rpcs[0], rpcs, set, sign, status };
}
