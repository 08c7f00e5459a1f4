// All that one validator needs to be a cosigner, wired together. The daemon loads this only for a key that is a share.
import { isDeepStrictEqual } from "node:util";
import { explain } from "../common/errors.js";
import type { Log } from "../common/log.js";
import { sha256 } from "../common/text.js";
import type { ThresholdConfig, ValidatorConfig } from "../config/config.js";
import type { DescribeResponse } from "../gen/pawl/v1/cosigner.js";
import type { Share } from "../keys/key.js";
import { reachOf } from "../ledger/entry.js";
import type { ThresholdStatus } from "../ops/threshold.js";
import { Signer, type SignerParts } from "../signer/signer.js";
import { readTlsMaterial, type TlsMaterial } from "../tls/files.js";
import { clusterAccountsFor, ledgerAccountsFor } from "./accounts.js";
import { Coordinator } from "./coordinator.js";
import { Cosigner } from "./cosigner.js";
import type { Element } from "./group.js";
import { KeptSignatures } from "./kept.js";
import { peersOf } from "./peer.js";
import { Roster } from "./roster.js";
import { clusterOf } from "./settings.js";
import { VerifyingShares } from "./verifying-shares.js";

export interface MemberParts extends Omit<SignerParts, "key" | "limits"> {
  readonly home: string;
  readonly share: Share;
  readonly groupKey: Element;
  /** Asked anew each time, since a reload may change it. */
  readonly config: () => ValidatorConfig;
  readonly log: Log;
}

/** The pipeline only judges and records here. What it "signs" for bytes that make no claim is thrown away. */
const NO_KEY: SignerParts["key"] = { sign: async () => new Uint8Array() };

export class Member {
  readonly cosigner: Cosigner;
  readonly coordinator: Coordinator;
  /** The same on each cosigner, so that a bridge fails over among them. */
  readonly stateFingerprint: string;
  readonly #signer: Signer;
  readonly #verifyingShares: VerifyingShares;
  readonly #roster: Roster;
  readonly #kept: KeptSignatures;
  /** What `load` read last, and what the connections were made with. */
  #loaded: { cluster: ThresholdConfig; tls: TlsMaterial } | undefined;
  #applied: unknown;

  constructor(private readonly parts: MemberParts) {
    const { home, share, groupKey, ledger, config, gate, observe, log } = parts;
    this.stateFingerprint = sha256(`${share.threshold} of ${share.count} cosigners of ${ledger.trail.id}`);
    const verifyingShares = new VerifyingShares(groupKey, share.threshold, share.count);
    verifyingShares.hear(share.id, share.verifyingShare);
    this.#verifyingShares = verifyingShares;
    this.#roster = new Roster(verifyingShares, log);
    this.#kept = new KeptSignatures(home, ledger.trail.id);
    this.#tolerating("cannot read the kept signatures", () => this.#kept.load(groupKey, config().chain_id));
    this.#signer = new Signer({
      ledger,
      key: NO_KEY,
      limits: config,
      gate,
      observe: (report) => (this.coordinator.coordinates(report.request) ? undefined : observe(report)),
    });
    this.cosigner = new Cosigner({ share, groupKey, ledger, signer: this.#signer, policy: config });
    this.coordinator = new Coordinator({
      share,
      groupKey,
      ledger,
      observe,
      verifyingShares,
      cosigner: this.cosigner,
      kept: this.#kept,
      peers: () => this.#roster.peers,
      blame: (id, fault) => this.#roster.blame(id, fault),
    });
  }

  /** Checks `config` and reads its certificates. It changes nothing in force, so a reload can still be refused. */
  load(config: ValidatorConfig): void {
    const cluster = clusterOf(config, this.parts.share);
    this.#loaded = { cluster, tls: readTlsMaterial(cluster) };
  }

  /** Connects to the peers, anew if their addresses or the certificates have changed. */
  apply(): void {
    if (!this.#loaded || isDeepStrictEqual(this.#loaded, this.#applied)) return;
    this.#applied = this.#loaded;
    this.#roster.replace(peersOf(this.#loaded.cluster, this.#loaded.tls, this.parts.ledger.trail.id));
  }

  /** From the store, never from memory: a peer that rejoins takes its floor from this. */
  async describe(hasNode: boolean): Promise<DescribeResponse> {
    const state = await this.parts.ledger.reconcile();
    const { id, verifyingShare } = this.parts.share;
    return { id, standing: state.standing.name, position: [...reachOf(state)], verifyingShare, hasNode };
  }

  ledgerAccountsFor(signBytes: Uint8Array): Promise<boolean> {
    return ledgerAccountsFor(this.parts.ledger.trail, signBytes);
  }

  clusterAccountsFor(signBytes: Uint8Array): Promise<boolean> {
    return clusterAccountsFor(this.parts.ledger.trail, this.#roster.peers, this.parts.share, signBytes);
  }

  status(): ThresholdStatus {
    const { id, threshold, count } = this.parts.share;
    const isMisfit = this.#verifyingShares.isFalse(id) || this.#verifyingShares.disagree;
    const share_problem = isMisfit ? "this cosigner's share and those of its peers are not of one set" : undefined;
    return { id, threshold, count, share_problem, peers: this.#roster.status() };
  }

  /** Settles when every request so far has been answered. */
  async idle(): Promise<void> {
    await this.coordinator.idle();
    await this.#signer.idle();
  }

  /** Call once no request is left. */
  close(): void {
    this.#roster.close();
    this.cosigner.close();
    this.#tolerating("cannot save the kept signatures", () => this.#kept.save());
  }

  #tolerating(message: string, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.parts.log.warn({ reason: explain(error) }, `${message}; a repeat will get a new signature`);
    }
  }
}
