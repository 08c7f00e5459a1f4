// Merlin transcripts over STROBE-128, as far as SecretConnection uses them.
import { keccakP } from "@noble/hashes/sha3.js";
import { swap32IfBE } from "@noble/hashes/utils.js";

const RATE = 166;
const META_DATA = 0x12;
const DATA = 0x02;
const DRAW = 0x07;

export class Transcript {
  readonly #words = new Uint32Array(50);
  readonly #state = new Uint8Array(this.#words.buffer);
  #position = 0;
  #begin = 0;

  constructor(name: string) {
    this.#state.set([1, RATE + 2, 1, 0, 1, 96, ...Buffer.from("STROBEv1.0.2")]);
    this.#permute();
    this.#operate(META_DATA, Buffer.from("Merlin v1.0"));
    this.append("dom-sep", Buffer.from(name));
  }

  append(label: string, data: Uint8Array): void {
    this.#label(label, data.length);
    this.#operate(DATA, data);
  }

  /** Draws 32 bytes. The transcript is not to be used afterwards. */
  challenge(label: string): Buffer {
    this.#label(label, 32);
    this.#operate(DRAW, []);
    if (this.#position !== 0) this.#flush();
    return Buffer.from(this.#state.subarray(0, 32));
  }

  #label(label: string, length: number): void {
    const size = Buffer.alloc(4);
    size.writeUInt32LE(length);
    this.#operate(META_DATA, [...Buffer.from(label), ...size]);
  }

  #operate(flags: number, data: Iterable<number>): void {
    const previous = this.#begin;
    this.#begin = this.#position + 1;
    for (const byte of [previous, flags, ...data]) {
      this.#xor(this.#position++, byte);
      if (this.#position === RATE) this.#flush();
    }
  }

  #flush(): void {
    this.#xor(this.#position, this.#begin);
    this.#xor(this.#position + 1, 0x04);
    this.#xor(RATE + 1, 0x80);
    this.#permute();
    this.#position = 0;
    this.#begin = 0;
  }

  #xor(index: number, byte: number): void {
    this.#state[index] = (this.#state[index] ?? 0) ^ byte;
  }

  #permute(): void {
    swap32IfBE(this.#words);
    keccakP(this.#words);
    swap32IfBE(this.#words);
  }
}
