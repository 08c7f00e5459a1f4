import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { Client, credentials, makeGenericClientConstructor, status } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { PrivValidatorAPIService } from "../../src/gen/tendermint/privval/service.js";
import { voteExtensionSignBytes } from "../../src/index.js";
import { certify } from "../../src/tls/authority.js";
import { A, B, CHAIN, isSignatureOf, NIL, precommit, prevote, proposal, verifies } from "../support/messages.js";
import { makeHome, outcomeOf } from "../support/pawl.js";
import { tempDir, until } from "../support/process.js";

const pem = (path) => readFileSync(path);
const securityOf = ({ ca, key, cert }) => credentials.createSsl(pem(ca), pem(key), pem(cert));
const byName = (home) => home.config.grpc.listen.replace("127.0.0.1", "localhost");

function rawVote(address, security, vote) {
  const client = new Client(address, security, { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => client.close());
  const { path, requestSerialize, responseDeserialize } = PrivValidatorAPIService.signVote;
  const request = { vote, chainId: CHAIN, skipExtensionSigning: false };
  return new Promise((resolve) =>
    client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, (error, reply) =>
      resolve(error ?? reply),
    ),
  );
}

describe("gRPC", () => {
  it("signs, logs one line for each answer, and exits 0 on SIGTERM", async () => {
    const home = await makeHome();
    const [daemon, client, { publicKey }] = [await home.start(), home.client(), home.key()];
    expect(await client.getPubKey(CHAIN)).toEqual({ type: "ed25519", bytes: publicKey });
    expect(isSignatureOf(publicKey, proposal(7), await client.signProposal(CHAIN, proposal(7)))).toBe(true);
    const vote = precommit(7, A, { extension: Buffer.alloc(1 << 20, 7) });
    const signed = await client.signVote(CHAIN, vote);
    expect(isSignatureOf(publicKey, vote, signed)).toBe(true);
    expect(verifies(publicKey, voteExtensionSignBytes(CHAIN, vote), signed.extensionSignature)).toBe(true);
    await client.signVote(CHAIN, precommit(7));
    await expect(client.signVote(CHAIN, precommit(7, NIL))).rejects.toThrow(
      /^conflict: 7\/0\/precommit is signed for AAAA.*, not for nil$/,
    );

    expect(await daemon.stop()).toBe(0);
    expect(daemon.logs().filter(({ type }) => type)).toMatchObject([
      {
        level: "info",
        msg: "signed",
        chain: CHAIN,
        caller: "grpc:client",
        type: "proposal",
        height: "7",
        round: 0,
        block: "AA".repeat(32),
      },
      { level: "info", msg: "signed", type: "precommit" },
      { level: "info", msg: "repeated" },
      { level: "error", msg: "refused", code: "conflict", block: "nil" },
    ]);
  });

  it("answers every request that it has recorded when SIGTERM comes under load", async () => {
    const home = await makeHome();
    const [daemon, client] = [await home.start(), home.client()];
    await client.getPubKey(CHAIN);
    const calls = Array.from({ length: 100 }, (_, index) =>
      client.signVote(CHAIN, prevote(index + 1)).then(
        () => index + 1,
        () => 0,
      ),
    );
    await calls[0];
    expect(await daemon.stop()).toBe(0);
    expect((await home.json("state", "show"))[0].height).toBe(`${Math.max(...(await Promise.all(calls)))}`);
  });

  it("does not sign for a caller that has gone", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const files = Object.entries(home.tls()).map(([field, path]) => [field, pem(path)]);
    const session = connectHttp2(`https://${byName(home)}`, Object.fromEntries(files));
    onTestFinished(() => session.destroy());
    const { path, requestSerialize } = PrivValidatorAPIService.signVote;
    const body = requestSerialize({ vote: prevote(1, A), chainId: CHAIN, skipExtensionSigning: false });
    await once(session, "remoteSettings");
    // Frozen, so that the request comes with its headers, and is whole before any timer can end the call.
    daemon.child.kill("SIGSTOP");
    const stream = session.request({
      ":method": "POST",
      ":path": path,
      "content-type": "application/grpc",
      "grpc-timeout": "1n",
    });
    await new Promise((sent) => stream.end(Buffer.concat([Buffer.from([0, 0, 0, 0, body.length]), body]), sent));
    daemon.child.kill("SIGCONT");
    expect((await once(stream, "response"))[0]["grpc-status"]).toMatch(/^[1-9]/);
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1, B)))).toBe("signed");
  });

  it("is not loaded for a config without [grpc]", async () => {
    const home = await makeHome({ nodes: [`unix://${tempDir()}/node.sock`] });
    // Every part of the server stands on grpc-js, which as CommonJS shows in the cache.
    const hook = home.path("loaded.cjs");
    writeFileSync(hook, 'process.on("exit", () => console.log(Object.keys(require.cache).join("\\n")));');
    const daemon = await home.start({ env: { ...process.env, NODE_OPTIONS: `--require ${hook}` } });
    expect(await daemon.stop()).toBe(0);
    expect(daemon.stdout).toContain("better-sqlite3");
    expect(daemon.stdout).not.toContain("@grpc");
  });

  it("refuses with statuses that the Go client does not retry", async () => {
    const home = await makeHome();
    await home.start();
    const ask = (vote) => rawVote(byName(home), securityOf(home.tls()), vote);
    await ask(prevote(10));
    expect(await ask(prevote(10, B))).toMatchObject({
      code: status.FAILED_PRECONDITION,
      details: expect.stringMatching(/^conflict: /),
    });
    expect(await ask(prevote(9))).toMatchObject({
      code: status.FAILED_PRECONDITION,
      details: "stale: 9/0/prevote is not above the last position, 10/0/prevote",
    });
    expect(await ask(undefined)).toMatchObject({
      code: status.INVALID_ARGUMENT,
      details: "invalid: the request has no vote",
    });
  });

  it("picks the validator by certificate and chain", async () => {
    const home = await makeHome();
    await home.ok("cert", "issue", "second");
    const second = await home.addValidator("second", { clients: ["second"] });
    const other = await home.addValidator("other", { chain_id: "other-1", clients: ["client"] });
    await home.start();
    const [one, two] = [home.client(), home.client(home.tls("second"))];
    expect(isSignatureOf(home.key().publicKey, prevote(5, A), await one.signVote(CHAIN, prevote(5, A)))).toBe(true);
    expect(isSignatureOf(second.publicKey, prevote(5, B), await two.signVote(CHAIN, prevote(5, B)))).toBe(true);
    expect(isSignatureOf(other.publicKey, prevote(1), await one.signVote("other-1", prevote(1)), "other-1")).toBe(true);
    await expect(two.signVote("other-1", prevote(2))).rejects.toThrow(
      'forbidden: no validator of chain "other-1" lists "second"',
    );
  });

  it("signs for nobody without a verified, listed certificate on TLS 1.3", async () => {
    const [home, stranger] = [await makeHome(), await makeHome()];
    await home.ok("cert", "issue", "unlisted");
    const authority = { cert: `${pem(home.path("tls/ca.crt"))}`, key: `${pem(home.path("tls/ca.key"))}` };
    writeFileSync(
      home.path("expired.crt"),
      await certify(authority, { name: "client", days: -0.5 }, `${pem(home.tls().key)}`),
    );
    const daemon = await home.start();
    const { ca } = home.tls();

    for (const security of [
      credentials.createInsecure(),
      credentials.createSsl(pem(ca)),
      securityOf({ ...stranger.tls(), ca }),
      securityOf({ ...home.tls(), cert: home.path("expired.crt") }),
      securityOf(home.tls("server")),
    ]) {
      expect((await rawVote(byName(home), security, prevote(1))).code).toBe(status.UNAVAILABLE);
    }
    expect((await rawVote(byName(home), securityOf(home.tls("unlisted")), prevote(1))).code).toBe(
      status.PERMISSION_DENIED,
    );
    const [host, port] = home.config.grpc.listen.split(":");
    const old = connectTls({
      host,
      port,
      ca: pem(ca),
      cert: pem(home.tls().cert),
      key: pem(home.tls().key),
      maxVersion: "TLSv1.2",
    });
    await expect(once(old, "secureConnect")).rejects.toThrow(/protocol version/);

    await until("the reason in the log", () => daemon.stderr.includes("CERT_HAS_EXPIRED"));
    expect((await home.json("state", "show"))[0].height).toBe("0");
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
  });

  it("is refused by a client when its certificate names another address", async () => {
    const home = await makeHome();
    await home.ok("cert", "issue", "server", "--renew", "--host", "pawl.invalid", "--drop-host", "127.0.0.1");
    await home.start();
    await expect(home.client().getPubKey(CHAIN)).rejects.toThrow(/127\.0\.0\.1 is not in the cert's list/);
  });

  it("serves the standard health service", async () => {
    const home = await makeHome();
    await home.start();
    const health = new (makeGenericClientConstructor(healthService, "Health"))(byName(home), securityOf(home.tls()));
    onTestFinished(() => health.close());
    const check = (service) =>
      new Promise((resolve) => health.Check({ service }, (error, reply) => resolve(error?.code ?? reply.status)));
    expect(await Promise.all(["", "tendermint.privval.PrivValidatorAPI", "nothing"].map(check))).toEqual([
      "SERVING",
      "SERVING",
      status.NOT_FOUND,
    ]);
  });

  it("tells a health watcher when it stops", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const health = new (makeGenericClientConstructor(healthService, "Health"))(byName(home), securityOf(home.tls()));
    onTestFinished(() => health.close());
    const seen = [];
    const ended = once(
      health.Watch({ service: "" }).on("data", ({ status }) => seen.push(status)),
      "end",
    );
    await until("the first status", () => seen.length > 0);
    expect(await daemon.stop()).toBe(0);
    await ended;
    expect(seen).toEqual(["SERVING", "NOT_SERVING"]);
  });

  it("bounds what one client can hold, and serves the others meanwhile", async () => {
    const home = await makeHome();
    for (const name of ["greedy", "unlisted"]) await home.ok("cert", "issue", name);
    await home.addValidator("second", { clients: ["greedy"] });
    await home.start();
    const dial = (name) => {
      const files = Object.entries(home.tls(name)).map(([field, path]) => [field, pem(path)]);
      const session = connectHttp2(`https://${byName(home)}`, Object.fromEntries(files)).on("error", () => {});
      onTestFinished(() => session.destroy());
      return session;
    };
    /** Announces a request and sends `body` of it. */
    const announce = (
      session,
      length,
      { body = Buffer.alloc(0), flag = 0, path = PrivValidatorAPIService.signVote.path } = {},
    ) => {
      const stream = session
        .request({
          ":method": "POST",
          ":path": path,
          "content-type": "application/grpc",
          "grpc-encoding": flag ? "gzip" : "identity",
        })
        .on("error", () => {});
      const header = Buffer.from([flag, 0, 0, 0, 0]);
      header.writeUInt32BE(length, 1);
      stream.write(Buffer.concat([header, body]));
      return Object.assign(stream, {
        refusal: new Promise((resolve) =>
          stream.on("response", (headers) => resolve(decodeURI(headers["grpc-message"]))),
        ),
      });
    };

    expect(await announce(dial("unlisted"), 16 << 20).refusal).toMatch(/^forbidden: no validator lists/);
    const session = dial("greedy");
    expect(await announce(session, 2 ** 32 - 1).refusal).toMatch(/^invalid: the request is over/);
    expect(await announce(session, 1, { flag: 1 }).refusal).toMatch(/^invalid: compressed/);
    expect(await announce(session, 1, { path: "/nothing" }).refusal).toBe(
      "The server does not implement the method /nothing",
    );
    expect(await announce(session, 9).end().refusal).toMatch(/^invalid: the request did not arrive whole/);
    const tinyFields = Buffer.alloc(4 << 20, "0a00", "hex");
    expect(await announce(session, tinyFields.length, { body: tinyFields }).refusal).toMatch(
      /^invalid: the request cannot be decoded/,
    );

    const held = [1, 2, 3, 4].map(() => announce(session, 16 << 20));
    expect(await announce(session, 1).refusal).toMatch(/^unavailable: this client has too many bytes/);
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
    held[0].close();
    await until(
      "the bytes to be given back",
      async () => (await outcomeOf(home.client(home.tls("greedy")).signVote(CHAIN, prevote(1)))) === "signed",
    );

    await Promise.all(Array.from({ length: 70 }, () => once(dial("greedy"), "connect")));
    await until("the oldest connection to be closed", () => session.destroyed);
    expect(await outcomeOf(home.client(home.tls("greedy")).signVote(CHAIN, prevote(2)))).toBe("signed");
  });

  it.runIf(process.platform === "linux")("lets go of probes that drop, and of strangers that stay silent", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const descriptors = () => readdirSync(`/proc/${daemon.child.pid}/fd`).length;
    const before = descriptors();
    const [host, port] = home.config.grpc.listen.split(":");
    const silent = connect(port, host)
      .on("error", () => {})
      .resume();
    const silentDropped = once(silent, "close");
    for (let batch = 0; batch < 40; batch++) {
      const probes = Array.from({ length: 50 }, () => connect(port, host));
      await Promise.all(probes.map((probe) => once(probe, "connect").then(() => probe.destroy())));
    }
    await silentDropped;
    await until("the descriptors to be closed", () => descriptors() <= before);
    expect(daemon.logs().length).toBeLessThan(10);
    expect(await outcomeOf(home.client().signVote(CHAIN, prevote(1)))).toBe("signed");
  });

  it("keeps a peer's text from forging a log line or driving a terminal", async () => {
    const home = await makeHome();
    const daemon = await home.start();
    const chain = `x\n{"level":"info","msg":"forged"}\x1b[2J\u009b\u202e${"y".repeat(100_000)}`;
    const { reason } = await home
      .client()
      .signVote(chain, prevote(1))
      .catch((error) => error);
    expect((await daemon.logged("refused")).reason).toBe(reason);
    expect(reason).toMatch(/^[ -~]{50,300}$/);
    expect(daemon.logs("forged")).toEqual([]);
  });
});
