// A genesis.json can be hundreds of megabytes, and an exported one names other chains before its own.
import { closeSync, openSync, readSync } from "node:fs";
import { TextDecoder } from "node:util";
import { messageOf, SetupError } from "../../common/errors.js";
import { encodingOf } from "../../common/files.js";

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** Room for the key and a chain ID, however they are escaped. */
const MAX_MEMBER_BYTES = 512;

/** The chain_id of the outermost object, found in constant memory. */
export function readChainId(path: string): string {
  let fault = "it has none";
  try {
    const chainId = scan(chunksOf(path));
    if (chainId) return chainId;
  } catch (error) {
    fault = messageOf(error);
  }
  throw new SetupError(`cannot read the chain ID from ${path}: ${fault}`, "Give it with --chain.");
}

function* chunksOf(path: string): Generator<Buffer> {
  const fd = openSync(path, "r");
  const buffer = Buffer.allocUnsafe(1 << 20);
  let decoder: TextDecoder | undefined;
  try {
    for (let count = readSync(fd, buffer); count > 0; count = readSync(fd, buffer)) {
      const chunk = buffer.subarray(0, count);
      decoder ??= new TextDecoder({ utf8: "utf-8", utf16le: "utf-16le", utf16be: "utf-16be" }[encodingOf(chunk)]);
      yield decoder.encoding === "utf-8" ? chunk : Buffer.from(decoder.decode(chunk, { stream: true }));
    }
  } finally {
    closeSync(fd);
  }
}

function scan(chunks: Iterable<Buffer>): string | undefined {
  let [depth, inString, escaped] = [0, false, false];
  // The strings of the current member of the outermost object, with their quotes.
  let member: number[] = [];
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (inString || byte === QUOTE) {
        if (depth === 1 && member.length < MAX_MEMBER_BYTES) member.push(byte);
        if (byte === QUOTE && !escaped) inString = !inString;
        escaped = byte === BACKSLASH && !escaped;
      } else if (byte === 0x7b || byte === 0x5b) depth++;
      else if (byte === 0x2c || byte === 0x7d || byte === 0x5d) {
        if (depth === 1) {
          const value = /^"chain_id"(".*")$/.exec(Buffer.from(member).toString())?.[1];
          if (value) return JSON.parse(value);
          member = [];
        }
        if (byte !== 0x2c) depth--;
      }
    }
  }
  return undefined;
}
