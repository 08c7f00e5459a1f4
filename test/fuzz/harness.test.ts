import { expect, it } from "vitest";
import { SetupError } from "../../src/common/errors.js";
import { holds, orExplained, orRejected } from "./fuzz.js";
import { bytesLike, valueLike } from "./inputs.js";

const kept = [];

it.each([
  ["trusts a field's type", valueLike({ id: "a" }), ({ id }) => orRejected(() => id.trim()), /trim/],
  ["throws what nobody explains", bytesLike("{}"), (text) => orExplained(() => JSON.parse(text)), /JSON/],
  [
    "quotes a secret",
    bytesLike("a long secret"),
    (text) => orExplained(() => Promise.reject(new SetupError(`bad: ${text}`)), ["secret"]),
    /bad: /,
  ],
  [
    "allocates what a length promises",
    bytesLike(Buffer.of(0, 0, 0, 0)),
    (bytes) => void kept.splice(0, 1, Buffer.allocUnsafe(bytes[0] >= 0x80 ? 1 << 29 : 0)),
    /bytes of memory/,
  ],
])("the fuzzer finds a parser that %s", async (name, input, parse, fault) => {
  await expect(holds(name, input, parse, 500)).rejects.toMatchObject({
    cause: { message: expect.stringMatching(fault) },
  });
});
