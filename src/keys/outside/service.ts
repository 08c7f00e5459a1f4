// A key service on the network, as a Holder: deadlines, retries, a check of every signature, and of an idle key.
import { setTimeout as pause } from "node:timers/promises";
import { networkFault, PawlError, SetupError } from "../../common/errors.js";
import type { AlgorithmName, Custody, PublicKey } from "../key.js";
import type { PrivateKey } from "../private-key.js";
import { samePublicKey, verify, verifyDigest } from "../public-key.js";
import { AccessDenied, type Holder } from "./holder.js";

/** One key at one service. Each call is one try, which ends when `signal` aborts. */
export interface Service {
  readonly custody: Custody;
  readonly subject: string;
  /** The longest input that `sign` takes. */
  readonly maxBytes?: number;
  /** How often a key that is not signing is looked up, so that a standby's outage shows too. */
  readonly idleCheckMs: number;
  find(signal: AbortSignal): Promise<PublicKey>;
  /** Ed25519 takes the message. secp256k1 takes a digest, and gives r ‖ s. */
  sign(input: Uint8Array, publicKey: PublicKey, signal: AbortSignal): Promise<Uint8Array>;
  /** Makes a key of this type, or takes this one in. It never replaces a key. */
  add(key: AlgorithmName | PrivateKey, signal: AbortSignal): Promise<void>;
  close(): void;
}

/** A fault after which the service's own documentation says to try again. */
export class WorthRetrying extends PawlError {}

const SIGN_TIMEOUT_MS = 1_000;
/** A first call also resolves a name, shakes hands and logs in. */
const SETUP_TIMEOUT_MS = 15_000;
const RETRY_PAUSES_MS = [20, 100];
/** No node would take this for a vote or a proposal: its first byte is not its length. */
const TEST_MESSAGE = Buffer.from("pawl: does this key sign?");

export class ServiceHolder implements Holder {
  readonly stateless = true;
  readonly custody: Custody;
  readonly subject: string;
  #announceLoss: (fault: unknown) => void = () => {};
  #idleCheck: NodeJS.Timeout | undefined;
  #reached: PublicKey | undefined;

  constructor(
    private readonly service: Service,
    private readonly timeoutMs = SIGN_TIMEOUT_MS,
  ) {
    this.custody = service.custody;
    this.subject = service.subject;
  }

  find(): Promise<PublicKey> {
    return this.#call(this.#setupMs, (signal) => this.service.find(signal));
  }

  /** Not retried: a reply that was lost may have left a key behind. */
  add(key: AlgorithmName | PrivateKey): Promise<void> {
    return this.#call(4 * this.#setupMs, (signal) => this.service.add(key, signal), []);
  }

  async reach(): Promise<PublicKey> {
    const publicKey = await this.find();
    await this.#signMessage(TEST_MESSAGE, publicKey, this.#setupMs);
    this.#reached = publicKey;
    return publicKey;
  }

  lost(): Promise<unknown> {
    this.#idleCheck = setInterval(() => void this.#checkIdleKey(), this.service.idleCheckMs).unref();
    return new Promise((resolve) => {
      this.#announceLoss = resolve;
    }).finally(() => {
      clearInterval(this.#idleCheck);
      this.#idleCheck = undefined;
    });
  }

  async sign(message: Uint8Array, publicKey: PublicKey): Promise<Uint8Array> {
    const { maxBytes = Number.POSITIVE_INFINITY } = this.service;
    if (publicKey.algorithm === "ed25519" && message.length > maxBytes) {
      throw new PawlError(
        `${this.subject}: it signs at most ${maxBytes} bytes, and this message has ${message.length}`,
      );
    }
    return this.#watch(this.#signMessage(message, publicKey, this.timeoutMs));
  }

  signDigest(digest: Uint8Array, publicKey: PublicKey): Promise<Uint8Array> {
    return this.#watch(this.#signInput(digest, publicKey, this.timeoutMs));
  }

  async close(): Promise<void> {
    this.#announceLoss(new Error("the key is closed"));
    this.service.close();
  }

  get #setupMs(): number {
    return Math.max(this.timeoutMs, SETUP_TIMEOUT_MS);
  }

  async #watch(signing: Promise<Uint8Array>): Promise<Uint8Array> {
    this.#idleCheck?.refresh();
    try {
      return await signing;
    } catch (fault) {
      this.#announceLoss(fault);
      throw fault;
    }
  }

  async #checkIdleKey(): Promise<void> {
    // A check that outlasts this spell of health must not end the next one.
    const announceLoss = this.#announceLoss;
    try {
      const found = await this.#call(Math.max(this.timeoutMs, this.service.idleCheckMs), (s) => this.service.find(s));
      if (this.#reached && !samePublicKey(found, this.#reached)) throw new Error(`${this.subject}: its key changed`);
    } catch (fault) {
      announceLoss(fault);
    }
  }

  async #signMessage(message: Uint8Array, publicKey: PublicKey, timeoutMs: number): Promise<Uint8Array> {
    const { algorithm } = publicKey;
    if (algorithm !== "secp256k1" && algorithm !== "secp256k1eth") {
      return this.#signInput(message, publicKey, timeoutMs);
    }
    const { DIGESTS } = await import("../algorithms/secp256k1.js");
    const signature = await this.#signInput(DIGESTS[algorithm](message), publicKey, timeoutMs);
    if (algorithm === "secp256k1") return signature;
    // A service does not give v, so each value is tried.
    for (const v of [0, 1]) {
      const recoverable = Uint8Array.of(...signature, v);
      if (await verify(publicKey, message, recoverable)) return recoverable;
    }
    throw this.#badSignature();
  }

  /** Every signature of a service passes through here. */
  async #signInput(input: Uint8Array, publicKey: PublicKey, timeoutMs: number): Promise<Uint8Array> {
    const output = await this.#call(timeoutMs, (signal) => this.service.sign(input, publicKey, signal));
    if (publicKey.algorithm === "ed25519") {
      if (await verify(publicKey, input, output)) return output;
    } else {
      const signature = (await import("../algorithms/secp256k1.js")).withLowS(output);
      if (signature && (await verifyDigest(publicKey, input, signature))) return signature;
    }
    throw this.#badSignature();
  }

  #badSignature(): PawlError {
    return new PawlError(`${this.subject}: its signature does not verify under the validator's public key`);
  }

  /** One deadline covers all the tries. It does not rely on the task, since a credential provider may ignore it. */
  async #call<T>(timeoutMs: number, task: (signal: AbortSignal) => Promise<T>, pauses = RETRY_PAUSES_MS): Promise<T> {
    const abort = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      // If Pawl itself was held up, the reply may be waiting; setImmediate lets it be read first.
      const expire = (): void => reject(new Error(`it gave no answer within ${timeoutMs} ms`));
      timer = setTimeout(() => setImmediate(expire), timeoutMs);
    });
    try {
      return await Promise.race([retrying(task, pauses, abort.signal), deadline]);
    } catch (fault) {
      abort.abort();
      if (!(fault instanceof PawlError)) throw new PawlError(`${this.subject}: ${networkFault(fault)}`);
      const Kind = [AccessDenied, SetupError].find((kind) => fault instanceof kind) ?? PawlError;
      throw new Kind(`${this.subject}: ${fault.message}`, fault.hint);
    } finally {
      clearTimeout(timer);
    }
  }
}

async function retrying<T>(
  task: (signal: AbortSignal) => Promise<T>,
  pauses: number[],
  signal: AbortSignal,
): Promise<T> {
  for (const ms of pauses) {
    try {
      return await task(signal);
    } catch (fault) {
      if (!(fault instanceof WorthRetrying)) throw fault;
      await pause(ms, undefined, { signal });
    }
  }
  return task(signal);
}
