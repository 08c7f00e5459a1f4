import { RLP } from "@ethereumjs/rlp";
import { describe, expect, it } from "vitest";
import { hexOf } from "../../../src/protocols/ethereum/hex.js";
import { ALL_KINDS, stepNamed, VECTORS } from "../../support/geth.js";
import { bareAccount, bytesOf } from "./helpers.js";

const HEADER = bytesOf(stepNamed("header").preimage);
const data = (type, bytes) => ({ method: "account_signData", params: [type, VECTORS.address, hexOf(bytes)] });
const header = (bytes) => data("application/x-clique-header", bytes);
const headerWith = (change) => header(RLP.encode(change(RLP.decode(HEADER))));
const transaction = (change, name = "type 2") => {
  const { method, params } = stepNamed(name).request;
  return { method, params: [{ ...params[0], ...change }] };
};

describe("go-ethereum's vectors", () => {
  it.each(VECTORS.sequence)("$name", async ({ request, result, refused, preimage }) => {
    const { answer, signed } = bareAccount();
    expect(await answer(request)).toEqual(refused ? expect.objectContaining({ code: refused }) : { result });
    expect(signed.map(({ bytes }) => hexOf(bytes))).toEqual(preimage ? [preimage] : []);
  });
});

it.each(ALL_KINDS)('signs nothing else where allow has only "%s"', async (kind) => {
  const { answer, signed } = bareAccount([kind]);
  const codes = [];
  for (const name of ["header", "type 1", "text of 17 bytes"]) codes.push((await answer(stepNamed(name).request)).code);
  expect(codes).toEqual(ALL_KINDS.map((each) => (each === kind ? undefined : "forbidden")));
  expect(signed.map(({ type }) => type)).toEqual([kind]);
});

it("takes a transaction's data under the name that later geths give it", async () => {
  const { request, result } = stepNamed("type 1");
  const renamed = transaction({ data: undefined, input: request.params[0].data }, "type 1");
  expect(await bareAccount().answer(renamed)).toEqual({ result });
});

it.each([
  ["15 or 16 strings", header(Buffer.concat([HEADER, Buffer.of(0)]))],
  ["15 or 16 strings", header(Buffer.concat([Buffer.of(0xfa, 0), HEADER.subarray(1)]))],
  ["15 or 16 strings", header(Buffer.of())],
  ["15 or 16 strings", headerWith((fields) => [...fields, Buffer.alloc(32)])],
  ["15 or 16 strings", headerWith((fields) => fields.slice(0, 14))],
  ["15 or 16 strings", headerWith((fields) => fields.with(10, []))],
  ["header's number", headerWith((fields) => fields.with(8, Buffer.of(0, 1)))],
  ["header's number", headerWith((fields) => fields.with(8, 2n ** 64n))],
  ["header's bloom", headerWith((fields) => fields.with(6, Buffer.alloc(255)))],
  ["header's extra data", headerWith((fields) => fields.with(12, Buffer.alloc(12)))],
  ["header's base fee", headerWith((fields) => fields.with(15, Buffer.of(0)))],
  ["at most 16384 bytes", headerWith((fields) => fields.with(12, Buffer.alloc(32 + 20 * 800)))],
  ["at most 131072 bytes", data("text/plain", Buffer.alloc(131_073))],
  ["at most 131072 bytes", transaction({ data: hexOf(Buffer.alloc(131_072)) })],
  ['does not sign: "blobVersionedHashes"', transaction({ blobVersionedHashes: [] })],
  ['does not sign: "keys"', transaction({ accessList: [{ address: VECTORS.address, storageKeys: [], keys: [] }] })],
  ["a storage key must be", transaction({ accessList: [{ address: VECTORS.address, storageKeys: ["0x01"] }] })],
  ["type 2 has no gasPrice", transaction({ gasPrice: "0x1" })],
  ["type 0 has no maxPriorityFeePerGas", transaction({ maxPriorityFeePerGas: "0x1" }, "type 0")],
  ["maxPriorityFeePerGas must be", transaction({ maxPriorityFeePerGas: null })],
  ["data and input differ", transaction({ input: "0x01" })],
  ["the data must be", transaction({ data: "0x1" })],
  ["to must be", transaction({ to: "0x" })],
  ["nonce must be", transaction({ nonce: `0x1${"0".repeat(16)}` })],
  ["nonce must be", transaction({ nonce: 1 })],
  ["value must be", transaction({ value: "0x01" })],
  ["value must be", transaction({ value: "-0x1" })],
  ["params must be", { method: "account_signTransaction" }],
  ['no method "account_signTypedData"', { method: "account_signTypedData", params: [] }],
])("refuses with: %s", async (reason, call) => {
  const { answer, signed } = bareAccount();
  expect(await answer(call)).toMatchObject({ code: "invalid", reason: expect.stringContaining(reason) });
  expect(signed).toEqual([]);
});

it("refuses another account's transaction", async () => {
  const from = `0x${"11".repeat(20)}`;
  expect(await bareAccount().answer(transaction({ from }))).toMatchObject({ code: "forbidden" });
});

it("describes a vote on a signer for the audit trail", async () => {
  const { answer, signed } = bareAccount();
  for (const name of ["header", "header that votes a signer in", "header that votes a signer out"]) {
    await answer(stepNamed(name).request);
  }
  expect(signed.map(({ audit }) => /vote to (\w+) 0x00c0ffee/.exec(audit)?.[1])).toEqual([undefined, "add", "drop"]);
});
