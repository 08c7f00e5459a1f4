// BDLS's protobuf, in the one encoding that its library writes. The library reads many more: the last of two type
// fields wins, and a type is cut to 32 bits. So bytes that are not canonical could be read there as another message.

/** More proofs than any committee has members. It bounds the work. */
const MAX_FIELDS = 4_096;
const [VARINT, BYTES] = [0, 2];

export const TYPES = ["round_change", "lock", "select", "commit", "lock_release", "decide", "resync"] as const;

export interface Message {
  readonly type: (typeof TYPES)[number];
  readonly height: bigint;
  readonly round: bigint;
  readonly state: Buffer;
  /** Other participants' signed messages, unparsed. */
  readonly proofs: readonly Buffer[];
}

interface Field {
  readonly number: number;
  readonly value: bigint | Buffer;
}

interface Shape {
  /** The wire type of field 1, of field 2, and so on. */
  readonly wireTypes: readonly number[];
  readonly repeated?: number;
}

/** Type, height, round, state, proofs, and a lock that is being released. */
const MESSAGE: Shape = { wireTypes: [VARINT, VARINT, VARINT, BYTES, BYTES, BYTES], repeated: 5 };
/** Version, message, X, Y, r and s. */
const SIGNED_MESSAGE: Shape = { wireTypes: [VARINT, BYTES, BYTES, BYTES, BYTES, BYTES] };

/** The message, or what is wrong with it. */
export function readMessage(bytes: Buffer): Message | string {
  const fields = readFields(bytes, MESSAGE);
  if (typeof fields === "string") return fields;
  const all = (wanted: number): Field["value"][] =>
    fields.flatMap(({ number, value }) => (number === wanted ? [value] : []));
  const [type, height, round] = [1, 2, 3].map((number) => all(number)[0] ?? 0n) as [bigint, bigint, bigint];
  const name = TYPES[Number(type) - 1];
  if (!name) return `its type is ${type}, not 1 to ${TYPES.length}`;
  return { type: name, height, round, state: (all(4)[0] ?? Buffer.of()) as Buffer, proofs: all(5) as Buffer[] };
}

/** The message in a proof. Undefined unless both are canonical. Its signature is not checked. */
export function readProof(proof: Buffer): Message | undefined {
  const fields = readFields(proof, SIGNED_MESSAGE);
  const inner = typeof fields === "string" ? undefined : fields.find(({ number }) => number === 2);
  const message = inner && readMessage(inner.value as Buffer);
  return typeof message === "string" ? undefined : message;
}

function readFields(bytes: Buffer, { wireTypes, repeated }: Shape): Field[] | string {
  const fields: Field[] = [];
  for (let at = 0; at < bytes.length; ) {
    if (fields.length === MAX_FIELDS) return `it has more than ${MAX_FIELDS} fields`;
    const tag = bytes.readUInt8(at);
    const [number, wireType, previous] = [tag >> 3, tag & 7, fields.at(-1)?.number ?? 0];
    if (wireTypes[number - 1] !== wireType) return `it has an unknown field at byte ${at}`;
    if (number < previous || (number === previous && number !== repeated)) {
      return `field ${number} is repeated or out of order`;
    }
    const varint = readVarint(bytes, at + 1);
    if (!varint) return `field ${number} has a number that is cut short, padded or over 64 bits`;
    if (varint.value === 0n && number !== repeated)
      return `field ${number} is zero or empty, and must then be left out`;
    at = wireType === BYTES ? varint.end + Number(varint.value) : varint.end;
    if (at > bytes.length) return `field ${number} runs past the end`;
    fields.push({ number, value: wireType === BYTES ? bytes.subarray(varint.end, at) : varint.value });
  }
  return fields;
}

function readVarint(bytes: Buffer, start: number): { value: bigint; end: number } | undefined {
  let value = 0n;
  for (const [index, byte] of bytes.subarray(start, start + 10).entries()) {
    value |= BigInt(byte & 0x7f) << BigInt(7 * index);
    if (byte & 0x80) continue;
    const isPadded = byte === 0 && index > 0;
    return isPadded || value >> 64n ? undefined : { value, end: start + index + 1 };
  }
  return undefined;
}
