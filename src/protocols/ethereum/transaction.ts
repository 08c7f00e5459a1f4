// Transactions of type 0 (EIP-155), 1 (EIP-2930) and 2 (EIP-1559). Pawl builds their bytes from geth's JSON.
import { type Input, RLP } from "@ethereumjs/rlp";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { printable } from "../../common/text.js";
import { hexOf, integerOf, Malformed, quantityOf, readAddress, readBytes, readList, readQuantity } from "./hex.js";

const FEES = ["gasPrice", "maxPriorityFeePerGas", "maxFeePerGas"];
const KNOWN_FIELDS = ["from", "to", "chainId", "nonce", "gas", "value", "data", "input", "accessList", ...FEES];

export interface Transaction {
  readonly type: 0 | 1 | 2;
  readonly from: Buffer;
  /** Absent in one that would be valid on every chain. */
  readonly chainId?: bigint;
  readonly nonce: bigint;
  /** By their names in JSON, in the order in which they are signed. */
  readonly fees: Readonly<Record<string, bigint>>;
  readonly gas: bigint;
  /** Absent in one that makes a contract. */
  readonly to?: Buffer;
  readonly value: bigint;
  readonly data: Buffer;
  readonly accessList: [address: Buffer, storageKeys: Buffer[]][];
}

/** geth writes an unused field as null, or leaves it out. It sends no type: the fields show it. */
export function readTransaction(value: unknown): Transaction {
  const json = readObject(value, "the transaction", KNOWN_FIELDS);
  const has = (name: string): boolean => json[name] !== undefined && json[name] !== null;
  const type = has("maxFeePerGas") ? 2 : has("accessList") ? 1 : 0;
  const fees = type === 2 ? ["maxPriorityFeePerGas", "maxFeePerGas"] : ["gasPrice"];
  const stray = FEES.find((name) => has(name) && !fees.includes(name));
  if (stray) throw new Malformed(`a transaction of type ${type} has no ${stray}`);
  const data = readBytes(json.input ?? json.data ?? "0x", "the data");
  if (has("data") && !readBytes(json.data, "the data").equals(data)) throw new Malformed("data and input differ");
  return {
    type,
    from: readAddress(json.from, "from"),
    chainId: has("chainId") ? readQuantity(json.chainId, "chainId", 256) : undefined,
    nonce: readQuantity(json.nonce, "nonce", 64),
    fees: Object.fromEntries(fees.map((name) => [name, readQuantity(json[name], name, 256)])),
    gas: readQuantity(json.gas, "gas", 64),
    to: has("to") ? readAddress(json.to, "to") : undefined,
    value: readQuantity(json.value, "value", 256),
    data,
    accessList: readList(json.accessList ?? [], "accessList").map(readAccess),
  };
}

function readAccess(value: unknown): Transaction["accessList"][number] {
  const { address, storageKeys } = readObject(value, "an item of accessList", ["address", "storageKeys"]);
  const keys = readList(storageKeys, "storageKeys").map((key) => readBytes(key, "a storage key", 32));
  return [readAddress(address, "an address of accessList"), keys];
}

/** To skip a field would sign another transaction than the one that was asked for. */
function readObject(value: unknown, name: string, known: readonly string[]): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new Malformed(`${name} must be an object`);
  }
  const unknown = Object.keys(value).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new Malformed(`${name} has a field that Pawl does not sign: "${printable(unknown)}"`);
  return value as Record<string, unknown>;
}

function encode(transaction: Transaction, chainId: bigint, ending: Input[]): Uint8Array {
  const { type, nonce, fees, gas, to = Buffer.of(), value, data, accessList } = transaction;
  const common = [nonce, ...Object.values(fees), gas, to, value, data];
  if (type === 0) return RLP.encode([...common, ...ending]);
  return Buffer.concat([Buffer.of(type), RLP.encode([chainId, ...common, accessList, ...ending])]);
}

export const preimageOf = (transaction: Transaction, chainId: bigint): Uint8Array =>
  encode(transaction, chainId, transaction.type === 0 ? [chainId, 0n, 0n] : []);

/** The result of account_signTransaction. `signature` is r, s and the recovery ID. */
export function withSignature(transaction: Transaction, chainId: bigint, signature: Uint8Array): object {
  const { type, nonce, fees, gas, to, value, data, accessList } = transaction;
  const [r, s] = [integerOf(signature.subarray(0, 32)), integerOf(signature.subarray(32, 64))];
  const v = integerOf(signature.subarray(64)) + (type === 0 ? 2n * chainId + 35n : 0n);
  const raw = encode(transaction, chainId, [v, r, s]);
  const numbers = Object.entries({ type: BigInt(type), chainId, nonce, ...fees, gas, value, v, r, s });
  const accesses = accessList.map(([address, keys]) => ({ address: hexOf(address), storageKeys: keys.map(hexOf) }));
  return {
    raw: hexOf(raw),
    tx: {
      ...Object.fromEntries(FEES.map((name) => [name, null])),
      ...Object.fromEntries(numbers.map(([name, number]) => [name, quantityOf(number)])),
      to: to ? hexOf(to) : null,
      input: hexOf(data),
      ...(type !== 0 && { accessList: accesses, yParity: quantityOf(v) }),
      hash: hexOf(keccak_256(raw)),
    },
  };
}
