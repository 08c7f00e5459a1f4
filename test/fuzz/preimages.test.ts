// The parsers of BDLS, AlephBFT and Lachesis: no input crashes one, and nothing guardable gets past as another kind.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { blake2b } from "@noble/hashes/blake2.js";
import { expect } from "vitest";
import { escapeControls } from "../../src/common/text.js";
import { definition as alephbft } from "../../src/protocols/alephbft/protocol.js";
import { definition as bdls } from "../../src/protocols/bdls/protocol.js";
import { definition as lachesis } from "../../src/protocols/lachesis/protocol.js";
import { formatOwnState, readOwnState } from "../../src/protocols/state-file.js";
import { bdlsPreimage, vectorsOf } from "../support/preimages.js";
import { tempDir } from "../support/process.js";
import { fuzz, orExplained } from "./fuzz.js";
import { bytesLike, fileLike } from "./inputs.js";

const RUNS = { runs: 4_000 };
const samplesOf = (protocol) =>
  vectorsOf(protocol).sequences.flatMap(({ steps }) => steps.map(({ preimage }) => Buffer.from(preimage, "hex")));
const bdlsKey = Buffer.from(vectorsOf("bdls").public_key, "hex");

/** Undefined after a sound refusal. */
function taskOf({ preimages }, preimage) {
  const task = preimages.taskOf(preimage, { publicKey: { bytes: bdlsKey } });
  if (task.kind !== "refused") return task;
  expect(task.reason).toBe(escapeControls(task.reason));
}

/** As the BDLS library reads it: the last field wins, and the type is cut to 32 bits. */
function readLeniently(message) {
  const [reader, fields] = [new BinaryReader(message), { 1: 0n, 2: 0n, 3: 0n }];
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    fields[number] = wireType === WireType.Varint ? BigInt(reader.uint64()) : reader.skip(wireType);
  }
  return { type: Number(BigInt.asIntN(32, fields[1])), position: [fields[2], fields[3]] };
}

fuzz("BDLS preimages", bytesLike(...samplesOf("bdls")), (preimage) => void taskOf(bdls, preimage), { runs: 1_000 });

fuzz(
  "BDLS messages, which claim what a lenient reader finds in them",
  bytesLike(...samplesOf("bdls").map((preimage) => preimage.subarray(96))),
  (message) => {
    const task = taskOf(bdls, bdlsPreimage(bdlsKey, message));
    if (!task) return;
    const { type, position } = readLeniently(message);
    const lane = { 2: "lock", 4: "commit", 6: "decide" }[type];
    if (lane) expect(task.claim).toMatchObject({ lane, position });
    else expect(task.claim?.lane).toBeOneOf(type === 3 ? [undefined, "lock"] : [undefined]);
  },
  RUNS,
);

/** Whether it has the layout of a unit of a committee of four, which is all that the proof of a fork asks. */
const UNIT_OF_FOUR = /^.{4}0[0-3]0{14}10(00|01.{4}){4}.{64}(00|01.*).{8}0{8}$/;

fuzz(
  "AlephBFT preimages, of which no unit is signed without a claim",
  bytesLike(...samplesOf("alephbft")),
  (preimage) => {
    const task = taskOf(alephbft, preimage);
    if (!task) return;
    if (task.type === "response") return void expect(task.bytes).not.toHaveLength(32);
    expect(task.bytes).toEqual(Buffer.from(blake2b(preimage, { dkLen: 32 })));
    if (!task.claim) return void expect(preimage.toString("hex")).not.toMatch(UNIT_OF_FOUR);
    const position = [preimage.readBigUInt64LE(preimage.length - 8), BigInt(preimage.readUInt16LE(0))];
    expect(task.claim.position).toEqual(position);
  },
  RUNS,
);

fuzz(
  "Lachesis preimages, of which no locator is signed without a claim",
  bytesLike(...samplesOf("lachesis")),
  (preimage) => {
    const task = taskOf(lachesis, preimage);
    if (task) expect(preimage).toHaveLength(task.claim ? 82 : 44);
  },
  RUNS,
);

const owner = { id: "AB/net", protocol: alephbft };
fuzz(
  "Pawl's own state file",
  fileLike([JSON.parse(formatOwnState(owner, { position: [7n, 5n] }, { id: owner.id, store: "x", halt: "why" }))]),
  async (bytes, path) => {
    writeFileSync(path, bytes);
    const floor = await orExplained(() => readOwnState(owner, path));
    if (floor) expect(floor.position.length).toBeOneOf([0, 2]);
  },
  { prepare: () => join(tempDir(), "state.json") },
);
