// Replies that neither the real server nor the emulator can be made to give.
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { ed25519 } from "@noble/curves/ed25519.js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { confineAws } from "../../support/key-services.js";
import { until } from "../../support/process.js";
import { failure, open, privateFile } from "../helpers.js";
import { keyConfig, MESSAGE, signs } from "./helpers.js";

const { secretKey, publicKey } = ed25519.keygen();
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
const sign = (input: string) => base64(ed25519.sign(Buffer.from(input, "base64"), secretKey));
const SPKI = Buffer.concat([Buffer.from("302a300506032b6570032100", "hex"), publicKey]);

const SERVICES = {
  vault: {
    table: (url) => ({ vault: url, token_file: privateFile("token") }),
    key: { data: { type: "ed25519", keys: { 1: { public_key: base64(publicKey) } } } },
    signed: (input) => ({ data: { signature: `vault:v1:${sign(input)}` } }),
    retried: [[500], [503], [412]],
    final: [[429], [400], [403], [307], [502, "<html>"], [200, "<html>"], [200, "x".repeat(2 << 20)]],
  },
  aws: {
    table: (endpoint) => ({ aws_kms: "alias/hub", region: "eu-west-1", endpoint }),
    key: { KeySpec: "ECC_NIST_EDWARDS25519", KeyUsage: "SIGN_VERIFY", PublicKey: base64(SPKI) },
    signed: (input) => ({ Signature: sign(input) }),
    retried: ["Throttling", "KMSInternal", "DependencyTimeout", "KeyUnavailable"].map((name) => [
      400,
      { __type: `${name}Exception` },
    ]),
    final: [[400, { __type: "AccessDeniedException" }], [502, "<html>"], [200]],
  },
};

async function serve(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  confineAws(url);
  return url;
}

describe.each(Object.entries(SERVICES))("a stand-in for %s", (_, service) => {
  /** Each vote takes the next of `replies`, or is signed if there is none. A function holds the vote's reply back. */
  async function setUp(timeout_ms = 30_000) {
    const replies = [];
    const url = await serve(async (request, response) => {
      const body = request.method === "POST" ? await json(request) : {};
      const input = body.input ?? body.Message;
      const send = ([status, reply = {}]) =>
        response.writeHead(status).end(typeof reply === "string" ? reply : JSON.stringify(reply));
      const good = [200, input ? service.signed(input) : service.key];
      const reply = (input === base64(MESSAGE) && replies.shift()) || good;
      if (typeof reply === "function") reply(() => send(good));
      else send(reply);
    });
    return { replies, key: await open(keyConfig({ ...service.table(url), timeout_ms })) };
  }

  it("is asked again only after the faults that call for it, and three times at most", async () => {
    const { replies, key } = await setUp();
    for (const reply of service.retried) {
      replies.push(reply, reply);
      expect([await signs(key), replies]).toEqual([true, []]);
    }
    for (const script of [Array(3).fill(service.retried[0]), ...service.final.map((reply) => [reply])]) {
      replies.push(...script);
      expect((await failure(key.sign(MESSAGE))).message).toMatch(/^the (AWS )?key .*hub/);
      expect([await signs(key), replies]).toEqual([true, []]);
    }
  });

  it("has a wrong signature held back", async () => {
    const { replies, key } = await setUp();
    replies.push([200, service.signed(base64("another vote"))]);
    await expect(key.sign(MESSAGE)).rejects.toThrow("does not verify");
  });

  it("is given two messages side by side", async () => {
    const { replies, key } = await setUp();
    const held = [];
    replies.push(...Array(2).fill((send) => held.push(send)));
    const both = Promise.all([signs(key), signs(key)]);
    await until("both calls to arrive", () => held.length === 2);
    for (const send of held) send();
    expect(await both).toEqual([true, true]);
  });

  it("is given up on at the deadline", async () => {
    const { replies, key } = await setUp(100);
    replies.push(() => {});
    await expect(key.sign(MESSAGE)).rejects.toThrow("no answer within 100 ms");
  });
});

it("takes up AWS credentials that are renewed in their file", async () => {
  let live = "FIRST";
  const url = await serve(async (request, response) => {
    const { Message } = await json(request);
    const admitted = request.headers.authorization.includes(`Credential=${live}/`);
    const good = Message ? SERVICES.aws.signed(Message) : SERVICES.aws.key;
    response.writeHead(admitted ? 200 : 400).end(JSON.stringify(admitted ? good : { __type: "ExpiredTokenException" }));
  });
  const credentials = () => `[signer]\naws_access_key_id = ${live}\naws_secret_access_key = test\n`;
  const file = privateFile(credentials());
  vi.stubEnv("AWS_SHARED_CREDENTIALS_FILE", file);
  vi.stubEnv("AWS_ACCESS_KEY_ID", undefined);
  const key = await open(keyConfig({ ...SERVICES.aws.table(url), profile: "signer", timeout_ms: 30_000 }));
  live = "SECOND";
  await expect(key.sign(MESSAGE)).rejects.toThrow("ExpiredTokenException");
  privateFile(credentials(), file);
  expect(await until("a signature", () => signs(key))).toBe(true);
});

it.each([
  [{ vault: "http://10.0.0.1:8200", token_file: "t" }, "must be https://"],
  [{ vault: "vault.internal:8200", token_file: "t" }, "must be an http:// or https:// URL"],
  [{ vault: "https://v" }, "needs one way to log in"],
  [{ vault: "https://v", token_file: "t", role_id: "r", secret_id_file: "s" }, "needs one way to log in"],
  [{ vault: "https://v", token: "hvs.secret" }, "key.hub.token does not go with vault"],
  [{ vault: "https://v", token_file: "t", name: "../sys" }, "a name that Vault does not take"],
  [{ vault: "https://v", token_file: "t", mount: "a/../b" }, "key.hub.mount must be"],
  [{ vault: "https://v", token_file: "t", key_version: 0 }, "from 1 to"],
  [{ vault: "https://v", token_file: "t", algorithm: "secp256k1" }, "which Vault lacks"],
  [{ file: "f", region: "eu-west-1" }, "key.hub.region is set without aws_kms"],
  [{ aws_kms: "hub" }, "key.hub.aws_kms must be"],
  [{ aws_kms: "alias/hub", endpoint: "http://10.0.0.1" }, "must be https://"],
  [{ aws_kms: "arn:aws:kms:eu-west-1:111122223333:key/a", region: "us-east-1" }, "the key is in eu-west-1"],
])("refuses the table %o", (table, cause) => {
  expect(() => keyConfig(table)).toThrow(cause);
});
