// The nonces that a cosigner has committed to. They are never written anywhere, so no restart, backup or copy of the
// home can bring one back to be used a second time.
import { randomUUID } from "node:crypto";
import { type Commitment, type Nonces, wipeNonces } from "./frost.js";

/** Longer than any coordinator waits. */
export const NONCE_LIFE_MS = 5_000;
/** A coordinator works on one request at a time. The rest were offered and not needed. */
export const TICKETS_PER_COORDINATOR = 8;

/** Nonces, and the only bytes that they may sign. */
export interface Pledge {
  readonly message: Uint8Array;
  readonly nonces: Nonces;
  readonly commitment: Commitment;
}

interface Held {
  readonly pledges: readonly Pledge[];
  readonly expiry: NodeJS.Timeout;
}

export class NonceBook {
  /** By coordinator, so that none can use or push out another's; then by ticket, the oldest first. */
  readonly #held = new Map<string, Map<string, Held>>();

  /** Gives their ticket. */
  put(coordinator: string, pledges: readonly Pledge[]): string {
    const tickets = this.#held.get(coordinator) ?? new Map<string, Held>();
    this.#held.set(coordinator, tickets);
    const [oldest] = tickets.keys();
    if (oldest && tickets.size >= TICKETS_PER_COORDINATOR) this.#discard(coordinator, oldest);
    const ticket = randomUUID();
    const expiry = setTimeout(() => this.#discard(coordinator, ticket), NONCE_LIFE_MS).unref();
    tickets.set(ticket, { pledges, expiry });
    return ticket;
  }

  /** Gives them once. The caller wipes them. */
  take(coordinator: string, ticket: string): readonly Pledge[] | undefined {
    const tickets = this.#held.get(coordinator);
    const held = tickets?.get(ticket);
    tickets?.delete(ticket);
    clearTimeout(held?.expiry);
    return held?.pledges;
  }

  clear(): void {
    for (const [coordinator, tickets] of this.#held) {
      for (const ticket of tickets.keys()) this.#discard(coordinator, ticket);
    }
  }

  #discard(coordinator: string, ticket: string): void {
    for (const { nonces } of this.take(coordinator, ticket) ?? []) wipeNonces(nonces);
  }
}
