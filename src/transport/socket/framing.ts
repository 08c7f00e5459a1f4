import type { ByteQueue } from "./byte-queue.js";

const MAX_PREFIX_BYTES = 5;

/** The body of the next varint-prefixed message, once all of it has arrived. */
export function takeDelimited(queue: ByteQueue, maxBytes: number): Buffer | undefined {
  let length = 0;
  for (let index = 0; index < MAX_PREFIX_BYTES; index++) {
    const byte = queue.peek(index);
    if (byte === undefined) return undefined;
    length += (byte & 0x7f) * 2 ** (7 * index);
    if (length > maxBytes) break;
    if (byte < 0x80) return queue.take(index + 1 + length)?.subarray(index + 1);
  }
  throw new Error(`the peer announced a message of over ${maxBytes} bytes`);
}
