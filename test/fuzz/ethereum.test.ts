import { RLP } from "@ethereumjs/rlp";
import fc from "fast-check";
import { expect } from "vitest";
import { openGethKeystore } from "../../src/keys/file/geth-keystore.js";
import { hexOf } from "../../src/protocols/ethereum/hex.js";
import { readEnvelope, replyLine } from "../../src/transport/jsonrpc/envelope.js";
import { linesOf } from "../../src/transport/jsonrpc/lines.js";
import { bareAccount, bytesOf } from "../protocols/ethereum/helpers.js";
import { VECTORS } from "../support/geth.js";
import { fuzz, orExplained } from "./fuzz.js";
import { bytesLike, fileLike, inPieces, pieceSizes, valueLike } from "./inputs.js";

const signedSteps = VECTORS.sequence.filter(({ preimage }) => preimage);

fuzz(
  "a JSON-RPC request gets one line in reply, and what is signed is what it asked for",
  fileLike(signedSteps.map(({ request }) => request)),
  async (line) => {
    const { id, call } = readEnvelope(line);
    const { answer, signed } = bareAccount();
    const outcome = call.kind === "refused" ? call : await answer(call);
    expect(replyLine(id, outcome)).toMatch(/^[^\n]+\n$/);
    expect(signed).toHaveLength(outcome.kind === "refused" ? 0 : 1);
    if (signed[0]?.type !== "transaction") return;
    const { from, data, ...asked } = JSON.parse(JSON.stringify(call.params[0]).toLowerCase());
    const { input, ...given } = JSON.parse(JSON.stringify(outcome.result.tx).toLowerCase());
    expect(given).toMatchObject(Object.fromEntries(Object.entries(asked).filter(([, value]) => value !== null)));
    expect([from, input, given.chainid]).toEqual([VECTORS.address.toLowerCase(), data ?? "0x", "0x539"]);
  },
  { runs: 2_000 },
);

fuzz(
  "bytes are sealed only if they are a header, and then as they came",
  bytesLike(...signedSteps.map(({ preimage }) => bytesOf(preimage))),
  async (bytes) => {
    const { answer, signed } = bareAccount();
    const params = ["application/x-clique-header", VECTORS.address, hexOf(bytes)];
    const outcome = await answer({ method: "account_signData", params });
    if (outcome.kind === "refused") return expect([outcome.code, signed]).toEqual(["invalid", []]);
    const fields = RLP.decode(bytes);
    expect([15, 16]).toContain(fields.length);
    expect(hexOf(signed[0].bytes)).toBe(hexOf(RLP.encode(fields)));
  },
  { runs: 2_000 },
);

fuzz(
  "lines are the same however the stream is cut, and a long one spoils no other",
  fc.tuple(fc.array(fc.string({ maxLength: 80, size: "max" })), pieceSizes),
  async ([lines, sizes]) => {
    const shape = (line) => (line.length > 40 ? `long ${line.slice(0, 40)}` : line);
    const found = [];
    for await (const line of linesOf(inPieces(Buffer.from(lines.join("\n")), sizes), 40)) found.push(shape(`${line}`));
    expect(found).toEqual(lines.filter(Boolean).map(shape));
  },
);

const { file, passphrase } = VECTORS.keystores.find(({ name }) => name.startsWith("pbkdf2"));
const cheap = (kdfparams) => ({ ...file, crypto: { ...file.crypto, kdf: "scrypt", kdfparams } });

fuzz(
  "a geth keystore gives its own key or an explanation",
  valueLike(file, cheap({ n: 4, r: 1, p: 1, salt: "00" })),
  async (spoilt) => {
    const open = () => openGethKeystore(spoilt, "file", { ask: async () => passphrase });
    const key = await orExplained(open, [passphrase, VECTORS.secret_key.slice(2)]);
    if (key) expect(hexOf(key.secret)).toBe(VECTORS.secret_key);
  },
  { runs: 300 },
);
