import { expect, it, vi } from "vitest";
import { cosignerDoubts } from "../../../src/home/checks/cosigners.js";
import { tendermint } from "../../../src/protocols/tendermint/protocol.js";
import { withPeers } from "../../../src/threshold/visit.js";

vi.mock("../../../src/threshold/visit.js", () => ({ withPeers: vi.fn() }));

it.each([
  [["open", "open"], false, []],
  [["open", "halted"], true, []],
  [["open", "halted"], false, [/too few of the other cosigners/]],
  [["open", "handed_over"], true, [/cosigner 3 was handed over/]],
  [["handed_over", "open"], false, [/cosigner 2 was handed over/]],
])(
  "judges a cosigner's first state beside peers that are %j (by height: %s)",
  async (standings, byHeight, expected) => {
    const peers = standings.map((standing, index) => ({
      id: index + 2,
      describe: async () => ({ standing, position: [5n, 0n, 3n] }),
    }));
    vi.mocked(withPeers).mockImplementation(async (_, __, use) => use(peers, { id: 1, threshold: 2, count: 3 }));
    const one = { validator: { cluster: {} }, id: "validator", protocol: tendermint };
    const doubts = await cosignerDoubts(one, [9n, 0n, 0n], byHeight);
    expect(doubts.map(({ evidence }) => evidence)).toEqual(expected.map((text) => expect.stringMatching(text)));
  },
);
