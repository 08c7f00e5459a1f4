// The parts that serve one validator, wired together.
import { isDeepStrictEqual } from "node:util";
import type { Log } from "../common/log.js";
import { toHex } from "../common/text.js";
import type { ValidatorConfig } from "../config/config.js";
import type { PubKeyResponse } from "../gen/tendermint/privval/types.js";
import type { Identity } from "../keys/identity.js";
import type { Key } from "../keys/key.js";
import { addressOf, pubKeyResponse } from "../keys/public-key.js";
import type { Entry } from "../ledger/entry.js";
import { Ledger } from "../ledger/ledger.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { Witness } from "../ledger/witness.js";
import { Activity } from "../ops/activity.js";
import { readState, type ValidatorStatus } from "../ops/status.js";
import { logHead } from "../ops/upkeep.js";
import { Privval } from "../protocols/tendermint/privval.js";
import { tendermint } from "../protocols/tendermint/protocol.js";
import { answer } from "../protocols/tendermint/replies.js";
import type { Report } from "../signer/outcome.js";
import { Signer } from "../signer/signer.js";
import type { Store } from "../store/store.js";
import { Link } from "../transport/socket/link.js";
import { Tally } from "../watch/tally.js";
import type { ChainWatch } from "../watch/watch.js";

const watchSettings = ({ rpc, watch_blocks, watch_required, dialect }: ValidatorConfig): unknown[] => [
  rpc,
  watch_blocks,
  watch_required,
  dialect,
];

export interface Surroundings {
  readonly home: string;
  readonly store: Store;
  readonly log: Log;
  /** Hears of every request, before its reply is sent. */
  note(validator: RunningValidator, report: Report): void;
}

export class RunningValidator {
  log: Log;
  readonly ledger: Ledger;
  readonly signer: Signer;
  readonly privval: Privval;
  readonly #tally: Tally;
  readonly #rootLog: Log;
  #activity: Activity;
  #links: Link[] = [];
  #identity: Identity | undefined;
  #watch: ChainWatch | undefined;
  #started = false;
  #haltedAt = { seq: 0, halted: false };

  private constructor(
    public config: ValidatorConfig,
    readonly key: Key,
    readonly address: string,
    trail: Trail,
    publicKeyResponse: PubKeyResponse,
    private readonly witness: Witness,
    { log, note }: Surroundings,
  ) {
    this.#rootLog = log;
    this.log = this.#childLog();
    this.#activity = new Activity(trail.protocol, this.log);
    this.#tally = new Tally(trail);
    this.ledger = new Ledger(trail, witness, (state) => this.#logHalt(state));
    this.signer = new Signer({
      ledger: this.ledger,
      key,
      limits: () => this.config,
      gate: (_, arrivedAt) => this.#watch?.gate(arrivedAt),
      observe: (report) => note(this, report),
    });
    this.privval = new Privval(this.signer, () => this.config, publicKeyResponse);
  }

  /** Checks the sign state. Nothing is served until `apply`. */
  static async open(config: ValidatorConfig, key: Key, surroundings: Surroundings): Promise<RunningValidator> {
    const address = await addressOf(key.publicKey);
    const trail = new Trail(surroundings.store, ledgerId(address, config.chain_id), tendermint);
    const response = await pubKeyResponse(key.publicKey);
    const witness = new Witness(surroundings.home, trail.id, trail.protocol);
    const validator = new RunningValidator(config, key, toHex(address), trail, response, witness, surroundings);
    try {
      await validator.ledger.open();
    } catch (error) {
      witness.close();
      throw error;
    }
    return validator;
  }

  /** Ends the connections that `config` no longer has, so that another validator may take their nodes. */
  async dropLinks(config?: ValidatorConfig, identity?: Identity): Promise<void> {
    const sameIdentity = isDeepStrictEqual(identity?.publicKey, this.#identity?.publicKey);
    const kept = ({ node }: Link): boolean =>
      (sameIdentity || node.scheme === "unix") && !!config?.nodes.some(({ url }) => url === node.url);
    const dropped = this.#links.filter((link) => !kept(link));
    this.#links = this.#links.filter(kept);
    await Promise.all(dropped.map((link) => link.close()));
  }

  /** Starts serving, or changes what differs from before and leaves the rest alone. */
  async apply(config: ValidatorConfig, identity: Identity | undefined): Promise<void> {
    const before = this.config;
    const { privval, ledger } = this;
    if (!this.#started || !isDeepStrictEqual(watchSettings(before), watchSettings(config)))
      await this.#restartWatch(config);
    this.config = config;
    if (config.name !== before.name) {
      this.log = this.#childLog();
      this.#activity = new Activity(ledger.trail.protocol, this.log);
    }
    this.log.level = this.#rootLog.level;
    this.#identity = identity;
    for (const node of config.nodes.filter(({ url }) => !this.#links.some((link) => link.node.url === url))) {
      const caller = { name: node.url };
      this.#links.push(new Link(node, identity, (request) => answer(privval, request, caller), this.log));
    }
    if (this.#started || !ledger.cached) return;
    this.#started = true;
    this.log.info(
      {
        address: this.address,
        custody: this.key.custody,
        position: ledger.trail.protocol.format(ledger.cached.position),
      },
      "serving",
    );
    logHead(this);
    this.#logHalt(ledger.cached);
  }

  observe(report: Report): void {
    this.#activity.observe(report);
    this.#tally.observe(report);
  }

  async status(connectedClients: ReadonlySet<string>): Promise<ValidatorStatus> {
    const { name, chain_id, key, clients } = this.config;
    return {
      name,
      chain_id,
      key: key.name,
      address: this.address,
      algorithm: this.key.publicKey.algorithm,
      custody: this.key.custody,
      ...(await readState(this.ledger.trail, () => this.ledger.reconcile())),
      key_problem: this.key.problem(),
      failure: this.#activity.failure,
      latency_ms: this.#activity.latencyMs,
      nodes: this.#links.map(({ node, connected, lastFault }) => ({ url: node.url, connected, reason: lastFault })),
      clients: clients.map((client) => ({ name: client, connected: connectedClients.has(client) })),
      watch: this.#watch?.status(),
    };
  }

  /** Call once no request is left. The key stays open, since other validators may share it. */
  async close(): Promise<void> {
    await this.#watch?.close();
    this.witness.close();
    this.#activity.close();
    if (this.#started) logHead(this);
  }

  async #restartWatch(config: ValidatorConfig): Promise<void> {
    const old = this.#watch;
    const { key, address, ledger, log } = this;
    const Watch = config.rpc.length > 0 ? (await import("../watch/watch.js")).ChainWatch : undefined;
    const watch = Watch && new Watch({ config, publicKey: key.publicKey, address, ledger, tally: this.#tally, log });
    this.#watch = watch;
    await old?.close();
  }

  #childLog(): Log {
    return this.#rootLog.child({ validator: this.config.name, chain: this.config.chain_id });
  }

  /** Whoever halted or resumed it: the watch, the witness, a command or another signer. */
  #logHalt({ seq, standing, position }: Entry): void {
    if (!this.#started) return;
    const halt = standing.name === "open" ? undefined : standing;
    if ((halt !== undefined) === this.#haltedAt.halted || (!halt && seq < this.#haltedAt.seq)) return;
    this.#haltedAt = { seq, halted: halt !== undefined };
    if (halt) this.log.error({ reason: halt.reason }, "halted; see docs/recovery.md");
    else this.log.info({ position: this.ledger.trail.protocol.format(position) }, "resumed");
  }
}
