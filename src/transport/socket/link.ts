// Keeps one connection to one node, for ever.
import { setTimeout as sleep } from "node:timers/promises";
import { networkFault } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import { Throttle } from "../../common/throttle.js";
import type { NodeAddress } from "../../config/address.js";
import type { Identity } from "./channel.js";
import { type Responder, Session } from "./session.js";

/** A starting node exits unless a signer arrives within 3 s. */
const REDIAL_MS = { first: 25, longest: 300 };

export const TCP_WARNING =
  "tcp:// encrypts but authenticates nobody: whoever can listen on a node's address gets votes signed. " +
  'Keep it on a private link, or use noise:// or "pawl bridge"';

export class Link {
  /** True from the node's first request on. A finished handshake does not show that this signer is the one in use. */
  connected = false;
  lastFault: string | undefined;
  readonly #throttle: Throttle;
  readonly #done: Promise<void>;
  #session: Session | undefined;
  #stopped = false;

  constructor(
    readonly node: NodeAddress,
    identity: Identity | undefined,
    respond: Responder,
    private readonly log: Log,
  ) {
    this.#throttle = new Throttle(log);
    this.#done = this.#keepDialling(identity, respond);
  }

  async close(): Promise<void> {
    this.#stopped = true;
    this.#session?.stop();
    await this.#done;
  }

  async #keepDialling(identity: Identity | undefined, respond: Responder): Promise<void> {
    for (let pause = REDIAL_MS.first; !this.#stopped; pause = Math.min(pause * 2, REDIAL_MS.longest)) {
      this.#session = new Session(this.node, identity);
      const fault = await this.#session
        .run((request, body) => {
          if (!this.connected) this.#changed(undefined);
          return respond(request, body);
        })
        .catch(networkFault);
      if (this.#stopped) return;
      if (this.connected) pause = REDIAL_MS.first;
      if (fault !== this.lastFault) this.#changed(fault);
      await sleep(pause);
    }
  }

  #changed(fault: string | undefined): void {
    this.connected = fault === undefined;
    this.lastFault = fault;
    const node = this.node.url;
    if (!this.#throttle.allows(`connection to ${node}`)) return;
    if (this.connected) this.log.info({ node }, "node connected");
    else this.log.warn({ node, reason: fault }, "no connection to the node; redialling");
  }
}
