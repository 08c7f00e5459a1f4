// With a thousand validators, the metrics and the status run to megabytes. So a page is made and sent in chunks.
import type { Writable } from "node:stream";
import { slicer } from "../common/slices.js";

const CHUNK_CHARACTERS = 16 << 10;

export async function makePage(pieces: Iterable<string>): Promise<Buffer[]> {
  const giveWay = slicer();
  const chunks: Buffer[] = [];
  let text = "";
  for (const piece of pieces) {
    text += piece;
    if (text.length >= CHUNK_CHARACTERS) {
      chunks.push(Buffer.from(text));
      text = "";
    }
    await giveWay();
  }
  return [...chunks, Buffer.from(text)];
}

/** It does not wait for a slow reader: all readers of a page share its chunks, so that would save no memory. */
export async function sendPage(chunks: readonly Buffer[], to: Writable, done?: () => void): Promise<void> {
  const giveWay = slicer();
  for (const chunk of chunks) {
    if (to.destroyed) return;
    to.write(chunk);
    // An HTTP response holds its writes until the next tick.
    await new Promise((resolve) => process.nextTick(resolve));
    await giveWay();
  }
  to.end(done);
}
