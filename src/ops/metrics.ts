// Prometheus metrics. Every label's value comes from the config or a fixed list, never from a peer.

import { Counter, Gauge, Histogram, Registry } from "prom-client";
import { labelOf, REFUSAL_CODES, type Report } from "../signer/outcome.js";
import type { Validity } from "../tls/expiry.js";
import { validityIn } from "./certificates.js";
import { isRefusing, validatorProblems } from "./problems.js";
import type { Status, ValidatorStatus } from "./status.js";
import { cosignersReady, type PeerStatus } from "./threshold.js";

const OUTCOMES = ["signed", "repeated", ...REFUSAL_CODES];
const PHASES = ["key", "store", "total"];
const BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1];

type Sample = number | boolean | undefined;

export class Metrics {
  readonly #registry = new Registry();
  readonly #known = new Set<string>();
  readonly #fillers: ((status: Status) => void)[] = [];
  readonly #requests = new Counter({
    name: "pawl_requests_total",
    help: "Signing requests, by outcome.",
    labelNames: ["validator", "outcome"],
    registers: [this.#registry],
  });
  readonly #latency = new Histogram({
    name: "pawl_sign_duration_seconds",
    help: "Time for a new signature: in the key, in the store, and in total.",
    labelNames: ["validator", "phase"],
    buckets: BUCKETS,
    registers: [this.#registry],
  });

  constructor() {
    const ageOf = (time: string | undefined): Sample => (time ? (Date.now() - Date.parse(time)) / 1000 : undefined);
    const numberOf = (text: string | undefined): Sample => (text === undefined ? undefined : Number(text));
    this.#each("validator_info", "Always 1.", ["chain_id", "address", "custody"], (v) => [
      [[v.chain_id, v.address, v.custody ?? ""], 1],
    ]);
    this.#one("last_height", "The height of the last position.", (v) => numberOf(v.state?.height));
    this.#one("last_round", "The round of the last position.", (v) => v.state?.round);
    this.#one("last_step", "The step of the last position: 1 proposal, 2 prevote, 3 precommit.", (v) => v.state?.step);
    this.#each("last_position", "Each number of the last position, by its protocol's name.", ["field"], (v) =>
      Object.entries(v.state ?? {})
        .filter(([field]) => v.position_fields?.includes(field))
        .map(([field, number]) => [[field], Number(number)]),
    );
    this.#one("last_signature_age_seconds", "Time since the last signature.", (v) => ageOf(v.state?.signed_at));
    this.#one("halted", "1 if the validator is halted.", (v) => v.state && v.state.halt !== undefined);
    this.#one("refusing", "1 if every request is being refused.", isRefusing);
    this.#one("last_refusal_timestamp_seconds", "When a request was last refused, or 0.", (v) =>
      v.last_refusal ? Date.parse(v.last_refusal.time) / 1000 : 0,
    );
    this.#one("stop_height", "The stop_height of the config.", (v) => numberOf(v.stop_height));
    this.#one("started", "0 until the validator's key and sign state have been opened.", (v) => !v.start_problem);
    this.#one("key_up", "1 if the key or its HSM can sign.", (v) => !v.key_problem);
    this.#one("store_up", "1 if the sign state can be read.", (v) =>
      v.start_problem && !v.store_problem ? undefined : !v.store_problem,
    );
    this.#each("node_connected", "1 if a dialled node is connected.", ["node"], (v) =>
      v.nodes.map(({ url, connected }) => [[url], connected]),
    );
    this.#each("client_connected", "1 if a listed gRPC client is connected.", ["client"], (v) =>
      v.clients.map(({ name, connected }) => [[name], connected]),
    );
    this.#one("watch_up", "1 if the chain watch can read an RPC.", (v) => v.watch && v.watch.state === "ok");
    this.#one("chain_height", "The chain's newest block.", (v) => numberOf(v.watch?.height));
    this.#one("state_above_chain", "1 if a command set the sign state far above the chain.", (v) =>
      v.watch?.height === undefined ? undefined : validatorProblems(v).some(({ kind }) => kind === "above_chain"),
    );
    this.#one("voting_power_ratio", "This validator's share of the power.", (v) => v.watch?.voting_power?.share);
    this.#one("blocks_signed_total", "Blocks with this key's precommit.", (v) => v.watch?.signed);
    this.#one("blocks_nil_total", "Blocks with this key's nil precommit.", (v) => v.watch?.nil);
    this.#each("blocks_missed_total", "Blocks without this key's precommit.", ["reason"], (v) =>
      Object.entries(v.watch?.missed ?? {}).map(([reason, count]) => [[reason], count]),
    );
    this.#one("blocks_proposed_total", "Blocks that this key proposed.", (v) => v.watch?.proposed);
    this.#one(
      "last_proposed_height",
      "The last block that this key proposed.",
      (v) => v.watch && Number(v.watch.last_proposed ?? 0),
    );
    this.#one("cosigners_spare", "How many more cosigners can be lost. Below 0, nothing is signed.", (v) =>
      v.threshold ? cosignersReady(v.threshold) - v.threshold.threshold : undefined,
    );
    this.#eachPeer("cosigner_up", "1 if that cosigner answers and can sign.", (peer) => !peer.problem);
    this.#eachPeer(
      "cosigner_latency_seconds",
      "How long its last answer took.",
      ({ latency_ms: ms }) => ms && ms / 1000,
    );
    this.#eachPeer("cosigner_height", "The height of its last position.", (peer) => numberOf(peer.height));
    this.#eachPeer("cosigner_bad_shares_total", "Bad shares and commitments from it.", (peer) => peer.bad_shares);
    this.#eachCertificate(
      "certificate_expiry_timestamp_seconds",
      "When a certificate in use expires.",
      (c) => c.expires,
    );
    this.#eachCertificate("certificate_lifetime_seconds", "How long it is valid in all.", (c) => c.expires - c.starts);
    this.#define("reload_ok", "0 if the latest reload was refused.", [], (status) => [[[], !status.reload_problem]]);
    this.#define("resident_memory_bytes", "The daemon's resident memory.", [], () => [[[], process.memoryUsage.rss()]]);
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  observe(validator: string, { outcome, keyMs, storeMs, totalMs }: Report): void {
    this.#admit(validator);
    this.#requests.inc({ validator, outcome: labelOf(outcome) });
    if (outcome.kind !== "signed") return;
    this.#latency.observe({ validator, phase: "key" }, keyMs / 1000);
    this.#latency.observe({ validator, phase: "store" }, storeMs / 1000);
    this.#latency.observe({ validator, phase: "total" }, totalMs / 1000);
  }

  render(status: Status): Promise<string> {
    const names = new Set(status.validators.map(({ name }) => name));
    for (const name of names) this.#admit(name);
    for (const name of this.#known) if (!names.has(name)) this.#forget(name);
    for (const fill of this.#fillers) fill(status);
    return this.#registry.metrics();
  }

  /** A series that starts at 1 shows no increase, and the first conflict would raise no alert. */
  #admit(validator: string): void {
    if (this.#known.has(validator)) return;
    this.#known.add(validator);
    for (const outcome of OUTCOMES) this.#requests.inc({ validator, outcome }, 0);
    for (const phase of PHASES) this.#latency.zero({ validator, phase });
  }

  #forget(validator: string): void {
    this.#known.delete(validator);
    for (const outcome of OUTCOMES) this.#requests.remove({ validator, outcome });
    for (const phase of PHASES) this.#latency.remove({ validator, phase });
  }

  #one(name: string, help: string, sample: (validator: ValidatorStatus) => Sample): void {
    this.#each(name, help, [], (validator) => [[[], sample(validator)]]);
  }

  #each(
    name: string,
    help: string,
    labels: string[],
    samples: (validator: ValidatorStatus) => [string[], Sample][],
  ): void {
    this.#define(name, help, ["validator", ...labels], (status) =>
      status.validators.flatMap((v) =>
        samples(v).map(([values, sample]): [string[], Sample] => [[v.name, ...values], sample]),
      ),
    );
  }

  #eachPeer(name: string, help: string, sample: (peer: PeerStatus) => Sample): void {
    this.#each(name, help, ["cosigner"], (v) => v.threshold?.peers.map((peer) => [[`${peer.id}`], sample(peer)]) ?? []);
  }

  #eachCertificate(name: string, help: string, milliseconds: (validity: Validity) => number): void {
    this.#define(name, help, ["role", "name"], ({ certificates }) =>
      certificates
        // Of two with one name, as while a CA is being replaced, the last one set is the first to expire.
        .toSorted((a, b) => Date.parse(b.expires) - Date.parse(a.expires))
        .map((one): [string[], number] => [[one.role, one.name], milliseconds(validityIn(one)) / 1000]),
    );
  }

  /** A metric that is set anew from the status at each scrape. */
  #define(name: string, help: string, labelNames: string[], samples: (status: Status) => [string[], Sample][]): void {
    const options = { name: `pawl_${name}`, help, labelNames, registers: [this.#registry] };
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
    this.#fillers.push((status) => {
      metric.reset();
      for (const [values, sample] of samples(status)) {
        if (sample === undefined) continue;
        if (metric instanceof Gauge) metric.labels(...values).set(Number(sample));
        else metric.labels(...values).inc(Number(sample));
      }
    });
  }
}
