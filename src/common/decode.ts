// Decoding a peer's protobuf with a bound on the work: megabytes of tiny fields would stall every validator.
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";

/** Too short to hold many fields. */
const HARMLESS_BYTES = 512;
/** Tags, lengths and numbers of known fields. A vote has about 40. */
const MAX_KNOWN = 500;
/** Sei's proposals list every transaction of the block, and those are skipped. */
const MAX_SKIPPED = 500_000;

class BoundedReader extends BinaryReader {
  #known = 0;
  #skipped = 0;

  constructor(bytes: Uint8Array) {
    super(bytes);
    const read = this.uint32;
    this.uint32 = (): number => {
      if (++this.#known > MAX_KNOWN) throw new Error("too many fields");
      return read.call(this);
    };
  }

  override skip(wireType: WireType): Uint8Array {
    if (wireType === WireType.StartGroup || ++this.#skipped > MAX_SKIPPED) throw new Error("too many fields");
    this.#known -= wireType === WireType.LengthDelimited ? 2 : 1;
    return super.skip(wireType);
  }
}

export interface Decoder<T> {
  decode(input: BinaryReader | Uint8Array): T;
}

/** Undefined for anything that is not such a message. */
export function decode<T>(type: Decoder<T>, bytes: Uint8Array): T | undefined {
  try {
    return type.decode(bytes.length > HARMLESS_BYTES ? new BoundedReader(bytes) : bytes);
  } catch {
    return undefined;
  }
}
