// One validator's pipeline, which every transport calls: check the request, build what is signed, take turns.

import { explain } from "../common/errors.js";
import { printable } from "../common/text.js";
import type { ValidatorConfig } from "../config/config.js";
import type {
  PubKeyResponse,
  SignBytesRequest,
  SignProposalRequest,
  SignVoteRequest,
} from "../gen/tendermint/privval/types.js";
import type { Key } from "../keys/key.js";
import type { Ledger } from "../ledger/ledger.js";
import { type Signable, type Timestamp, ZERO_TIME } from "../protocols/tendermint/messages.js";
import { looksLikeSignBytes } from "../protocols/tendermint/read-sign-bytes.js";
import {
  celestiaRawSignBytes,
  proposalSignBytes,
  voteExtensionSignBytes,
  voteSignBytes,
  voteTimestamp,
} from "../protocols/tendermint/sign-bytes.js";
import { proposalFault, takesExtension, voteFault } from "../protocols/tendermint/validate.js";
import { StateError } from "../store/errors.js";
import { type Outcome, type Refusal, type Report, refuse } from "./outcome.js";
import { type HeightLimits, Ratchet, refuseHalted, type Task } from "./ratchet.js";

const MAX_QUEUED_REQUESTS = 256;
const PENDING = refuse("unavailable", "not answered yet");
const CONSENSUS_BYTES = refuse("forbidden", "these are the sign bytes of a vote, a proposal or an extension");

export type Policy = Pick<ValidatorConfig, "chain_id" | "dialect" | "allow_sign_bytes"> & HeightLimits;

export class Signer {
  /** If set, is asked before anything is signed. The chain watch holds requests back with it. */
  gate?: (arrivedAt: number) => Promise<Refusal | undefined> | undefined;
  /** Hears of every request. It runs before the reply is sent, so it should only take note. */
  observe: (report: Report) => void = () => {};

  readonly #key: Key;
  readonly #ledger: Ledger;
  readonly #ratchet: Ratchet;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #queued = 0;

  constructor(
    public policy: Policy,
    key: Key,
    ledger: Ledger,
    private readonly publicKeyResponse: PubKeyResponse,
  ) {
    this.#key = key;
    this.#ledger = ledger;
    this.#ratchet = new Ratchet(ledger);
  }

  /** Touches neither the key nor the store, and waits for nothing: a node asks for it before it opens its RPC. */
  publicKey(chainId: string, caller: string): PubKeyResponse | Refusal {
    const outcome = this.#checkChain(chainId);
    if (outcome) this.observe({ request: "public key", caller, outcome, keyMs: 0, storeMs: 0, totalMs: 0 });
    return outcome ?? this.publicKeyResponse;
  }

  signVote({ vote, chainId, skipExtensionSigning }: SignVoteRequest, caller: string): Promise<Outcome> {
    return this.#serve("vote", vote, caller, chainId, (report) => {
      const fault = vote && voteFault(vote);
      if (!vote || fault) return refuse("invalid", fault ?? "the request has no vote");
      const { dialect } = this.policy;
      const extended = takesExtension(vote) && !skipExtensionSigning;
      const raw = extended && dialect === "cometbft-v2" ? vote.nonRpExtension : undefined;
      if (raw && looksLikeSignBytes(raw)) return CONSENSUS_BYTES;
      const signExtensions: Task["signExtensions"] = async () => ({
        extensionSignature: await this.#sign(voteExtensionSignBytes(chainId, vote), report),
        nonRpExtensionSignature: raw && (await this.#sign(raw, report)),
      });
      const signBytes = voteSignBytes(chainId, vote, dialect);
      return this.#guarded(
        report,
        vote,
        signBytes,
        voteTimestamp(vote, dialect),
        extended ? signExtensions : undefined,
      );
    });
  }

  signProposal({ proposal, chainId }: SignProposalRequest, caller: string): Promise<Outcome> {
    return this.#serve("proposal", proposal, caller, chainId, (report) => {
      const fault = proposal && proposalFault(proposal);
      if (!proposal || fault) return refuse("invalid", fault ?? "the request has no proposal");
      return this.#guarded(report, proposal, proposalSignBytes(chainId, proposal), proposal.timestamp ?? ZERO_TIME);
    });
  }

  /** Caller-chosen bytes. The config, never the request, decides which of the two kinds this is. */
  signBytes({ value, rawBytes, uniqueId }: SignBytesRequest, caller: string): Promise<Outcome> {
    const { dialect, chain_id, allow_sign_bytes } = this.policy;
    const celestia = dialect === "celestia";
    const chainId = celestia ? Buffer.from(value).toString() : chain_id;
    return this.#serve("bytes", undefined, caller, chainId, async (report) => {
      if (celestia) {
        if (!rawBytes.length || !uniqueId) return refuse("invalid", "raw_bytes and unique_id must not be empty");
      } else if (rawBytes.length || uniqueId) return refuse("forbidden", 'SignRawBytes needs dialect = "celestia"');
      else if (!allow_sign_bytes) return refuse("forbidden", "SignBytes needs allow_sign_bytes = true");
      if (looksLikeSignBytes(celestia ? rawBytes : value)) return CONSENSUS_BYTES;
      const { halt } = await this.#ledger.read();
      if (halt) return refuseHalted(halt);
      const bytes = celestia ? celestiaRawSignBytes(chainId, uniqueId, rawBytes) : value;
      return { kind: "signed", signature: await this.#sign(bytes, report) };
    });
  }

  /** Settles when every request so far has been answered. */
  async idle(): Promise<void> {
    while (this.#queued > 0) await this.#lastTurn;
  }

  #checkChain(chainId: string): Refusal | undefined {
    const served = this.policy.chain_id;
    if (chainId === served) return undefined;
    return refuse("forbidden", `asked for chain "${printable(chainId)}", but this connection serves "${served}"`);
  }

  async #guarded(
    report: Report,
    message: Signable,
    signBytes: Uint8Array,
    timestamp: Timestamp | undefined,
    signExtensions?: Task["signExtensions"],
  ): Promise<Outcome> {
    const sign = (bytes: Uint8Array): Promise<Uint8Array> => this.#sign(bytes, report);
    const start = performance.now();
    const task = { message, signBytes, timestamp, caller: report.caller, sign, signExtensions };
    const outcome = await this.#ratchet.turn(task, this.policy);
    report.storeMs = performance.now() - start - report.keyMs;
    return outcome;
  }

  async #sign(bytes: Uint8Array, report: Report): Promise<Uint8Array> {
    const start = performance.now();
    try {
      return await this.#key.sign(bytes);
    } finally {
      report.keyMs += performance.now() - start;
    }
  }

  /** Never rejects: a fault of the key or the store is a refusal like any other. */
  #serve(
    request: Report["request"],
    message: Signable | undefined,
    caller: string,
    chainId: string,
    work: (report: Report) => Outcome | Promise<Outcome>,
  ): Promise<Outcome> {
    const start = performance.now();
    const report: Report = { request, caller, message, outcome: PENDING, keyMs: 0, storeMs: 0, totalMs: 0 };
    const finish = (outcome: Outcome): Outcome => {
      report.outcome = outcome;
      report.totalMs = performance.now() - start;
      this.observe(report);
      return outcome;
    };
    const full = this.#queued >= MAX_QUEUED_REQUESTS;
    const early = full ? refuse("unavailable", `${this.#queued} requests are waiting`) : this.#checkChain(chainId);
    if (early) return Promise.resolve(finish(early));

    this.#queued++;
    const turn = this.#lastTurn.then(async () => {
      try {
        return finish((await this.gate?.(start)) ?? (await work(report)));
      } catch (error) {
        return finish(refuse(error instanceof StateError ? "halted" : "unavailable", printable(explain(error), 600)));
      } finally {
        this.#queued--;
      }
    });
    this.#lastTurn = turn;
    return turn;
  }
}
