// The signer as a whole. Starting and reloading are one procedure: prepare all that can fail, then switch.
// They differ in one thing. A reload is refused if a new validator cannot start, since the old config is there to
// fall back on. A start goes on without that validator, which joins when it can.

import type { Server } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { explain, SetupError } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { mapInSlices } from "../common/slices.js";
import { VERSION } from "../common/version.js";
import { formatHostPort } from "../config/address.js";
import { type Config, checkServable } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { loadConfigAside } from "../config/load-aside.js";
import { lockHome } from "../home/lock.js";
import type { AskSecret } from "../keys/secret.js";
import { serveStatus } from "../ops/admin.js";
import { clientCertificates, ownCertificates } from "../ops/certificates.js";
import { warningsAtStart } from "../ops/doctor/disk.js";
import { type Reload, serveReloads, type Verdict } from "../ops/reload.js";
import type { CertificateStatus, Status } from "../ops/status.js";
import { Upkeep } from "../ops/upkeep.js";
import type { Front } from "../protocols/front.js";
import { SharedKey } from "../protocols/key-rules.js";
import type { Refusal, Report } from "../signer/outcome.js";
import { databasePath, openStore } from "../store/open.js";
import { checkFile } from "../store/sqlite/file.js";
import type { Store } from "../store/store.js";
import { readTlsMaterial } from "../tls/files.js";
import type { ValidatorsOf } from "../transport/grpc/validators.js";
import { TCP_WARNING } from "../transport/socket/link.js";
import { clusterView } from "./cluster.js";
import { Keyring, keyId } from "./keyring.js";
import { Questions } from "./questions.js";
import { rehearseSoon } from "./rehearsal.js";
import { type Hall, type Seat, Twins } from "./seat.js";
import {
  connectedClients,
  emptySetup,
  faultsInSlices,
  faultsOf,
  prepareMembers,
  type Setup,
  signersByClient,
} from "./setup.js";
import type { RunningValidator } from "./validator.js";

/** Log lines and metrics wait this long, so that a burst of requests is not slowed by them. */
const REPORT_DELAY_MS = 10;
/** How long a reload waits for validators that had not started, before it gives its verdict. */
const JOIN_WAIT_MS = 1_000;
/** From this many validators on, a reload reads the config on another thread, and switches in slices. */
const MANY_VALIDATORS = 10;

function verdictOf(outcome: Verdict["outcome"], reason: string | undefined, seats: readonly Seat[]): Verdict {
  const validators = seats.map(({ config, validator, fault }) => ({
    name: config.name,
    start_problem: validator ? undefined : explain(fault ?? "it is opening its key and its state"),
  }));
  return { outcome, reason, validators };
}

export class Daemon {
  #setup: Setup;
  readonly #hall: Hall;
  #signersByClient = signersByClient([]);
  readonly #cluster = clusterView(() => this.#setup);
  #certificates: CertificateStatus[] = [];
  #reports: [RunningValidator, Report][] = [];
  readonly #reportTimer = setTimeout(() => this.#deliverReports(), REPORT_DELAY_MS).unref();
  #reloadProblem: string | undefined;
  #warnedOfTcp = false;
  #ready = false;
  readonly #sockets: Server[] = [];
  #upkeep: Upkeep | undefined;
  #rehearsal: NodeJS.Timeout | undefined;

  private constructor(
    config: Config,
    private readonly store: Store,
    private readonly log: Log,
    private readonly unlock: () => void,
  ) {
    this.#setup = emptySetup(config);
    this.#hall = {
      home: config.home,
      store,
      log,
      keyring: new Keyring(config.home, log),
      seats: () => this.#setup.members.map(({ seat }) => seat),
      // A start with no other validator ends with this fault instead.
      logsFaults: () => this.#ready || this.#setup.members.length > 1,
      note: (validator, report) => this.#note(validator, report),
    };
  }

  /** Settles once each validator has had its first try. Each signs from the moment that its own has succeeded. */
  static async start(config: Config, log: Log, ask: AskSecret, reloadInTurn?: Reload): Promise<Daemon> {
    if (!config.store) checkFile(databasePath(config.home));
    const unlock = lockHome(config.home);
    const store = await openStore(config, { serving: true }).catch((error: unknown) => {
      unlock();
      throw error;
    });
    const daemon = new Daemon(config, store, log, unlock);
    try {
      await daemon.#begin(config, ask, reloadInTurn);
    } catch (error) {
      await daemon.stop();
      throw error;
    }
    for (const { message, fix } of warningsAtStart(config)) log.warn({ fix }, message);
    const { grpc, metrics } = config;
    log.info(
      {
        grpc: grpc && formatHostPort(grpc.listen),
        metrics: metrics && formatHostPort(metrics.listen),
        store: daemon.store.location,
      },
      "ready",
    );
    return daemon;
  }

  /** A bad config changes nothing. It never rejects. Not to be called while a reload or `stop` is under way. */
  async reload(): Promise<Verdict> {
    let next: Setup;
    try {
      const { home } = this.#setup.config;
      const config = this.#servesMany() ? await loadConfigAside(home) : loadConfig(home);
      if (!isDeepStrictEqual(config.store, this.#setup.config.store)) {
        throw new SetupError(`${config.path}: [store] changed`, "That takes a restart.");
      }
      if (!config.threshold !== !this.#setup.config.threshold) {
        throw new SetupError(`${config.path}: [threshold] was added or removed`, "That takes a restart.");
      }
      next = await this.#prepare(config);
    } catch (error) {
      this.#reloadProblem = explain(error);
      this.log.error({ reason: this.#reloadProblem }, "reload refused; the old config stays in force");
      return verdictOf("refused", this.#reloadProblem, this.#hall.seats());
    }
    const [fault] = await this.#switchTo(next);
    this.#hall.keyring.retryNow();
    const joining = mapInSlices(next.members, ({ seat }) => seat.join());
    await Promise.race([joining, sleep(JOIN_WAIT_MS, undefined, { ref: false })]);
    this.#warnOfTcp();
    this.#reloadProblem = fault && `a part of it did not take effect: ${fault}`;
    if (fault) this.log.error({ reason: fault }, "reload incomplete; the rest of the new config is in force");
    else this.log.info({ validators: next.members.length }, "reloaded");
    return verdictOf(fault ? "incomplete" : "reloaded", fault, this.#hall.seats());
  }

  /** Finishes what is in flight. */
  async stop(): Promise<void> {
    clearTimeout(this.#rehearsal);
    for (const socket of this.#sockets) socket.close();
    const nothing = emptySetup(this.#setup.config);
    const [, faults] = await Promise.all([this.#upkeep?.close(), this.#release(this.#setup, nothing)]);
    for (const reason of faults) this.log.error({ reason }, "a part did not close");
    await this.store.close();
    this.unlock();
  }

  async #begin(config: Config, ask: AskSecret, reloadInTurn: Reload | undefined): Promise<void> {
    const [fault] = await this.#switchTo(await this.#prepare(config));
    if (fault) throw new Error(fault);
    const seats = this.#hall.seats();
    const questions = new Questions(ask, new Set(config.validators.map(({ key }) => keyId(key))).size > 1);
    const joining = Promise.all(seats.map((seat) => seat.join(questions)));
    // In this order, since a signer with only the status socket is taken for one of an earlier release.
    if (reloadInTurn) this.#sockets.push(await serveReloads(config.home, reloadInTurn));
    this.#sockets.push(await serveStatus(config.home, () => this.#status()));
    const validators = (): RunningValidator[] => this.#hall.seats().flatMap(({ validator }) => validator ?? []);
    const keep = (): number => this.#setup.config.audit.keep;
    this.#upkeep = new Upkeep({ validators, keep, certificates: () => this.#certificatesInUse() }, this.log);
    await joining;
    const clash = seats.find(({ fault }) => fault instanceof Twins || fault instanceof SharedKey);
    if (clash || validators().length === 0) throw (clash ?? seats[0])?.fault;
    this.#ready = true;
    this.#rehearsal = rehearseSoon(config.validators, this.log);
    this.#warnOfTcp();
  }

  async #prepare(config: Config): Promise<Setup> {
    const current = this.#setup;
    const next = emptySetup(config);
    try {
      checkServable(config);
      const { grpc, metrics } = config;
      next.tls = grpc && { ...readTlsMaterial({ ...grpc, ca: grpc.client_ca }), revoked: grpc.revoked };
      await prepareMembers(next, this.#hall);
      if (metrics && isDeepStrictEqual(metrics.listen, current.metrics?.address)) next.metrics = current.metrics;
      else if (metrics) {
        next.metrics = new (await import("../ops/metrics-server.js")).MetricsServer(metrics.listen, () =>
          this.#status(),
        );
        await next.metrics.listen();
      }
      if (grpc && isDeepStrictEqual(grpc.listen, current.grpc?.address)) next.grpc = current.grpc;
      else if (grpc && next.tls) {
        const signersOf: ValidatorsOf<Front> = (client) => this.#signersByClient.get(client);
        signersOf.turnedAway = (client, refusal) => this.#turnedAway(client, refusal);
        const { createGrpcServer } = await import("./grpc.js");
        const cluster = config.threshold && this.#cluster;
        next.grpc = await createGrpcServer(grpc.listen, next.tls, signersOf, this.store.fingerprint, this.log, cluster);
        await next.grpc.listen();
      }
      return next;
    } catch (error) {
      await this.#release(next, current);
      throw error;
    }
  }

  /** There is no way back from here, so a step that fails does not stop the others. Gives their faults. */
  async #switchTo(next: Setup): Promise<string[]> {
    const previous = this.#setup;
    this.log.level = next.config.log.level;
    const run = this.#servesMany() ? faultsInSlices : faultsOf;
    const staying = new Map(next.members.map((member) => [member.seat, member]));
    const leaving = previous.members.map(({ seat }) => () => {
      const member = staying.get(seat);
      return member ? seat.validator?.dropLinks(member.config, member.identity) : seat.drain();
    });
    const faults = await run(leaving);
    this.#setup = next;
    this.#signersByClient = signersByClient(next.members);
    this.#certificates = next.tls ? ownCertificates(next.tls) : [];
    const changes = next.members.map((member) => () => member.seat.change(member.config, member.identity));
    faults.push(...(await run([() => next.tls && next.grpc?.serve(next.tls), ...changes])));
    return [...faults, ...(await this.#release(previous, next))];
  }

  /** Closes what `setup` has and `kept` does not. Gives the faults. */
  async #release(setup: Setup, kept: Setup): Promise<string[]> {
    const staying = new Set(kept.members.map(({ seat }) => seat));
    const gone = setup.members.map(({ seat }) => seat).filter((seat) => !staying.has(seat));
    const servers = [setup.metrics, setup.grpc].filter((server) => server !== kept.metrics && server !== kept.grpc);
    const faults = await faultsOf([
      ...servers.map((server) => () => server?.close()),
      ...gone.map((seat) => () => seat.drain()),
    ]);
    this.#deliverReports();
    faults.push(...(await faultsOf(gone.map((seat) => () => seat.close()))));
    const keys = kept.members.map(({ config }) => config.key);
    return [...faults, ...(await faultsOf([() => this.#hall.keyring.keepOnly(keys)]))];
  }

  #servesMany(): boolean {
    return this.#setup.members.length >= MANY_VALIDATORS;
  }

  #warnOfTcp(): void {
    const nodes = this.#setup.config.validators.flatMap((validator) => validator.nodes);
    if (this.#warnedOfTcp || !nodes.some(({ scheme }) => scheme === "tcp")) return;
    this.#warnedOfTcp = true;
    this.log.warn(TCP_WARNING);
  }

  /** Logging and metrics wait until the reply is on its way. */
  #note(validator: RunningValidator, report: Report): void {
    if (this.#reports.push([validator, report]) === 1) this.#reportTimer.refresh();
  }

  /** A node whose chain ID has changed reaches no validator over gRPC, but the status must show its refusals. */
  #turnedAway(client: string, refusal: Refusal): void {
    this.#deliverReports();
    const listing = this.#setup.members.filter(({ config }) => config.clients.includes(client));
    for (const { seat } of listing) seat.validator?.turnedAway(`grpc:${client}`, refusal, listing.length === 1);
  }

  #deliverReports(): void {
    for (const [validator, report] of this.#reports.splice(0)) {
      validator.observe(report);
      this.#setup.metrics?.metrics.observe(validator.config.name, report);
    }
  }

  #certificatesInUse(): CertificateStatus[] {
    const clients = this.#setup.grpc?.tls.clients ?? [];
    const isListed = (name: string): boolean => this.#signersByClient.has(name) || this.#cluster.isPeer(name);
    return [...this.#certificates, ...clientCertificates(clients, isListed)];
  }

  async #status(): Promise<Status> {
    this.#deliverReports();
    const { members } = this.#setup;
    const connected = connectedClients(this.#setup);
    return {
      running: true,
      pid: process.pid,
      version: VERSION,
      store: this.store.location,
      validators: await mapInSlices(members, ({ seat }) => seat.status(connected)),
      certificates: this.#certificatesInUse(),
      reload_problem: this.#reloadProblem,
    };
  }
}
