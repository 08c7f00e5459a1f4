import { ByteQueue } from "../socket/byte-queue.js";

const NEWLINE = 0x0a;

/** Cuts a stream into lines. A line over `maxBytes` is given at once, as far as it has come, and its rest is dropped. */
export async function* linesOf(chunks: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<Buffer> {
  const line = new ByteQueue();
  const takeLine = (): Buffer => line.take(line.length) as Buffer;
  let dropping = false;
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(NEWLINE, start);
      const ends = newline >= 0;
      if (!dropping) line.push(chunk.subarray(start, ends ? newline : undefined));
      const isTooLong = line.length > maxBytes;
      if (isTooLong || (ends && line.length > 0)) yield takeLine();
      dropping = !ends && (dropping || isTooLong);
      start = ends ? newline + 1 : chunk.length;
    }
  }
  if (line.length > 0) yield takeLine();
}
