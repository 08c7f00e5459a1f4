import { BinaryWriter } from "@bufbuild/protobuf/wire";

export interface Encoder<T> {
  encode(message: T, writer: BinaryWriter): BinaryWriter;
}

/** Reused, since a new writer allocates and regrows its buffer for every message. */
let idle: BinaryWriter | undefined;

/** A protobuf message; with `delimited`, after its length as a varint. */
export function encode<T>(type: Encoder<T>, message: T, delimited: boolean): Uint8Array {
  const writer = idle ?? new BinaryWriter();
  // A writer that throws half-way is not used again.
  idle = undefined;
  const bytes = (delimited ? type.encode(message, writer.fork()).join() : type.encode(message, writer)).finish();
  idle = writer;
  return bytes;
}
