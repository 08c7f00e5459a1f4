// Answers a node's socket requests by forwarding them to one of several signers over mutual-TLS gRPC.
import { setTimeout as sleep } from "node:timers/promises";
import type { MethodDefinition, ServiceError } from "@grpc/grpc-js";
import type { Log } from "../common/log.js";
import { printable } from "../common/text.js";
import { Throttle } from "../common/throttle.js";
import { type ExchangeRequest, type ExchangeResponse, RelayService } from "../gen/pawl/v1/relay.js";
import { Connection } from "../net/grpc-connection.js";
import { decodeRequest, type Reply, type Request } from "../protocols/tendermint/replies.js";
import { isRefusal, type Refusal, refuse } from "../signer/outcome.js";
import type { TlsMaterial } from "../tls/files.js";
import { fromStatus } from "./grpc/status.js";

/** A node gives up on a request after 5 s. */
const REQUEST_DEADLINE_MS = 4_000;
const RETRY_PAUSE_MS = 50;

type Relay = MethodDefinition<ExchangeRequest, ExchangeResponse>;

export interface BridgeStatus {
  readonly signers: readonly { readonly address: string; readonly connected: boolean; readonly inUse: boolean }[];
  readonly requests: Readonly<Record<"answered" | "refused" | "unanswered", number>>;
  /** Why the latest request was not served, if that was no fault of the request. */
  readonly failure?: string;
}

export class Bridge {
  readonly #requests = { answered: 0, refused: 0, unanswered: 0 };
  #failure: string | undefined;
  readonly #throttle: Throttle;
  readonly #keepWarm: NodeJS.Timeout;
  /** The one that answered last comes first. */
  #signers: Connection[];
  #inUse: string | undefined;
  #stateFingerprint = "";
  /** CometBFT 1's SignBytes names no chain, so it goes to the chain of the request before. */
  #chainId = "";

  constructor(
    addresses: readonly string[],
    tls: TlsMaterial,
    private readonly failoverMs: number,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
    this.#signers = addresses.map((address) => new Connection(address, tls));
    const warm = (): void => {
      for (const signer of this.#signers) signer.warm();
    };
    warm();
    this.#keepWarm = setInterval(warm, 1_000);
  }

  async respond(request: Request, body: Uint8Array): Promise<Reply | Refusal> {
    if (request?.$case === "pingRequest") return { $case: "pingResponse", value: {} };
    if (request && "chainId" in request.value) this.#chainId = request.value.chainId;
    else if (request?.$case === "signBytesRequest" && request.value.uniqueId) {
      this.#chainId = Buffer.from(request.value.value).toString();
    }
    const reply = await this.forward(RelayService.exchange, body, this.#chainId);
    if (isRefusal(reply)) return reply;
    return decodeRequest(reply) ?? refuse("unavailable", "the signer's reply cannot be read");
  }

  /** Gives a signer's reply, as its relay encoded it. Rejects if no signer can be reached. */
  async forward(relay: Relay, message: Uint8Array, chainId: string): Promise<Uint8Array | Refusal> {
    const deadline = Date.now() + REQUEST_DEADLINE_MS;
    while (Date.now() < deadline) {
      const result = await this.#askInTurn(relay, { message, chainId }, deadline);
      if (result) this.#count(result);
      if (result && isRefusal(result)) {
        if (this.#throttle.allows("refusals")) this.log.warn({ code: result.code, reason: result.reason }, "refused");
        return result;
      }
      if (result) return result.message;
      await sleep(RETRY_PAUSE_MS);
    }
    this.#requests.unanswered++;
    // A Tendermint node never repeats a request that got an error, which stalls a chain that needs its vote.
    // It does repeat one whose connection ended, just as when a signer that it talks to directly is down.
    throw new Error("no signer can be reached");
  }

  status(): BridgeStatus {
    const signers = this.#signers.map(({ address, connected }) => ({
      address,
      connected,
      inUse: address === this.#inUse,
    }));
    return { signers, requests: this.#requests, failure: this.#failure };
  }

  #count(result: ExchangeResponse | Refusal): void {
    this.#requests[isRefusal(result) ? "refused" : "answered"]++;
    const isTurnedAway = isRefusal(result) && ["forbidden", "halted", "unavailable"].includes(result.code);
    this.#failure = isTurnedAway ? `the latest request was refused: ${result.code}` : undefined;
  }

  /** Calls in flight finish on their old connections. */
  useTls(tls: TlsMaterial): void {
    const old = this.#signers;
    this.#signers = old.map(({ address }) => new Connection(address, tls));
    for (const signer of old) signer.close();
  }

  close(): void {
    clearInterval(this.#keepWarm);
    for (const signer of this.#signers) signer.close();
    this.#throttle.flush();
  }

  /** Asks the next signer as soon as one fails or is slow, and takes the first real answer. Undefined if none spoke. */
  #askInTurn(
    relay: Relay,
    asked: Omit<ExchangeRequest, "stateFingerprint">,
    deadline: number,
  ): Promise<ExchangeResponse | Refusal | undefined> {
    const waiting = [...this.#signers];
    const request = { ...asked, stateFingerprint: this.#stateFingerprint };
    return new Promise((resolve) => {
      let unanswered = waiting.length;
      let unavailable: Refusal | undefined;
      let slow: NodeJS.Timeout | undefined;
      const finish = (result: ExchangeResponse | Refusal | undefined): void => {
        unanswered = -1;
        clearTimeout(slow);
        resolve(result);
      };
      const askNext = (): void => {
        clearTimeout(slow);
        const signer = waiting.shift();
        if (!signer) return;
        if (waiting.length > 0) slow = setTimeout(askNext, this.failoverMs);
        signer.call(relay, request, deadline - Date.now()).then(
          (response) => {
            if (unanswered < 0) return;
            this.#answeredBy(signer, response);
            finish(response);
          },
          (error: ServiceError) => {
            if (unanswered < 0) return;
            const refusal = fromStatus({ code: error.code, details: printable(error.details ?? "", 700) });
            if (refusal && refusal.code !== "unavailable") return finish(refusal);
            unavailable ??= refusal;
            this.#failed(signer, error);
            if (--unanswered === 0) finish(unavailable);
            else askNext();
          },
        );
      };
      askNext();
    });
  }

  #answeredBy({ address }: Connection, { stateFingerprint }: ExchangeResponse): void {
    if (address === this.#inUse) return;
    this.#inUse = address;
    this.#signers.sort((a, b) => Number(b.address === address) - Number(a.address === address));
    // Signers with separate states would each sign once per position. From here on, only those with this one may.
    if (this.#signers.length > 1) this.#stateFingerprint ||= stateFingerprint;
    if (this.#throttle.allows("changes of signer")) this.log.info({ signer: address }, "using this signer");
  }

  #failed({ address }: Connection, error: ServiceError): void {
    if (!this.#throttle.allows(`failures of ${address}`, 1)) return;
    this.log.warn({ signer: address, reason: printable(error.details ?? error.message, 300) }, "the signer failed");
  }
}
