// The order of the real daemon's system calls.
import { readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { A, CHAIN, precommit, prevote, proposal, time } from "../support/messages.js";
import { mutant, NO_SYNC } from "../support/mutant.js";
import { makeHome } from "../support/pawl.js";
import { tempDir, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { describeWith } from "../support/tools.js";
import { Disk } from "./disk.js";
import { EARLY_RELEASE, NO_SYNC_AT_START } from "./patches.js";

const CALLS = "fsync,fdatasync,write,writev,pwrite64,pwritev,sendto,sendmsg,ftruncate";
/** More than any frame of HTTP/2's own, and less than a signed vote. */
const REPLY_BYTES = 140;
const MESSAGES = [1, 2, 3, 4].flatMap((height) => [proposal(height), prevote(height), precommit(height)]);

/**
 * One letter for each call of interest: W writes to the database's log, S is a sync of it that has finished, d is any
 * other write to a file or sync, R sends a reply, and | is the log line "ready".
 */
function lettersOf(trace: string, home: string) {
  const begun = new Map();
  const letters = [];
  for (const [, thread, text] of trace.split("--- SIGTERM")[0].matchAll(/^(\d+) +(.*)$/gm)) {
    // A call that another thread interrupts takes two lines. A write counts from its start, and a sync from its end.
    if (text.endsWith("<unfinished ...>")) {
      begun.set(thread, { start: text, at: letters.push("") - 1 });
      continue;
    }
    const { start = "", at = letters.length } = (text.startsWith("<...") && begun.get(thread)) || {};
    const [, call, fd, target, result] = /^(\w+)\((\d+)<([^>]*)>.* = (-?\d+)/.exec(start + text) ?? [];
    const isLog = target === join(home, "state.db-wal");
    if (call?.includes("sync")) letters.push(isLog && result === "0" ? "S" : "d");
    else if (fd === "2") letters[at] = (start + text).includes('\\"ready\\"') ? "|" : "";
    else if (target?.startsWith("/")) letters[at] = isLog ? "W" : "d";
    else if (target?.startsWith("socket:") && Number(result) >= REPLY_BYTES) letters[at] = "R";
  }
  return letters.join("");
}

/** Gives the letters from before and after "ready". `use` gets a way to read those so far. */
async function traced(home, main, use) {
  const file = join(tempDir(), "trace");
  const under = ["strace", "-f", "--seccomp-bpf", "-y", "-s", "4096", "-e", `trace=${CALLS}`, "-o", file];
  const letters = () => lettersOf(readFileSync(file, "utf8"), realpathSync(home.dir));
  const daemon = await home.start({ under, main });
  await use(letters);
  await daemon.stop();
  return letters().split("|");
}

const transports = {
  async gRPC() {
    const home = await makeHome();
    async function connect() {
      const client = home.client();
      return {
        idle: () => client.getPubKey(CHAIN),
        sign: (message) => client["polRound" in message ? "signProposal" : "signVote"](CHAIN, message),
      };
    }
    return { home, connect };
  },
  async "tcp://"() {
    const node = await socketNode();
    async function connect() {
      const peer = await node.accept();
      async function idle() {
        await peer.ask({ $case: "pingRequest", value: {} });
        await peer.ask({ $case: "pubKeyRequest", value: { chainId: CHAIN } });
      }
      return { idle, sign: (message) => peer.sign(message) };
    }
    return { home: await makeHome({ nodes: [node.url] }), connect };
  },
};

/** Many pings and public-key requests, then MESSAGES. Once signing begins, the unsynced witness file is left out. */
async function signingCalls(transport: string, main?: string) {
  const { home, connect } = await transports[transport]();
  const [, letters] = await traced(home, main, async (soFar) => {
    const { idle, sign } = await connect();
    for (let count = 0; count < 20; count++) await idle();
    for (const message of MESSAGES) expect((await sign(message)).signature).toHaveLength(64);
    await until("a write to the log", () => /\|.*W/.test(soFar()));
  });
  return letters.replace(/W.*/, (signing) => signing.replaceAll("d", ""));
}

/** The calls up to the release of a signature whose record the last daemon wrote, but did not live to sync. */
async function repeatCalls(transport: string, main?: string) {
  const { home, connect } = await transports[transport]();
  const disk = new Disk(home.dir);
  const killed = await home.start({ env: disk.env });
  const { sign } = await connect();
  disk.fail("sync", "kill");
  await expect(sign(prevote(1, A, { timestamp: time(1) }))).rejects.toThrow();
  expect(await killed.exited).toBe("SIGKILL");
  const letters = await traced(home, main, async () => {
    const repeat = await (await connect()).sign(prevote(1, A, { timestamp: time(2) }));
    expect(repeat.timestamp).toEqual(time(1));
  });
  return letters.join("");
}

const SYNC_THEN_REPLY = new RegExp(`^R*(W+SR){${MESSAGES.length}}$`);
const SYNC_THEN_REPEAT = /S[^W]*R$/;

describeWith(["strace", "cc"], "system calls", () => {
  describe.each(Object.keys(transports))("on %s", (transport) => {
    it("show one sync before each new signature, and no write for a ping or a public key", async () => {
      expect(await signingCalls(transport)).toMatch(SYNC_THEN_REPLY);
    });

    it("show a sync before the repeat of a signature that a kill left unsynced", async () => {
      expect(await repeatCalls(transport)).toMatch(SYNC_THEN_REPEAT);
    });

    it.each([
      ["does not sync", NO_SYNC],
      ["replies first", EARLY_RELEASE],
    ])("expose a signer that %s", async (_, patch) => {
      expect(await signingCalls(transport, mutant(patch))).not.toMatch(SYNC_THEN_REPLY);
    });
  });

  it("expose a signer that writes for a public key", async () => {
    const main = mutant(
      ["signer/signer.js", "this.#parts = parts;", "$& this.witness = parts.ledger.witness;"],
      ["protocols/tendermint/privval.js", "const wrongChain", "this.signer.witness.sawForeign([]); $&"],
    );
    expect(await signingCalls("tcp://", main)).toMatch(/^[^W]*d/);
  });

  it("expose a signer that does not sync at start", async () => {
    expect(await repeatCalls("tcp://", mutant(NO_SYNC_AT_START))).not.toMatch(SYNC_THEN_REPEAT);
  });
});
