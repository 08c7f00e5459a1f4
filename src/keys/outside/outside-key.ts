// A key that a token or a service holds. For as long as it is open it is one public key, the one in the home's
// record, and after any fault Pawl tries to reach it again.
import { setTimeout } from "node:timers/promises";
import { explain, PawlError, SetupError } from "../../common/errors.js";
import type { Key, PublicKey } from "../key.js";
import type { OpenOptions } from "../options.js";
import { AccessDenied, type Holder } from "./holder.js";
import { KeyRecord, type OutsideKeyConfig, SwappedKey } from "./record.js";

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2_000;
/** How long a start waits for a silent service whose key is on record. */
const START_WAIT_MS = 2_000;

export async function openOutsideKey(config: OutsideKeyConfig, holder: Holder, options: OpenOptions): Promise<Key> {
  try {
    const record = new KeyRecord(options.home, config);
    const recorded = record.read();
    const publicKey = recorded ?? (await holder.reach());
    const key = new OutsideKey(publicKey, holder, record, config.name, options);
    if (options.trial) {
      if (recorded) await key.reach();
    } else if (recorded) await key.start();
    else {
      record.write(publicKey);
      void key.supervise(true);
    }
    return key;
  } catch (error) {
    await holder.close();
    throw error;
  }
}

class OutsideKey implements Key {
  readonly custody: Key["custody"];
  readonly signDigest: Key["signDigest"];
  #problem: string | undefined;
  #swapped = false;
  #closed = false;

  constructor(
    readonly publicKey: PublicKey,
    private readonly holder: Holder,
    private readonly record: KeyRecord,
    private readonly name: string,
    private readonly options: OpenOptions,
  ) {
    this.custody = holder.custody;
    const signDigest = publicKey.algorithm.startsWith("secp256k1") ? holder.signDigest?.bind(holder) : undefined;
    this.signDigest =
      signDigest &&
      (async (digest) => {
        this.#checkUsable();
        if (digest.length !== 32) throw new Error(`a digest has 32 bytes, not ${digest.length}`);
        return signDigest(digest, publicKey);
      });
  }

  async sign(message: Uint8Array): Promise<Uint8Array> {
    this.#checkUsable();
    return this.holder.sign(message, this.publicKey);
  }

  problem(): string | undefined {
    return this.#problem;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#problem = "the key is closed";
    await this.holder.close();
  }

  async reach(): Promise<void> {
    await this.record.compare(this.holder.subject, this.publicKey, await this.holder.reach());
  }

  /** The first try with a key that is on record. Only a fault that needs the operator fails it. */
  async start(): Promise<void> {
    const { holder } = this;
    const tooLong = async (): Promise<never> => {
      await setTimeout(START_WAIT_MS, undefined, { ref: false });
      throw new PawlError(`${holder.subject}: it has not answered yet`);
    };
    try {
      await (holder.stateless ? Promise.race([this.reach(), tooLong()]) : this.reach());
      void this.supervise(true);
    } catch (fault) {
      if (fault instanceof SetupError && !(fault instanceof AccessDenied)) throw fault;
      await holder.prepareToWait?.();
      this.#report(fault);
      void this.supervise(false);
    }
  }

  async supervise(reached: boolean): Promise<void> {
    if (reached) this.#report(await this.holder.lost());
    while (await this.#recover()) {
      this.#problem = undefined;
      this.#swapped = false;
      this.options.log.info({ key: this.name }, "the key signs again");
      this.#report(await this.holder.lost());
    }
  }

  /** True once the key is reached, and false once it is closed. */
  async #recover(): Promise<boolean> {
    for (let pause = 0; ; pause = Math.min(pause * 2 || FIRST_PAUSE_MS, LONGEST_PAUSE_MS)) {
      await setTimeout(pause, undefined, { ref: false });
      if (this.#closed) return false;
      try {
        await this.reach();
        return !this.#closed;
      } catch (fault) {
        this.#report(fault);
      }
    }
  }

  /** Logs a fault once, however often it recurs. */
  #report(fault: unknown): void {
    const problem = explain(fault);
    if (this.#closed || problem === this.#problem) return;
    this.#problem = problem;
    this.#swapped ||= fault instanceof SwappedKey;
    const place = this.custody === "pkcs11" ? "token" : "service";
    this.options.log.error({ key: this.name, problem }, `the key cannot sign; reconnecting to its ${place}`);
  }

  /** A service is asked even during an outage, so that the first vote after it is not lost. Another key never is. */
  #checkUsable(): void {
    const worthTrying = this.holder.stateless && !this.#swapped && !this.#closed;
    if (this.#problem && !worthTrying) throw new Error(this.#problem);
  }
}
