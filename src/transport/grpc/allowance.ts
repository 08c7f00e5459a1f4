// What one client may hold in the daemon's memory, over all its connections.
// grpc-js does not tell a request's length before it has read it all. So a call reserves the most that its request can
// be, waits unread until that fits, and gives back the rest once the request is whole.
import { MAX_REQUEST_BYTES } from "../limits.js";

const BYTES_IN_FLIGHT = 4 * MAX_REQUEST_BYTES;

export interface Reservation {
  readonly bytes: number;
  granted(): void;
}

export class Allowance {
  calls = 0;
  #free = BYTES_IN_FLIGHT;
  /** The oldest first. */
  readonly #waiting = new Set<Reservation>();

  reserve(reservation: Reservation): void {
    this.#waiting.add(reservation);
    this.#grant();
  }

  withdraw(reservation: Reservation): void {
    if (this.#waiting.delete(reservation)) this.#grant();
  }

  release(bytes: number): void {
    this.#free += bytes;
    this.#grant();
  }

  #grant(): void {
    for (const reservation of this.#waiting) {
      if (reservation.bytes > this.#free) return;
      this.#waiting.delete(reservation);
      this.#free -= reservation.bytes;
      reservation.granted();
    }
  }
}
