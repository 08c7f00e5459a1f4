// The parts that serve one validator, wired together.

import { isDeepStrictEqual } from "node:util";
import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { toHex } from "../common/text.js";
import type { ValidatorConfig } from "../config/config.js";
import type { PubKeyResponse } from "../gen/tendermint/privval/types.js";
import type { Identity } from "../keys/identity.js";
import type { Key } from "../keys/key.js";
import { addressOf, pubKeyResponse } from "../keys/public-key.js";
import type { Entry } from "../ledger/entry.js";
import { Ledger } from "../ledger/ledger.js";
import { Reservation } from "../ledger/reservation.js";
import { ledgerId, Trail } from "../ledger/trail.js";
import { Witness } from "../ledger/witness.js";
import { Activity } from "../ops/activity.js";
import { describeReserve, type ReserveStatus, reserveOf } from "../ops/reserve.js";
import { guardOf, readState, type ValidatorStatus } from "../ops/status.js";
import { logHead } from "../ops/upkeep.js";
import { type Definition, keyFor } from "../protocols/definition.js";
import { Front } from "../protocols/front.js";
import { loadProtocol } from "../protocols/table.js";
import type { Refusal, Report } from "../signer/outcome.js";
import { Signer, type SignerParts } from "../signer/signer.js";
import { isBatching, type Store } from "../store/store.js";
import type { Member } from "../threshold/member.js";
import type { Precommit } from "../watch/precommit.js";
import { Tally } from "../watch/tally.js";
import type { ChainWatch } from "../watch/watch.js";
import { Nodes } from "./nodes.js";

/** A validator that was served this lately is not the one that a call for an unknown chain was meant for. */
const SERVED_LATELY_MS = 30_000;

export interface Surroundings {
  readonly home: string;
  readonly store: Store;
  readonly log: Log;
  /** Hears of every request, before its reply is sent. */
  note(validator: RunningValidator, report: Report): void;
}

/** What is loaded only for the validators that need it. */
interface Code {
  readonly definition: Definition;
  readonly Cosigning?: typeof Member;
}

export class RunningValidator {
  log: Log;
  readonly ledger: Ledger;
  readonly signer: Pick<Signer, "idle">;
  /** Set if the key is one cosigner's share. */
  readonly member: Member | undefined;
  readonly front: Front;
  readonly nodes: Nodes;
  readonly #store: Store;
  readonly #reservation: Reservation | undefined;
  readonly #tally: Tally;
  readonly #rootLog: Log;
  #activity: Activity;
  #Watch: typeof ChainWatch | undefined;
  #watch: ChainWatch | undefined;
  #started = false;
  #hasSigned = false;
  #warnedOfPower = false;
  #haltedAt = { seq: 0, halted: false };

  private constructor(
    public config: ValidatorConfig,
    readonly key: Key,
    readonly address: string,
    id: string,
    { definition, Cosigning }: Code,
    publicKeyResponse: PubKeyResponse,
    private readonly witness: Witness,
    { home, store, log, note }: Surroundings,
  ) {
    const heights = (): bigint => this.#heightsToReserve();
    this.#store = store;
    this.#reservation = isBatching(store) ? new Reservation(store, id, definition, heights) : undefined;
    const trail = new Trail(this.#reservation ?? store, id, definition);
    this.#rootLog = log;
    this.log = this.#childLog();
    this.#activity = new Activity(trail.protocol, this.log);
    this.#tally = new Tally(trail);
    this.ledger = new Ledger(trail, witness, (state) => this.#logHalt(state));
    const settings = (): ValidatorConfig => this.config;
    const parts: Omit<SignerParts, "key" | "limits"> = {
      ledger: this.ledger,
      gate: (request, arrivedAt) => this.#watch?.gate(request, arrivedAt),
      observe: (report) => {
        this.#hasSigned ||= report.outcome.kind === "signed";
        note(this, report);
      },
    };
    const { share, publicKey } = key;
    if (share && Cosigning) {
      const member = new Cosigning({
        ...parts,
        home,
        share,
        groupKey: publicKey.bytes,
        config: settings,
        log: this.log,
      });
      this.signer = this.member = member;
      this.front = new Front(
        member.coordinator,
        definition,
        settings,
        publicKey,
        publicKeyResponse,
        member.stateFingerprint,
      );
    } else {
      const signer = new Signer({ ...parts, key: keyFor(definition, key), limits: settings });
      this.signer = signer;
      this.front = new Front(signer, definition, settings, publicKey, publicKeyResponse);
    }
    this.nodes = new Nodes(this.front);
  }

  /** Checks the sign state. Nothing is served until `apply`. */
  static async open(config: ValidatorConfig, key: Key, surroundings: Surroundings): Promise<RunningValidator> {
    const address = await addressOf(key.publicKey);
    const definition = await loadProtocol(config.protocol);
    const Cosigning = key.share && (await import("../threshold/member.js")).Member;
    const id = ledgerId(address, config.chain_id);
    const response = await pubKeyResponse(key.publicKey);
    const witness = new Witness(surroundings.home, id, definition);
    try {
      const validator = new RunningValidator(
        config,
        key,
        toHex(address),
        id,
        { definition, Cosigning },
        response,
        witness,
        surroundings,
      );
      await validator.ledger.open();
      return validator;
    } catch (error) {
      witness.close();
      throw error;
    }
  }

  get id(): string {
    return this.ledger.trail.id;
  }

  /** Loads the code that `config` needs. It changes nothing, so a reload can still be refused. */
  async load(config: ValidatorConfig): Promise<void> {
    this.member?.load(config);
    if (config.rpc.length > 0) this.#Watch ??= (await import("../watch/watch.js")).ChainWatch;
    await this.nodes.load(config);
  }

  dropLinks(config?: ValidatorConfig, identity?: Identity): Promise<void> {
    return this.nodes.drop(config, identity);
  }

  /** Starts serving, or changes what differs from before and leaves the rest alone. Call `load` first. */
  apply(config: ValidatorConfig, identity: Identity | undefined): void {
    const before = this.config;
    const { ledger } = this;
    this.config = config;
    if (config.name !== before.name) {
      this.log = this.#childLog();
      this.#activity = new Activity(ledger.trail.protocol, this.log);
    }
    this.log.level = this.#rootLog.level;
    // The change may be what mends the refusals.
    if (!isDeepStrictEqual(before, config)) this.#activity.refusals.endRun();
    this.member?.apply();
    this.#applyToWatch();
    if (config.reserve_heights > 0 && isBatching(this.#store)) this.#store.writeInBackground();
    this.nodes.open(config, identity, this.log);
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

  /** One of its clients asked for a chain that it has no validator of. `isOnlyOne` if it has no other validator. */
  turnedAway(caller: string, refusal: Refusal, isOnlyOne: boolean): void {
    const { grantedAt, refusals } = this.#activity;
    const isServed = grantedAt !== undefined && performance.now() - grantedAt < SERVED_LATELY_MS;
    if (isOnlyOne || !isServed) refusals.note({ type: "public key" }, caller, refusal);
  }

  async status(connectedClients: ReadonlySet<string>): Promise<ValidatorStatus> {
    const { name, chain_id, protocol, key, clients } = this.config;
    return {
      name,
      chain_id,
      protocol,
      position_fields: this.ledger.trail.protocol.fields.map((field) => field.name),
      ...guardOf(this.config),
      key: key.name,
      address: this.address,
      algorithm: this.key.publicKey.algorithm,
      custody: this.key.custody,
      ...(await readState(this.ledger.trail, () => this.ledger.reconcile())),
      key_problem: this.key.problem(),
      failure: this.#activity.failure,
      last_refusal: this.#activity.refusals.last,
      stop_height: this.config.stop_height?.toString(),
      latency_ms: this.#activity.latencyMs,
      reserve: this.#reserve,
      ...this.nodes.status(this.config),
      clients: clients.map((client) => ({ name: client, connected: connectedClients.has(client) })),
      watch: this.#watch?.status(),
      threshold: this.member?.status(),
    };
  }

  hasNode(connectedClients: ReadonlySet<string>): boolean {
    return this.nodes.isAnyConnected || this.config.clients.some((name) => connectedClients.has(name));
  }

  /** Call once no request is left. The key stays open, since other validators may share it. */
  async close(): Promise<void> {
    await this.#watch?.close();
    await this.ledger.giveBack().catch((error: unknown) => {
      this.log.error({ reason: explain(error) }, "the reserved heights could not be given back, and stay closed");
    });
    await this.#reservation?.close();
    this.member?.close();
    this.witness.close();
    this.#activity.close();
    if (this.#started) logHead(this);
  }

  get #reserve(): ReserveStatus | undefined {
    const heights = this.config.reserve_heights;
    return heights > 0 ? reserveOf(heights, this.#watch?.votingPower) : undefined;
  }

  #heightsToReserve(): bigint {
    const reserve = this.#reserve;
    const isOverruled = reserve !== undefined && !reserve.in_use;
    if (isOverruled && !this.#warnedOfPower) this.log.warn(`reserve_heights is ${describeReserve(reserve)}`);
    this.#warnedOfPower = isOverruled;
    return reserve?.in_use ? BigInt(reserve.heights) : 0n;
  }

  #applyToWatch(): void {
    const { config, key, address, ledger, member, log } = this;
    if (this.#watch) this.#watch.reconfigure(config, log);
    else if (config.rpc.length > 0) {
      if (!this.#Watch) throw new Error("the chain watch is not loaded yet");
      const watched = { publicKey: key.publicKey, address, ledger, tally: this.#tally, isSigning: this.#hasSigned };
      const isAccountedFor = member && (({ signBytes }: Precommit) => member.clusterAccountsFor(signBytes));
      this.#watch = new this.#Watch({ ...watched, isAccountedFor }, config, log);
    }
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
    this.#activity.refusals.endRun();
    if (halt) this.log.error({ reason: halt.reason }, "halted; see docs/recovery.md");
    else this.log.info({ position: this.ledger.trail.protocol.format(position) }, "resumed");
  }
}
