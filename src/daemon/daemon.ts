// The signer as a whole. Starting and reloading are one procedure: prepare all that can fail, then switch.
import type { Server } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { explain, SetupError } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { formatHostPort } from "../config/address.js";
import { type Config, checkServable, type KeyConfig, type ValidatorConfig } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { lockHome } from "../home/lock.js";
import { type Identity, loadIdentity } from "../keys/identity.js";
import type { Key } from "../keys/key.js";
import { type AskSecret, openKey } from "../keys/open.js";
import { serveStatus } from "../ops/admin.js";
import { clientCertificates, ownCertificates } from "../ops/certificates.js";
import type { MetricsServer } from "../ops/metrics-server.js";
import type { CertificateStatus, Status } from "../ops/status.js";
import { Upkeep } from "../ops/upkeep.js";
import type { Privval } from "../protocols/tendermint/privval.js";
import type { Report } from "../signer/outcome.js";
import { openStore } from "../store/open.js";
import type { Store } from "../store/store.js";
import { readTlsMaterial } from "../tls/files.js";
import type { GrpcServer } from "../transport/grpc/server.js";
import type { TlsSettings } from "../transport/grpc/tls-listener.js";
import { TCP_WARNING } from "../transport/socket/link.js";
import { RunningValidator } from "./validator.js";

interface Member {
  readonly config: ValidatorConfig;
  readonly validator: RunningValidator;
  readonly identity: Identity | undefined;
}

/** All that one config needs. Two setups in a row share whatever did not change. */
interface Setup {
  readonly config: Config;
  readonly keys: Map<string, Key>;
  readonly members: Member[];
  tls?: TlsSettings;
  grpc?: GrpcServer;
  metrics?: MetricsServer;
}

/** Log lines and metrics wait this long, so that a burst of requests is not slowed by them. */
const REPORT_DELAY_MS = 10;

const emptySetup = (config: Config): Setup => ({ config, keys: new Map(), members: [] });
const keyId = (config: KeyConfig): string => JSON.stringify(config);

export class Daemon {
  #setup: Setup;
  #signersByClient = new Map<string, Map<string, Privval>>();
  #certificates: CertificateStatus[] = [];
  #reports: [RunningValidator, Report][] = [];
  readonly #reportTimer = setTimeout(() => this.#deliverReports(), REPORT_DELAY_MS).unref();
  #reloadProblem: string | undefined;
  #warnedOfTcp = false;
  #admin: Server | undefined;
  #upkeep: Upkeep | undefined;
  #unlock: (() => void) | undefined;

  private constructor(
    config: Config,
    private readonly store: Store,
    private readonly log: Log,
  ) {
    this.#setup = emptySetup(config);
  }

  static async start(config: Config, log: Log, ask: AskSecret): Promise<Daemon> {
    const daemon = new Daemon(config, await openStore(config, { serving: true }), log);
    try {
      daemon.#unlock = lockHome(config.home);
      await daemon.#switchTo(await daemon.#prepare(config, ask));
      daemon.#admin = await serveStatus(config.home, () => daemon.#status());
    } catch (error) {
      await daemon.stop();
      throw error;
    }
    const validators = (): RunningValidator[] => daemon.#setup.members.map(({ validator }) => validator);
    const keep = (): number => daemon.#setup.config.audit.keep;
    daemon.#upkeep = new Upkeep({ validators, keep, certificates: () => daemon.#certificatesInUse() }, log);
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

  /** A bad config changes nothing. Not to be called while a reload or `stop` is under way. */
  async reload(): Promise<void> {
    let next: Setup;
    try {
      const config = loadConfig(this.#setup.config.home);
      if (!isDeepStrictEqual(config.store, this.#setup.config.store)) {
        throw new SetupError(`${config.path}: [store] changed`, "That takes a restart.");
      }
      next = await this.#prepare(config);
    } catch (error) {
      this.#reloadProblem = explain(error);
      return this.log.error({ reason: this.#reloadProblem }, "reload refused; the old config stays in force");
    }
    this.#reloadProblem = undefined;
    await this.#switchTo(next);
    this.log.info({ validators: next.members.length }, "reloaded");
  }

  /** Finishes what is in flight. */
  async stop(): Promise<void> {
    this.#admin?.close();
    await Promise.all([this.#upkeep?.close(), this.#release(this.#setup, emptySetup(this.#setup.config))]);
    await this.store.close();
    this.#unlock?.();
  }

  async #prepare(config: Config, ask?: AskSecret): Promise<Setup> {
    const current = this.#setup;
    const next = emptySetup(config);
    try {
      checkServable(config);
      const { grpc, metrics } = config;
      next.tls = grpc && { ...readTlsMaterial({ ...grpc, ca: grpc.client_ca }), revoked: grpc.revoked };
      await this.#prepareMembers(next, ask);
      if (metrics && isDeepStrictEqual(metrics.listen, current.metrics?.address)) next.metrics = current.metrics;
      else if (metrics) {
        next.metrics = new (await import("../ops/metrics-server.js")).MetricsServer(metrics.listen, () =>
          this.#status(),
        );
        await next.metrics.listen();
      }
      if (grpc && isDeepStrictEqual(grpc.listen, current.grpc?.address)) next.grpc = current.grpc;
      else if (grpc && next.tls) {
        const signersOf = (client: string): Map<string, Privval> | undefined => this.#signersByClient.get(client);
        const { createGrpcServer } = await import("./grpc.js");
        next.grpc = createGrpcServer(grpc.listen, next.tls, signersOf, this.store.fingerprint, this.log);
        await next.grpc.listen();
      }
      return next;
    } catch (error) {
      await this.#release(next, current);
      throw error;
    }
  }

  async #prepareMembers(next: Setup, ask: AskSecret | undefined): Promise<void> {
    const { home, path, validators } = next.config;
    const identities = new Map<string, Identity>();
    const surroundings = { home, store: this.store, log: this.log, note: this.#note.bind(this) };
    for (const config of validators) {
      const id = keyId(config.key);
      const key =
        next.keys.get(id) ?? this.#setup.keys.get(id) ?? (await openKey(config.key, { home, ask, log: this.log }));
      next.keys.set(id, key);
      if (config.nodes.some(({ scheme }) => scheme !== "unix") && !identities.has(config.identity)) {
        identities.set(config.identity, loadIdentity(config.identity));
      }
      const running = this.#setup.members.find(
        (old) => old.validator.key === key && old.config.chain_id === config.chain_id,
      );
      const validator = running?.validator ?? (await RunningValidator.open(config, key, surroundings));
      const twin = next.members.find((other) => other.validator.ledger.trail.id === validator.ledger.trail.id);
      next.members.push({ config, validator, identity: identities.get(config.identity) });
      if (twin) {
        throw new SetupError(
          `${path}: the validators "${twin.config.name}" and "${config.name}" are one key on one chain`,
          "Keep one of them, with the nodes and clients of both.",
        );
      }
    }
  }

  async #switchTo(next: Setup): Promise<void> {
    const previous = this.#setup;
    this.log.level = next.config.log.level;
    await Promise.all(
      previous.members.map(({ validator }) => {
        const member = next.members.find((candidate) => candidate.validator === validator);
        return validator.dropLinks(member?.config, member?.identity);
      }),
    );
    const signersByClient = new Map<string, Map<string, Privval>>();
    for (const { config, validator, identity } of next.members) {
      await validator.apply(config, identity);
      for (const client of config.clients) {
        signersByClient.set(client, (signersByClient.get(client) ?? new Map()).set(config.chain_id, validator.privval));
      }
    }
    this.#signersByClient = signersByClient;
    this.#setup = next;
    this.#certificates = next.tls ? ownCertificates(next.tls) : [];
    if (next.tls) next.grpc?.serve(next.tls);
    if (
      !this.#warnedOfTcp &&
      next.config.validators.some(({ nodes }) => nodes.some(({ scheme }) => scheme === "tcp"))
    ) {
      this.#warnedOfTcp = true;
      this.log.warn(TCP_WARNING);
    }
    await this.#release(previous, next);
  }

  /** Closes what `setup` has and `kept` does not. */
  async #release(setup: Setup, kept: Setup): Promise<void> {
    const staying = new Set(kept.members.map(({ validator }) => validator));
    const gone = setup.members.map(({ validator }) => validator).filter((validator) => !staying.has(validator));
    if (setup.metrics !== kept.metrics) await setup.metrics?.close();
    const draining = setup.grpc === kept.grpc ? undefined : setup.grpc?.close();
    await Promise.all([draining, ...gone.map((validator) => validator.dropLinks())]);
    await Promise.all(gone.map(({ signer }) => signer.idle()));
    this.#deliverReports();
    await Promise.all(gone.map((validator) => validator.close()));
    await Promise.all([...setup.keys].map(([id, key]) => (kept.keys.has(id) ? undefined : key.close())));
  }

  /** Logging and metrics wait until the reply is on its way. */
  #note(validator: RunningValidator, report: Report): void {
    if (this.#reports.push([validator, report]) === 1) this.#reportTimer.refresh();
  }

  #deliverReports(): void {
    for (const [validator, report] of this.#reports.splice(0)) {
      validator.observe(report);
      this.#setup.metrics?.metrics.observe(validator.config.name, report);
    }
  }

  #certificatesInUse(): CertificateStatus[] {
    const clients = this.#setup.grpc?.tls.clients ?? [];
    return [...this.#certificates, ...clientCertificates(clients, (name) => this.#signersByClient.has(name))];
  }

  async #status(): Promise<Status> {
    this.#deliverReports();
    const { members, grpc } = this.#setup;
    const connected = new Set(grpc?.tls.clients.flatMap(({ names }) => names));
    return {
      running: true,
      pid: process.pid,
      store: this.store.location,
      validators: await Promise.all(members.map(({ validator }) => validator.status(connected))),
      certificates: this.#certificatesInUse(),
      reload_problem: this.#reloadProblem,
    };
  }
}
