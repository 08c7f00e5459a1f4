const EMPTY: Buffer = Buffer.alloc(0);

/** Bytes that have arrived and wait to be parsed. It grows with what arrives, never with what a length promises. */
export class ByteQueue {
  #buffer = EMPTY;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  push(chunk: Buffer): void {
    if (this.length === 0) {
      this.#buffer = chunk;
      this.#start = 0;
      this.#end = chunk.length;
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      // A new buffer, because what was taken may still be in use. Doubling keeps single-byte writes linear.
      const grown = Buffer.allocUnsafe((this.length + chunk.length) * 2);
      this.#end = this.#buffer.copy(grown, 0, this.#start, this.#end);
      this.#start = 0;
      this.#buffer = grown;
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
  }

  peek(offset: number): number | undefined {
    return offset < this.length ? this.#buffer[this.#start + offset] : undefined;
  }

  /** Undefined until that many bytes have arrived. */
  take(count: number): Buffer | undefined {
    if (count > this.length) return undefined;
    this.#start += count;
    return this.#buffer.subarray(this.#start - count, this.#start);
  }
}
