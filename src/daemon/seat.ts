// One validator's place in the daemon. If its key or its state is out of reach, the seat stays empty and keeps trying,
// and no other seat waits for it.

import { explain, SetupError } from "../common/errors.js";
import type { ValidatorConfig } from "../config/config.js";
import { type Identity, loadIdentity } from "../keys/identity.js";
import type { PublicKey } from "../keys/key.js";
import { guardOf, type ValidatorStatus } from "../ops/status.js";
import { checkAlgorithm, checkSharing, isOneKey } from "../protocols/key-rules.js";
import { type Refusal, refuse } from "../signer/outcome.js";
import { type Keyring, keyId } from "./keyring.js";
import type { Questions } from "./questions.js";
import { RunningValidator, type Surroundings } from "./validator.js";

const RETRY_MS = 1_000;

export interface Hall extends Surroundings {
  readonly keyring: Keyring;
  /** The seats of the config in force. */
  seats(): readonly Seat[];
  logsFaults(): boolean;
}

/** Two tables of the config are one key on one chain. */
export class Twins extends SetupError {
  constructor(first: string, second: string) {
    super(
      `the validators "${first}" and "${second}" are one key on one chain`,
      "Keep one of them, with the nodes and clients of both.",
    );
  }
}

export const identityOf = ({ nodes, identity }: ValidatorConfig): Identity | undefined =>
  nodes.some(({ scheme }) => scheme !== "unix") ? loadIdentity(identity) : undefined;

export class Seat {
  /** Set once it serves. */
  validator: RunningValidator | undefined;
  /** Why the latest attempt to join failed. */
  fault: unknown;
  /** Its key is open and its state is checked, but it may not serve yet. */
  opened: RunningValidator | undefined;
  #publicKey: PublicKey | undefined;
  #failedAt: "key" | "state" | undefined;
  #joining: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    public config: ValidatorConfig,
    private readonly hall: Hall,
  ) {}

  isFor({ key, chain_id, protocol }: ValidatorConfig): boolean {
    const own = this.config;
    return chain_id === own.chain_id && protocol === own.protocol && keyId(key) === keyId(own.key);
  }

  /** Throws if one of `seats` has opened the same key, and may not share it. */
  checkKeyAmong(seats: readonly Seat[]): void {
    for (const other of seats) {
      if (other === this || !this.#publicKey || !other.#publicKey) continue;
      if (isOneKey(this.#publicKey, other.#publicKey)) checkSharing(other.config, this.config);
    }
  }

  hasStateOf(other: Seat): boolean {
    return other === this || (this.opened !== undefined && this.opened.id === other.opened?.id);
  }

  /** Takes a reload's config, and starts serving if the reload has opened it. */
  async change(config: ValidatorConfig, identity: Identity | undefined): Promise<void> {
    this.config = config;
    if (this.opened && !this.validator) return this.join();
    // One that joined while the reload was being prepared has no identity from it.
    this.validator?.apply(config, identity ?? identityOf(config));
    await this.validator?.nodes.listening();
  }

  /** Opens the key and checks the state, or throws. Nothing is served until `join`. */
  async open(questions?: Questions): Promise<RunningValidator> {
    if (this.opened) return this.opened;
    const blaming = (part: "key" | "state") => (fault: unknown) => {
      this.#failedAt = part;
      throw fault;
    };
    const key = await this.hall.keyring.open(this.config.key, questions).catch(blaming("key"));
    this.#publicKey = key.publicKey;
    this.#failedAt = "key";
    checkAlgorithm(this.config, key.publicKey);
    this.opened = await RunningValidator.open(this.config, key, this.hall).catch(blaming("state"));
    this.#failedAt = undefined;
    return this.opened;
  }

  /** Tries to start serving. It never rejects: after a fault it tries again later. */
  join(questions?: Questions): Promise<void> {
    this.#joining ??= this.#tryToJoin(questions).finally(() => {
      this.#joining = undefined;
    });
    return this.#joining;
  }

  /** For a caller over gRPC. During the first attempt it waits, since a starting node asks only once. */
  async serving(): Promise<RunningValidator | undefined> {
    if (!this.fault) await this.#joining;
    return this.validator;
  }

  /** With this code, a bridge asks its next signer. */
  refusal(): Refusal {
    return refuse("unavailable", `the validator "${this.config.name}" has not started; "pawl status" says why`);
  }

  async status(connectedClients: ReadonlySet<string>): Promise<ValidatorStatus> {
    if (this.validator) return this.validator.status(connectedClients);
    const { name, chain_id, protocol, key, nodes, clients } = this.config;
    const problem = this.fault ? explain(this.fault) : "it is opening its key and its state";
    return {
      name,
      chain_id,
      protocol,
      ...guardOf(this.config),
      key: key.name,
      address: this.opened?.address ?? "",
      start_problem: problem,
      key_problem: this.#failedAt === "key" || !this.fault ? problem : undefined,
      store_problem: this.#failedAt === "state" ? problem : undefined,
      nodes: nodes.map(({ url }) => ({ url, connected: false, reason: "the validator has not started" })),
      clients: clients.map((client) => ({ name: client, connected: connectedClients.has(client) })),
    };
  }

  /** Takes no more requests from nodes, and finishes those in flight. An attempt that hangs is not waited for. */
  async drain(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    await this.opened?.dropLinks();
    await this.opened?.signer.idle();
  }

  /** Call after `drain`. */
  async close(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await opened?.close();
  }

  async #tryToJoin(questions: Questions | undefined): Promise<void> {
    if (this.validator || this.#closed) return;
    clearTimeout(this.#retry);
    try {
      // A shared key is the news even if the state is missing, or that fault's advice would be to make one.
      const validator = await this.open(questions).finally(() => this.checkKeyAmong(this.hall.seats()));
      await validator.load(this.config);
      if (this.#closed) return await this.close();
      const twin = this.hall.seats().find((seat) => seat.validator && seat.hasStateOf(this));
      if (twin) throw new Twins(twin.config.name, this.config.name);
      validator.apply(this.config, identityOf(this.config));
      this.validator = validator;
      this.fault = undefined;
      await validator.nodes.listening();
    } catch (fault) {
      if (this.#closed) return;
      const isNew = !this.fault || explain(fault) !== explain(this.fault);
      this.fault = fault;
      this.#retry = setTimeout(() => this.join(), RETRY_MS).unref();
      if (!isNew || !this.hall.logsFaults()) return;
      const { name, chain_id } = this.config;
      this.hall.log.error({ validator: name, chain: chain_id, reason: explain(fault) }, "the validator cannot start");
    }
  }
}
