// Writes test/vectors/alephbft.json from two runs of the real library: `node test/interop/alephbft-vectors.mjs TLS_FOLDER`.
// The folder is any home's tls/, and no Pawl need run. Timing and salts differ, so no two files are alike.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { ed25519 } from "@noble/curves/ed25519.js";
import { jsonLines, rustHarness } from "../support/adapters.mjs";

const harness = await rustHarness();
const requestsIn = (mode) =>
  jsonLines(execFileSync(harness, [mode, "127.0.0.1:1", process.argv[2]], { encoding: "utf8" }))
    .filter((line) => line.preimage)
    .map(({ valid: _, ...request }) => ({ ...request, ...labelOf(request) }));

/** In these runs, a unit has under 100 bytes and an alert has more. */
function labelOf({ preimage, signed_bytes }) {
  const bytes = Buffer.from(preimage, "hex");
  if (preimage === signed_bytes) return { name: bytes[16] ? "a response with a unit" : "a response" };
  if (bytes.length > 100) return { name: `an alert of member ${bytes[0]}` };
  return { name: `unit ${bytes.readUInt16LE(0)} of session ${bytes.readBigUInt64LE(bytes.length - 8)}` };
}

const granted = ({ name, ...rest }, outcome = "signed") => ({ name, outcome, ...rest });
const refused = (name, outcome, preimage) => ({ name, outcome, preimage });
const onePerName = (requests) => requests.filter(({ name }, at) => requests.findIndex((r) => r.name === name) === at);
const changed = (hex, at, to, length = to.length / 2) => hex.slice(0, 2 * at) + to + hex.slice(2 * (at + length));

const [honest, twins] = [requestsIn("sessions"), requestsIn("twins")];
const named = (requests, name) => requests.find((request) => request.name === name);
const [first, second] = twins.filter(({ name }) => name === "unit 0 of session 7");
const alerts = onePerName(twins.filter(({ name }) => name.includes("alert")));
const [unit1, unit2, unit3] = [1, 2, 3].map((round) => named(honest, `unit ${round} of session 0`));
const response = named(honest, "a response").preimage;

// Its first 11 bytes are zero, so it also reads as a unit of round 0 by member 0, among no members.
const framing = changed(
  `${"00".repeat(8)}${named(twins, alerts[0].name).preimage.slice(16, -16)}0700000000000000`,
  43,
  "01",
);

const secret = Buffer.alloc(32, 0x41);
const sequences = [
  {
    name: "an honest member in two sessions at once",
    steps: onePerName(honest.filter(({ name }) => !/^unit (\d\d|[4-9])/.test(name))).map((request) => granted(request)),
  },
  {
    name: "two copies of one member",
    steps: [
      granted(first),
      refused("the other copy's unit 0", "conflict", second.preimage),
      granted(first, "repeated"),
      ...alerts.map((alert) => granted(alert)),
      granted({ ...alerts[0], name: "the same alert again" }),
      granted(unit1),
      granted(unit3),
      refused(unit2.name, "stale", unit2.preimage),
    ],
  },
  {
    name: "malformed requests",
    steps: [
      refused("a unit's hash", "invalid", first.signed_bytes),
      refused("a response, padded to the length of a hash", "invalid", response.padEnd(64, "0")),
      refused("a unit with a padded count of members", "invalid", changed(first.preimage, 10, "1100", 1)),
      refused("a unit whose creator is no member", "invalid", changed(first.preimage, 2, "04")),
      refused("a unit that skips a round", "invalid", changed(unit1.preimage, 0, "05")),
      refused("a first unit with a wrong combined hash", "invalid", changed(first.preimage, 15, "00000000")),
      refused("a unit that is cut short", "invalid", first.preimage.slice(0, 2 * 55)),
      refused("an alert that would pass for a unit in the proof of a fork", "invalid", framing),
      granted(first),
    ],
  },
];
const vectors = {
  source: "aleph-bft 0.45.4, with Blake2b-256, ed25519-dalek and u32 data",
  secret_key: secret.toString("hex"),
  public_key: Buffer.from(ed25519.getPublicKey(secret)).toString("hex"),
  sequences,
};
writeFileSync(new URL("../vectors/alephbft.json", import.meta.url), `${JSON.stringify(vectors, undefined, 2)}\n`);
