// A key on a token. It has a process to itself, which is replaced after any fault for as long as the key is open.
import type { TokenKeyConfig } from "../../config/config.js";
import type { Key, PublicKey } from "../key.js";
import type { OpenOptions } from "../options.js";
import type { Holder } from "../outside/holder.js";
import { openOutsideKey } from "../outside/outside-key.js";
import { addressOf, connect, explainFault, fromHexKey, pinOf, subjectOf } from "./access.js";
import type { Pin } from "./pin.js";
import { TokenProcess } from "./process.js";

export const openTokenKey = (config: TokenKeyConfig, options: OpenOptions): Promise<Key> =>
  openOutsideKey(config, new TokenHolder(config, options), options);

/** The token's process verifies each signature, under the public key that `reach` gave. */
class TokenHolder implements Holder {
  readonly custody = "pkcs11";
  readonly subject: string;
  private readonly pin: Pin;
  private child: TokenProcess | undefined;
  private closed = false;

  constructor(
    private readonly config: TokenKeyConfig,
    private readonly options: OpenOptions,
  ) {
    this.subject = subjectOf(config);
    this.pin = pinOf(config, options);
  }

  async reach(): Promise<PublicKey> {
    await this.child?.close();
    if (this.closed) throw new Error("the key is closed");
    this.child = new TokenProcess(this.config, this.options.home);
    try {
      return await this.explained(async (child) => {
        await (await connect(child, this.config, this.pin)).login();
        return fromHexKey(await child.call("select", addressOf(this.config)));
      });
    } catch (fault) {
      // A key that keeps failing holds no session between its tries.
      await this.child.close();
      throw fault;
    }
  }

  async lost(): Promise<unknown> {
    return explainFault(this.config, await this.child?.ended);
  }

  prepareToWait(): Promise<void> {
    return this.pin.askInAdvance();
  }

  sign(message: Uint8Array): Promise<Uint8Array> {
    return this.explained((child) => child.sign(message));
  }

  signDigest(digest: Uint8Array): Promise<Uint8Array> {
    return this.explained((child) => child.signDigest(digest));
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.child?.close();
    this.pin.forget();
  }

  private async explained<Result>(task: (child: TokenProcess) => Promise<Result>): Promise<Result> {
    if (!this.child) throw new Error(`${this.subject}: it has not been reached yet`);
    try {
      return await task(this.child);
    } catch (fault) {
      throw explainFault(this.config, fault);
    }
  }
}
