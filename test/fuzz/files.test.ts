// What can be in the files that Pawl reads.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { stringify as toToml } from "smol-toml";
import { expect } from "vitest";
import { decodeText } from "../../src/common/files.js";
import { escapeControls, fromBase64, fromHex, printable, toHex, toInteger } from "../../src/common/text.js";
import { formatHostPort, parseHostPort, parseNodeAddress } from "../../src/config/address.js";
import { parseConfig } from "../../src/config/load.js";
import { isAbove } from "../../src/guard/position.js";
import { loadIdentity } from "../../src/keys/identity.js";
import { isKeystore, readKeyFile } from "../../src/keys/key-file.js";
import { wipe } from "../../src/keys/memory.js";
import { readSecretFile } from "../../src/keys/secret.js";
import { curveOf, unwrapPoint } from "../../src/keys/token/encodings.js";
import { nextEntry, reachOf } from "../../src/ledger/entry.js";
import { parseEntry } from "../../src/ledger/record.js";
import { Witness, witnessPath } from "../../src/ledger/witness.js";
import { partsOf } from "../../src/protocols/tendermint/messages.js";
import { tendermint } from "../../src/protocols/tendermint/protocol.js";
import { MAX_HEIGHT, MAX_ROUND } from "../../src/protocols/tendermint/rules.js";
import { parseStateFile, readFloor } from "../../src/protocols/tendermint/state-file.js";
import { formatStateFile } from "../../src/protocols/tendermint/successors.js";
import { base64, cometState, hex, newKey, shareState, singleSignerState, tmkmsState } from "../home/sources.js";
import { CHAIN } from "../support/messages.js";
import { tempDir } from "../support/process.js";
import { fuzz, orExplained } from "./fuzz.js";
import { bytesLike, fileLike, textLike } from "./inputs.js";

const key = newKey(Buffer.alloc(32, 0x9c).map((byte, index) => byte + index * 7));
const SECRETS = [base64(key.seed).slice(8, 24), hex(key.seed).slice(8, 24)];
const KEYSTORE = JSON.parse(readFileSync(new URL("../fixtures/keystore-v1.json", import.meta.url), "utf8"));

/** The property gets the path of a file that holds the input. */
function fuzzFile(name, input, property, runs = 1_000) {
  const write = (bytes, dir) => {
    // Writing over a file makes ext4 go to the disk.
    rmSync(join(dir, "file"), { force: true });
    writeFileSync(join(dir, "file"), bytes, { mode: 0o600 });
    return property(join(dir, "file"));
  };
  fuzz(name, input, write, { runs, prepare: tempDir });
}

function expectPosition(position) {
  expect(position).toHaveLength(3);
  const { height, round, step } = partsOf(position);
  expect(height >= 0n && height <= MAX_HEIGHT, `height ${height}`).toBe(true);
  expect(Number.isInteger(round) && round >= 0 && round <= MAX_ROUND, `round ${round}`).toBe(true);
  expect([0, 1, 2, 3]).toContain(step);
}

fuzzFile("a key file gives its own key, or an error that does not quote it", fileLike([key.json]), async (path) => {
  const read = await orExplained(() => readKeyFile(path), SECRETS);
  if (!read) return;
  expect(hex(read.publicKey.bytes)).toBe(hex(key.publicKey));
  wipe(read.secret);
});

const otherTypes = ["tendermint/PrivKeySecp256k1", "cometbft/PrivKeyBls12_381", "cometbft/PrivKeyMlDsa65"].map(
  (type) => ({ priv_key: { type, value: base64(Buffer.of(1), key.seed.subarray(1)) } }),
);

fuzzFile(
  "a bare key, or one of another type, gives a key or an error that does not quote it",
  fc.oneof(
    fileLike(otherTypes),
    bytesLike(base64(key.seed), `0x${hex(key.seed)}`, key.json.priv_key.value),
    fc.constantFrom(32, 64, 96, 4_032).chain((size) => fc.uint8Array({ minLength: size, maxLength: size }).map(base64)),
  ),
  async (path) => {
    const read = await orExplained(() => readKeyFile(path), SECRETS);
    if (!read) return;
    expect([32, 33, 96, 1_952]).toContain(read.publicKey.bytes.length);
    wipe(read.secret);
  },
  300,
);

fuzzFile("a keystore cannot ask for unbounded work", fileLike([KEYSTORE]), async (path) => {
  const read = await orExplained(() => readKeyFile(path));
  if (!read) return;
  expect(isKeystore(read)).toBe(true);
  expect(read.cost.memory_kib).toBeLessThanOrEqual(1 << 20);
  expect(Math.max(read.cost.iterations, read.cost.parallelism)).toBeLessThanOrEqual(16);
});

fuzzFile(
  "an identity file gives its own key, or an error",
  fileLike([{ priv_key: key.json.priv_key }]),
  async (path) => {
    const identity = await orExplained(() => loadIdentity(path), SECRETS);
    if (identity) expect(hex(identity.publicKey)).toBe(hex(key.publicKey));
  },
  200,
);

fuzzFile("a passphrase file gives one line, or an error", bytesLike("open sesame\r\n"), async (path) => {
  const secret = await orExplained(() => readSecretFile(path, "passphrase"), ["sesame"]);
  if (secret !== undefined) expect(secret).toMatch(/^[^\r\n\0]+$/);
});

const OLD_STATE = { last_height: 7, last_round: 0, last_step: 3 };

fuzzFile(
  "a state file gives a floor that can be stored and exported, or an error",
  fileLike([cometState(key), singleSignerState(key), shareState(key), tmkmsState(), OLD_STATE]),
  async (path) => {
    const publicKey = { algorithm: "ed25519", bytes: key.publicKey };
    const floor = await orExplained(() => readFloor(path, publicKey, CHAIN, () => {}));
    if (!floor) return;
    expectPosition(floor.position);
    expect(parseStateFile(JSON.parse(formatStateFile(floor)), "export").position).toEqual(floor.position);
    if (floor.signature) expect(floor.signature).toBe(cometState(key).signature);
  },
  3_000,
);

fuzzFile(
  "a state file's sign bytes never put its floor out of range",
  bytesLike(Buffer.from(shareState(key).signbytes, "hex")).map((bytes) =>
    JSON.stringify({ ...shareState(key), signbytes: hex(bytes) }),
  ),
  async (path) => {
    const floor = await orExplained(() =>
      readFloor(path, { algorithm: "ed25519", bytes: key.publicKey }, CHAIN, () => {}),
    );
    if (!floor) return;
    expectPosition(floor.position);
    expect(isAbove([1234n, 2n, 3n], floor.position)).toBe(false);
  },
);

const position = [7n, 1n, 2n];
const FIRST = nextEntry(tendermint, "id", undefined, { kind: "init", caller: "cli" });
const stopped = { reason: "a second signer", seen: position };
const ENTRIES = [
  { kind: "signed", claim: { lane: "consensus", position, value: "nil" }, signBytes: "AAAA", signature: "AAAA" },
  { kind: "claimed", claim: { lane: "consensus", position, value: "nil" } },
  { kind: "halt", standing: { name: "halted", ...stopped }, detail: "seen" },
  { kind: "handover", standing: { name: "handed_over", to: "tmkms", ...stopped } },
  { kind: "move-out", standing: { name: "moving", ticket: { to: "ab", targetFloorSeq: 0 }, ...stopped } },
].map((change) => ({
  ...JSON.parse(nextEntry(tendermint, "id", FIRST, { caller: "node", ...change }).text),
  prev: "ab",
  time: "2027-01-31T14:00:00.000Z",
}));

fuzz(
  "a ledger entry is one that can be followed, or is none",
  fileLike(ENTRIES),
  async (bytes) => {
    const entry = await orExplained(() => parseEntry(tendermint, String(bytes)));
    if (!entry) return;
    expectPosition(reachOf(entry));
    const standing = entry.standing.name === "open" ? { name: "halted", ...stopped } : entry.standing;
    expect(nextEntry(tendermint, "id", entry, { kind: "halt", caller: "test", standing }).key > entry.key).toBe(true);
  },
  { runs: 2_000 },
);

fuzz(
  "a witness file gives a position, or nothing",
  bytesLike(`7 1 2 ${"ab".repeat(32)}`.padEnd(128)),
  (bytes, home) => {
    new Witness(home, "id", tendermint).close();
    writeFileSync(witnessPath(home, "id"), bytes);
    const witness = new Witness(home, "id", tendermint);
    witness.close();
    if (witness.seen) expectPosition(witness.seen.position);
  },
  { prepare: tempDir },
);

const NODES = ["tcp://10.0.0.1:26659", "tcp://[::1]:1", "unix:///run/a.sock", `noise://${"D".repeat(52)}@node:26659`];
const CONFIG = {
  grpc: { listen: "127.0.0.1:26659", revoked: ["0a:1b"] },
  metrics: { listen: "[::1]:26661" },
  audit: { keep: 1000 },
  store: { etcd: ["https://10.0.0.5:2379"], ca: "ca.crt", cert: "etcd.crt", key: "etcd.key" },
  key: { main: { file: "keys/main.json" }, token: { module: "a.so", token: "t", label: "l", timeout_ms: 500 } },
  validator: [
    { chain_id: CHAIN, key: "main", nodes: NODES, rpc: ["http://node:26657"], stop_height: 9, dialect: "celestia" },
    { chain_id: CHAIN, name: "second", key: "token", clients: ["client"], watch_required: false },
  ],
};

fuzz(
  "a config has a key for each validator, or is explained",
  fileLike([CONFIG], toToml),
  async (bytes) => {
    const config = await orExplained(() => parseConfig(decodeText(bytes, "config"), "/home"));
    for (const { key } of config?.validators ?? []) expect(config.keys).toContain(key);
  },
  { runs: 1_000, prepare: () => expect(parseConfig(toToml(CONFIG), "/home").validators).toHaveLength(2) },
);

fuzz(
  "an address can be dialled and written again, or is none",
  textLike(...NODES, "localhost:26659"),
  (text) => {
    const address = parseNodeAddress(text) ?? parseHostPort(text);
    if (address?.scheme === "unix") expect(Buffer.byteLength(address.path)).toBeLessThanOrEqual(107);
    else if (address)
      expect(parseHostPort(formatHostPort(address))).toEqual({ host: address.host, port: address.port });
  },
  { runs: 2_000 },
);

fuzz(
  "any bytes give text with plain line ends, or an error",
  bytesLike(...["utf8", "utf16le"].map((encoding) => Buffer.from("\uFEFFa = 'é'\r\n", encoding))),
  async (bytes) => expect((await orExplained(() => decodeText(bytes, "file"))) ?? "").not.toMatch(/^\uFEFF|[\r\0]/),
);

fuzz(
  "text is the same in UTF-8 and in UTF-16 of either order",
  fc.string({ unit: "binary" }).filter((text) => !/^\uFEFF|[\r\0]/.test(text)),
  (text) => {
    const encoded = (encoding) => Buffer.from(`\uFEFF${text}`, encoding);
    const files = [encoded("utf8"), encoded("utf16le"), encoded("utf16le").swap16()];
    expect(files.map((bytes) => decodeText(bytes, "file"))).toEqual([text, text, text]);
  },
);

fuzz("hex, base64 and numbers are read whole, or not at all", textLike("00aBff", "AAECAw==", " 1234 "), (text) => {
  const [fromHexText, fromBase64Text, number] = [fromHex(text), fromBase64(text), toInteger(text)];
  if (fromHexText) expect(toHex(fromHexText)).toBe(text.toUpperCase());
  if (fromBase64Text) expect(fromBase64Text.length).toBe(Math.floor((text.replaceAll("=", "").length * 3) / 4));
  if (number !== undefined) expect(Number(number)).toBe(Number(text) + 0);
});

fuzz("a peer's text is made short and harmless", textLike("a\u001b[2J\n"), (text) => {
  const safe = printable(text);
  expect(safe).toBe(escapeControls(safe));
  expect(safe).not.toMatch(/[\p{Cc}\u2028\u2029]/u);
  expect(safe.length).toBeLessThan(1_000);
});

fuzz(
  "a token's attributes give a curve and a point of the right size, or nothing",
  bytesLike(Buffer.from("06032b6570", "hex"), "\x13\x07ed25519", Buffer.concat([Buffer.of(4, 32), key.publicKey])),
  (bytes) => {
    expect([undefined, "ed25519", "secp256k1"]).toContain(curveOf(bytes));
    expect([undefined, 32]).toContain(unwrapPoint("ed25519", bytes)?.length);
    expect([undefined, 33, 65]).toContain(unwrapPoint("secp256k1", bytes)?.length);
  },
);
