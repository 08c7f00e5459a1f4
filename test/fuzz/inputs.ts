// Junk, and valid input with a few things wrong.
import fc from "fast-check";

export const junk = fc.uint8Array({ maxLength: 2_000, size: "max" }).map((bytes) => Buffer.from(bytes));

/** Huge lengths, the edges of varints, and what means something in a text format. */
const TOKENS = [
  ...["00", "ff", "80", "ffffffff07", "ffffffff0f", "ffffffffffffffffff01", "efbbbf", "fffe", "0b"].map((hex) =>
    Buffer.from(hex, "hex"),
  ),
  ...[..."\"'[]{}\\:,=.-#&*!@/ \t\r\n09", "__proto__", "1e999", "\u2028"].map((text) => Buffer.from(text)),
];

const edit = fc.tuple(
  fc.noBias(fc.nat()),
  fc.constantFrom("flip", "flip", "overwrite", "insert", "delete", "truncate", "repeat"),
  fc.constantFrom(...TOKENS),
  fc.integer({ min: 1, max: 8 }),
);

function applyEdit(bytes: Buffer, [place, kind, token, count]) {
  const at = place % (bytes.length + 1);
  const splice = (removed, added = Buffer.of()) =>
    Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
  if (kind === "flip") return splice(1, Buffer.of((bytes[at] ?? 0) ^ (1 << (count - 1))));
  if (kind === "overwrite") return splice(token.length, token);
  if (kind === "insert") return splice(0, token);
  // Long runs find deep recursion and patterns that backtrack.
  if (kind === "repeat") return splice(0, Buffer.alloc(4 ** count, token));
  return splice(kind === "delete" ? count : bytes.length);
}

/** A function that spoils bytes, for input that exists only once the property runs. */
export const spoiler = fc
  .array(edit, { minLength: 1, maxLength: 3 })
  .map((edits) => Object.assign((bytes) => edits.reduce(applyEdit, Buffer.from(bytes)), { edits }));

/** Junk, or one of the samples with some bytes changed. */
export const bytesLike = (...samples) =>
  fc.oneof(junk, {
    weight: 5,
    arbitrary: fc.tuple(fc.constantFrom(...samples), spoiler).map(([sample, spoil]) => spoil(sample)),
  });

export const textLike = (...samples) => fc.oneof(fc.string({ unit: "binary" }), bytesLike(...samples).map(String));

const oddValue = fc.oneof(
  fc.constantFrom(undefined, null, true, "", [], {}, [null], 0, -1, 1.5, 2 ** 31, 2 ** 53, 1e300),
  fc.constantFrom("0", "-1", `${2n ** 63n}`, "9".repeat(400), "constructor", "__proto__", "a\0b", "\u001b[2J"),
  // Has no way to become a string.
  fc.constant({ toString: 0, valueOf: 0 }),
  fc.jsonValue({ maxDepth: 2 }),
);

const pathsIn = (value) =>
  typeof value === "object" && value
    ? Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((path) => [key, ...path])])
    : [];

function replaced(value, [key, ...rest], change) {
  const next = rest.length > 0 ? replaced(value[key], rest, change) : change(value[key]);
  if (Array.isArray(value)) return value.with(Number(key), next ?? null);
  return { ...value, [key]: next };
}

/** One of the samples, with one field gone, of another kind, or with its text spoilt. */
export const valueLike = (...samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples.flatMap((sample) => pathsIn(sample).map((path) => [sample, path]))),
      fc.oneof({ weight: 2, arbitrary: oddValue }, spoiler),
    )
    .map(([[sample, path], odd]) =>
      replaced(sample, path, (old) => (typeof odd === "function" ? String(odd(String(old))) : odd)),
    );

/** A file's bytes, spoilt as bytes or as structure. A value that the format cannot express is written as JSON. */
export function fileLike(samples, encode = JSON.stringify) {
  const write = (value) => {
    try {
      return Buffer.from(encode(value));
    } catch {
      return Buffer.from(JSON.stringify(value));
    }
  };
  return fc.oneof(bytesLike(...samples.map(write)), valueLike(...samples).map(write));
}

/** Sizes of the pieces in which a stream arrives. */
export const pieceSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 3_000 })), {
  minLength: 1,
});

export function* inPieces(bytes: Buffer, sizes: number[]) {
  for (let at = 0, turn = 0; at < bytes.length; at += sizes[turn++ % sizes.length]) {
    yield Buffer.from(bytes.subarray(at, at + sizes[turn % sizes.length]));
  }
}
