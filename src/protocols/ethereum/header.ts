// A Clique header without its seal (EIP-225). No transaction or text can pass for one: their first byte or their
// number of fields differs.
import { RLP } from "@ethereumjs/rlp";
import { hexOf, integerOf, Malformed } from "./hex.js";

/** A checkpoint lists every signer, and this has room for 750. */
export const MAX_HEADER_BYTES = 16 << 10;

const NO_UNCLES = "0x1dcc4de8dec75d7aab85b567b6ccd41ad312451b948a7413f0a142fd40d49347";
const [VANITY_BYTES, ADDRESS_BYTES] = [32, 20];

type Check = (field: Uint8Array) => boolean;

const sized =
  (length: number): Check =>
  (field) =>
    field.length === length;
const integer =
  (maxBytes: number): Check =>
  (field) =>
    field.length <= maxBytes && field[0] !== 0;
const isAll = (field: Uint8Array, byte: number): boolean => field.every((each) => each === byte);

/** In their order. The last came with the London fork. */
const FIELDS = {
  "parent hash": sized(32),
  "uncle hash": (field) => hexOf(field) === NO_UNCLES,
  coinbase: sized(ADDRESS_BYTES),
  "state root": sized(32),
  "transaction root": sized(32),
  "receipt root": sized(32),
  bloom: sized(256),
  difficulty: (field) => field.length === 1 && (field[0] === 1 || field[0] === 2),
  number: (field) => field.length > 0 && integer(8)(field),
  "gas limit": integer(8),
  "gas used": integer(8),
  time: integer(8),
  "extra data": ({ length }) => length >= VANITY_BYTES && (length - VANITY_BYTES) % ADDRESS_BYTES === 0,
  "mix digest": (field) => field.length === 32 && isAll(field, 0),
  nonce: (field) => field.length === 8 && (isAll(field, 0) || isAll(field, 0xff)),
  "base fee": integer(32),
} satisfies Record<string, Check>;

type Name = keyof typeof FIELDS;
const NAMES = Object.keys(FIELDS) as Name[];

export interface Header {
  readonly number: bigint;
  readonly parent: string;
  /** Such as "add 0x...", if the header votes on a signer. */
  readonly vote?: string;
}

export function readHeader(bytes: Uint8Array): Header {
  if (bytes.length > MAX_HEADER_BYTES) {
    throw new Malformed(`a header has at most ${MAX_HEADER_BYTES} bytes, not ${bytes.length}`);
  }
  const fields = readStrings(bytes);
  if (fields?.length !== NAMES.length && fields?.length !== NAMES.length - 1) {
    throw new Malformed("a header must be one canonical RLP list of 15 or 16 strings");
  }
  const field = (name: Name): Uint8Array => fields[NAMES.indexOf(name)] as Uint8Array;
  const wrong = NAMES.slice(0, fields.length).find((name) => !FIELDS[name](field(name)));
  if (wrong) throw new Malformed(`Clique does not allow this header's ${wrong}`);
  const vote = `${isAll(field("nonce"), 0) ? "drop" : "add"} ${hexOf(field("coinbase"))}`;
  return {
    number: integerOf(field("number")),
    parent: hexOf(field("parent hash")),
    vote: isAll(field("coinbase"), 0) ? undefined : vote,
  };
}

function readStrings(bytes: Uint8Array): Uint8Array[] | undefined {
  try {
    const list = RLP.decode(bytes);
    if (!Array.isArray(list) || !list.every((item) => item instanceof Uint8Array)) return undefined;
    return Buffer.compare(RLP.encode(list), bytes) === 0 ? list : undefined;
  } catch {
    return undefined;
  }
}
