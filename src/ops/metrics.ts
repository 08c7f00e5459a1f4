// Prometheus metrics. Every label's value comes from the config or a fixed list, never from a peer.

import { VERSION } from "../common/version.js";
import { labelOf, REFUSAL_CODES, type Report } from "../signer/outcome.js";
import type { Validity } from "../tls/expiry.js";
import { validityIn } from "./certificates.js";
import { Histogram, heading, label, line } from "./exposition.js";
import { isRefusing, validatorProblems } from "./problems.js";
import type { Status, ValidatorStatus } from "./status.js";
import { cosignersReady, type PeerStatus } from "./threshold.js";

const OUTCOMES = ["signed", "repeated", ...REFUSAL_CODES];
const REQUESTS = "pawl_requests_total";
const DURATION = "pawl_sign_duration_seconds";

type Sample = number | boolean | undefined;
type Series = [labelValues: string[], Sample];

/** What one validator has done since the start. */
class Counts {
  /** A series that starts at 1 shows no increase, and the first conflict would raise no alert. */
  readonly outcomes = new Map(OUTCOMES.map((outcome) => [outcome, 0]));
  readonly phases = { key: new Histogram(), store: new Histogram(), total: new Histogram() };
}

export class Metrics {
  readonly #counts = new Map<string, Counts>();
  /** The metrics that are read from the status at each scrape. */
  readonly #families: ((status: Status) => Iterable<string>)[] = [];

  constructor() {
    const ageOf = (time: string | undefined): Sample => (time ? (Date.now() - Date.parse(time)) / 1000 : undefined);
    const numberOf = (text: string | undefined): Sample => (text === undefined ? undefined : Number(text));
    this.#each("validator_info", "Always 1.", ["chain_id", "address", "custody"], (v) => [
      [[v.chain_id, v.address, v.custody ?? ""], 1],
    ]);
    this.#one(
      "last_height",
      "The height of the last position: the highest height, round and step that is used up.",
      (v) => numberOf(v.state?.height),
    );
    this.#one("last_round", "The round of the last position.", (v) => v.state?.round);
    this.#one("last_step", "The step of the last position: 1 proposal, 2 prevote, 3 precommit.", (v) => v.state?.step);
    this.#each("last_position", "Each number of the last position, by its protocol's name.", ["field"], (v) =>
      Object.entries(v.state ?? {})
        .filter(([field]) => v.position_fields?.includes(field))
        .map(([field, number]) => [[field], Number(number)]),
    );
    this.#one("last_signature_age_seconds", "Time since the last signature.", (v) => ageOf(v.state?.signed_at));
    this.#one(
      "halted",
      "1 if Pawl has stopped signing for the validator: a safety halt, a hand-over or a move.",
      (v) => v.state && v.state.halt !== undefined,
    );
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
    this.#define("build_info", "Always 1.", ["version"], () => [[[VERSION], 1]]);
    this.#define("resident_memory_bytes", "The daemon's resident memory.", [], () => [[[], process.memoryUsage.rss()]]);
  }

  observe(validator: string, { outcome, keyMs, storeMs, totalMs }: Report): void {
    const { outcomes, phases } = this.#countsOf(validator);
    outcomes.set(labelOf(outcome), (outcomes.get(labelOf(outcome)) ?? 0) + 1);
    if (outcome.kind !== "signed") return;
    phases.key.observe(keyMs / 1000);
    phases.store.observe(storeMs / 1000);
    phases.total.observe(totalMs / 1000);
  }

  /** The page, in pieces that each take little time to make. */
  *render(status: Status): Iterable<string> {
    const names = new Set(status.validators.map(({ name }) => name));
    for (const name of this.#counts.keys()) if (!names.has(name)) this.#counts.delete(name);

    yield heading(REQUESTS, "Signing requests, by outcome.", "counter");
    for (const name of names) {
      const validator = label("validator", name);
      const counts = [...this.#countsOf(name).outcomes];
      yield counts.map(([outcome, count]) => line(REQUESTS, `${validator},outcome="${outcome}"`, count)).join("");
    }
    yield `\n${heading(DURATION, "Time for a new signature: in the key, in the store, and in total.", "histogram")}`;
    for (const name of names) {
      const validator = label("validator", name);
      const phases = Object.entries(this.#countsOf(name).phases);
      yield phases.map(([phase, times]) => times.lines(DURATION, `${validator},phase="${phase}"`)).join("");
    }
    for (const family of this.#families) yield* family(status);
  }

  #countsOf(validator: string): Counts {
    const counts = this.#counts.get(validator) ?? new Counts();
    this.#counts.set(validator, counts);
    return counts;
  }

  #one(name: string, help: string, sample: (validator: ValidatorStatus) => Sample): void {
    this.#families.push(function* ({ validators }) {
      yield headingOf(name, help);
      for (const v of validators) {
        const value = sample(v);
        if (value !== undefined) yield line(`pawl_${name}`, label("validator", v.name), Number(value));
      }
    });
  }

  #each(name: string, help: string, labels: string[], samples: (validator: ValidatorStatus) => Series[]): void {
    this.#families.push(function* ({ validators }) {
      yield headingOf(name, help);
      const labelNames = ["validator", ...labels];
      for (const v of validators) {
        const own = samples(v).map(([values, sample]): Series => [[v.name, ...values], sample]);
        if (own.length > 0) yield linesOf(name, labelNames, own);
      }
    });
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

  #define(name: string, help: string, labelNames: string[], samples: (status: Status) => Series[]): void {
    this.#families.push((status) => [headingOf(name, help), linesOf(name, labelNames, samples(status))]);
  }
}

const headingOf = (name: string, help: string): string =>
  `\n${heading(`pawl_${name}`, help, name.endsWith("_total") ? "counter" : "gauge")}`;

/** Of several samples with the same labels, the last one stands. */
function linesOf(name: string, labelNames: readonly string[], samples: readonly Series[]): string {
  const lines = new Map<string, string>();
  for (const [values, sample] of samples) {
    if (sample === undefined) continue;
    const labels = labelNames.map((labelName, index) => label(labelName, values[index] ?? "")).join(",");
    lines.set(labels, line(`pawl_${name}`, labels, Number(sample)));
  }
  return [...lines.values()].join("");
}
