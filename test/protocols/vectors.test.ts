// Pawl against the published vectors, which CometBFT's own code computed.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import sodium from "sodium-native";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Message } from "../../src/gen/tendermint/privval/types.js";
import { proposalSignBytes, voteExtensionSignBytes, voteSignBytes } from "../../src/index.js";
import { looksLikeSignBytes } from "../../src/protocols/tendermint/read-sign-bytes.js";
import { answer, decodeRequest, refusalReply } from "../../src/protocols/tendermint/replies.js";
import { isRefusal } from "../../src/signer/outcome.js";
import { ByteQueue } from "../../src/transport/socket/byte-queue.js";
import { takeDelimited } from "../../src/transport/socket/framing.js";
import { secretHandshake } from "../../src/transport/socket/secret-connection.js";
import { BUILD_TIMEOUT_MS, vectorsBinary } from "../support/go.mjs";
import { run, tempDir } from "../support/process.js";
import { CALLER, sqliteStore, testKey, testSigner } from "../support/signer.js";
import { describeWith } from "../support/tools.js";

const folder = fileURLToPath(new URL("../vectors", import.meta.url));
const load = (name) => JSON.parse(readFileSync(join(folder, `${name}.json`), "utf8"));
const bytes = (text = "") => Buffer.from(text, "hex");
const hex = (data) => Buffer.from(data ?? []).toString("hex");
const keyOf = (file) => testKey(Buffer.from(file.priv_key.value, "base64"));

function unframe(text) {
  const queue = new ByteQueue();
  queue.push(bytes(text));
  return takeDelimited(queue, 1 << 20);
}

/** The reply as a node would decode it. */
async function exchange(signer, body) {
  const request = decodeRequest(body);
  const result = await answer(signer, request, CALLER);
  return Message.decode(Message.encode({ sum: isRefusal(result) ? refusalReply(request, result) : result }).finish())
    .sum;
}

/** All that a node takes from a reply. */
function taken({ $case, value }) {
  const signed = value.vote ?? value.proposal;
  if (value.error) return { $case, refused: true };
  return {
    $case,
    publicKey: value.pubKey && [value.pubKey.sum.$case, hex(value.pubKey.sum.value)],
    signature: hex(signed?.signature),
    timestamp: signed?.timestamp,
    extension: hex(signed?.extensionSignature),
  };
}

describe("sign bytes", () => {
  const { key_file, cases } = load("sign-bytes");
  it.each(cases)("$name", async ({ fields, request, ...expected }) => {
    const { chain_id, block_id: block, timestamp } = fields;
    const message = {
      type: fields.type,
      height: BigInt(fields.height),
      round: fields.round,
      polRound: fields.pol_round,
      blockId: block
        ? { hash: bytes(block.hash), partSetHeader: { total: block.parts_total, hash: bytes(block.parts_hash) } }
        : undefined,
      timestamp: { seconds: BigInt(timestamp.seconds), nanos: timestamp.nanos },
      extension: bytes(fields.extension),
    };
    expect(hex((fields.type === 32 ? proposalSignBytes : voteSignBytes)(chain_id, message))).toBe(expected.sign_bytes);
    expect(looksLikeSignBytes(bytes(expected.sign_bytes))).toBe(true);
    if (expected.extension_sign_bytes) {
      expect(hex(voteExtensionSignBytes(chain_id, message))).toBe(expected.extension_sign_bytes);
      expect(looksLikeSignBytes(bytes(expected.extension_sign_bytes))).toBe(true);
    }
    const { signer } = await testSigner({ key: keyOf(key_file), chain_id });
    expect(taken(await exchange(signer, bytes(request)))).toMatchObject({
      signature: expected.signature,
      extension: expected.extension_signature ?? "",
      timestamp: message.timestamp,
    });
  });
});

describe("messages", () => {
  const { chain_id, exchanges } = load("messages");
  it.each(exchanges)("$name", async ({ key_type, request, response }) => {
    const file = join(tempDir(), "key.json");
    writeFileSync(file, JSON.stringify(load("keys").keys.find(({ type }) => type === key_type).key_file), {
      mode: 0o600,
    });
    // From the build, since a slow key signs on a thread, which cannot load TypeScript.
    const key = await (await import("../../dist/keys/open.js")).openKey({ name: "main", file }, {});
    onTestFinished(() => key.close());
    const { signer } = await testSigner({ key, chain_id });
    expect(taken(await exchange(signer, unframe(request)))).toEqual(taken(decodeRequest(unframe(response))));
  });
});

describe("sequences", () => {
  const { chain_id, key_file, sequences } = load("sequences");
  it.each(sequences)("$name", async ({ name, steps }) => {
    const key = keyOf(key_file);
    let running = await testSigner({ key, chain_id });
    const signatures = [];
    for (const step of steps) {
      if (step.restart_before)
        running = await testSigner({ key, chain_id, store: sqliteStore(running.store.location) });
      const got = taken(await exchange(running.signer, bytes(step.request)));
      const { outcome, signature, timestamp, extension_signature = "" } = step.result;
      // The two differences from CometBFT's file signer, which docs/compatibility.md lists.
      if (step.invalid) expect(got.refused).toBe(true);
      else if (/^repeat: a (step|height) behind$/.test(name) && step === steps.at(-1))
        expect(signatures).toContain(got.signature);
      else if (outcome === "refused") expect(got.refused).toBe(true);
      else {
        const time = { seconds: BigInt(timestamp.seconds), nanos: timestamp.nanos };
        expect(got).toMatchObject({ signature, timestamp: time, extension: extension_signature });
        signatures.push(signature);
      }
    }
  });
});

describe("SecretConnection", () => {
  it.each(load("secret-connection").sessions)("$name", async ({ node, signer, challenge }) => {
    const spy = vi.spyOn(sodium, "crypto_box_keypair").mockImplementation((publicKey, secret) => {
      publicKey.set(bytes(signer.ephemeral_public_key));
      secret.set(bytes(signer.ephemeral_secret));
    });
    onTestFinished(() => spy.mockRestore());
    const [received, sent, challenges] = [new ByteQueue(), [], []];
    received.push(bytes(node.hello + node.auth_frame + node.writes.flatMap(({ frames }) => frames).join("")));
    const wire = { write: (data) => sent.push(hex(data)), read: async (parse) => parse(received) };
    const sign = (message) => challenges.push(hex(message)) && bytes(signer.challenge_signature);

    const channel = await secretHandshake(wire, { publicKey: bytes(signer.identity_public_key), sign });
    expect(challenges).toEqual([challenge]);
    expect(sent).toEqual([signer.hello, signer.auth_frame]);
    const stream = channel.open(received);
    expect(hex(stream.take(stream.length))).toBe(node.writes.map(({ data }) => data).join(""));
  });
});

describeWith(["go", "cc"], "the published vectors", () => {
  it("are what CometBFT computes", { timeout: BUILD_TIMEOUT_MS }, async () => {
    // These come from other libraries, and have tests of their own.
    const OF_OTHER_PROTOCOLS = ["alephbft.json", "bdls.json", "ethereum.json", "lachesis.json"];
    const fresh = tempDir();
    expect(await run(await vectorsBinary(), [fresh])).toMatchObject({ code: 0 });
    const contents = (dir) =>
      readdirSync(dir)
        .filter((file) => file.endsWith(".json") && !OF_OTHER_PROTOCOLS.includes(file))
        .map((file) => [file, readFileSync(join(dir, file), "utf8")]);
    expect(contents(folder)).toEqual(contents(fresh));
  });
});
