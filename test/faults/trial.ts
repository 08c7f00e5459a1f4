// The real daemon, three nodes that disagree, and a record of every signature that left it.
// Each method throws as soon as a promise is broken.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { A, B, NIL, precommit, prevote, proposal, time } from "../support/messages.js";
import { makeHome, PAWL } from "../support/pawl.js";
import { launch, until } from "../support/process.js";
import { socketNode } from "../support/socket-node.js";
import { Disk } from "./disk.js";

/** It fixes every choice that a test makes, but not how the processes interleave. */
export const SEED = process.env.PAWL_SEED ?? "1";

const STUCK_AFTER_REFUSALS = 2_000;
const base64 = (bytes) => Buffer.from(bytes).toString("base64");

export async function newTrial(main = PAWL) {
  const nodes = await Promise.all([1, 2, 3].map(() => socketNode("unix")));
  const home = await makeHome({ nodes: nodes.map(({ url }) => url) });
  home.edit((config) => Object.assign(config, { log: { level: "error" }, audit: { keep: 1_000_000_000 } }));
  return new Trial(home, nodes, main);
}

export async function trialOnDisk(main?: string) {
  const trial = await newTrial(main);
  const disk = new Disk(trial.home.dir);
  trial.env = disk.env;
  return { trial, disk };
}

class Trial {
  env = process.env;
  daemon;
  /** How many requests were answered "unavailable". */
  unavailable = 0;
  /** Positions are numbered, with two rounds to a height. This is the first that is not known to be used. */
  next = 0;
  /** The first request that was signed at each position, and its signature. */
  readonly #released = new Map();
  readonly #unanswered = new Set();
  #peers = [];
  #draws = 0;
  #requests = 0;

  constructor(
    readonly home,
    private readonly nodes,
    private readonly main: string,
  ) {}

  random = (below: number) =>
    createHash("sha256")
      .update(`${SEED} ${this.#draws++}`)
      .digest()
      .readUInt32BE() % below;
  pick = (items) => items[this.random(items.length)];

  get signatures() {
    return this.#released.size;
  }

  launch() {
    for (const node of this.nodes) for (const peer of node.peers.splice(0)) peer.socket.destroy();
    this.daemon = launch(process.execPath, [this.main, "start", "--home", this.home.dir], { env: this.env });
  }

  /** False if the daemon ended before it had dialled every node. */
  async tryStart() {
    this.launch();
    const live = () => this.nodes.map(({ peers }) => peers.findLast(({ socket }) => !socket.destroyed));
    await until("the daemon to dial", () => this.daemon.ended || live().every(Boolean));
    this.#peers = live();
    return !this.daemon.ended;
  }

  /** For a daemon that may forget signatures, as with reserve_heights: the latest are asked for with other values. */
  async startAndContradict() {
    if (!(await this.tryStart())) throw new Error(`The daemon did not come back: ${this.daemon.stderr}`);
    for (const [position, { block }] of [...this.#released].slice(-6)) await this.ask(position, block === A ? B : A);
  }

  /** Starts the daemon, and checks that it remembers the latest signatures. Then the nodes retry. */
  async start() {
    if (!(await this.tryStart())) throw new Error(`The daemon did not come back: ${this.daemon.stderr}`);
    for (const [position, { block }] of [...this.#released].slice(-3)) {
      const { refused } = await this.ask(position, block);
      if (refused) throw new Error(`A released signature was forgotten: position ${position} is now ${refused}`);
    }
    const retries = [...this.#unanswered];
    this.#unanswered.clear();
    for (const { position, block } of retries) await this.ask(position, block);
  }

  kill() {
    return this.daemon.stop("SIGKILL");
  }

  /** Gives the reply. Each request has a timestamp of its own, so a signature that is made twice differs. */
  async ask(position: number, block, peer = this.#peers[0]) {
    const build = [proposal, prevote, precommit][position % 3];
    const more = { round: Math.floor(position / 3) % 2, timestamp: time(++this.#requests) };
    const message = build(1 + Math.floor(position / 6), block, more);
    const request = { position, block };
    this.#unanswered.add(request);
    const reply = await peer.sign(message);
    this.#unanswered.delete(request);
    if (reply.refused === "unavailable") this.unavailable++;
    else this.next = Math.max(this.next, position + 1);
    if (reply.refused) {
      if (!/^(stale|conflict|unavailable)$/.test(reply.refused)) throw new Error(`Refused as ${reply.description}`);
      return reply;
    }
    const first = this.#released.get(position) ?? { block, signature: base64(reply.signature) };
    this.#released.set(position, first);
    if (first.block !== block) throw new Error(`Position ${position} was signed with two values`);
    if (first.signature !== base64(reply.signature)) {
      throw new Error(`A released signature was forgotten: position ${position} was signed anew`);
    }
    return reply;
  }

  /** Every node asks for a value of its own choosing near the newest position, until `done` or the daemon's death. */
  async load(done = () => false) {
    let refusals = 0;
    const askOn = async (peer) => {
      while (!done()) {
        const position = Math.max(0, this.next - this.pick([0, 0, 0, 1, 2]));
        const before = this.signatures;
        await this.ask(position, this.pick(position % 3 === 0 ? [A, B] : [A, B, NIL]), peer);
        refusals = this.signatures > before ? 0 : refusals + 1;
        if (refusals > STUCK_AFTER_REFUSALS) throw new Error("The daemon signs nothing new");
      }
    };
    const unlessClosed = (error) => (error.message === "The signer closed the connection" ? 0 : Promise.reject(error));
    await Promise.all(this.#peers.map((peer) => askOn(peer).catch(unlessClosed)));
  }

  /** Keeps up the load until `count` more positions are signed. */
  async signMore(count: number) {
    const target = this.signatures + count;
    await this.load(() => this.signatures >= target);
    if (this.signatures < target) throw new Error(`The daemon died: ${this.daemon.stderr}`);
  }

  /** Kills the daemon under load. Now and then it has first run long enough to checkpoint. */
  async crash() {
    await this.signMore(1 + this.random(this.random(10) === 0 ? 300 : 10));
    await Promise.all([this.load(), sleep(this.random(8)).then(() => this.kill())]);
  }

  /** The daemon signs on, and its trail is whole and has every signature that it ever released. */
  async conclude() {
    await this.start();
    await this.signMore(3);
    expect(await this.daemon.stop()).toBe(0);
    await this.home.ok("audit", "verify");
    const lines = (await this.home.ok("audit", "list", "--kind", "signed")).trim().split("\n");
    const recorded = new Set(lines.map((line) => JSON.parse(line).signature));
    expect([...this.#released.values()].filter(({ signature }) => !recorded.has(signature))).toEqual([]);
  }
}
