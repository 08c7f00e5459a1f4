// The server in this process, with a service of the test's own whose work can be held up.
import { once } from "node:events";
import { connect } from "node:http2";
import { gzipSync } from "node:zlib";
import { status } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { HealthService } from "../../src/gen/grpc/health/v1/health.js";
import { ServerReflectionRequest, ServerReflectionResponse } from "../../src/gen/grpc/reflection/v1/reflection.js";
import { ExchangeRequest, ExchangeResponse } from "../../src/gen/pawl/v1/relay.js";
import { GrpcServer } from "../../src/transport/grpc/server.js";
import { unary } from "../../src/transport/grpc/service.js";
import { DAY, HOUR, issue } from "../support/certificates.js";
import { freePort, until } from "../support/process.js";

const PATH = "/test.Toy/Work";
const REFLECT = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo";

function frame(body, flag = 0) {
  const header = Buffer.from([flag, 0, 0, 0, 0]);
  header.writeUInt32BE(body.length, 1);
  return Buffer.concat([header, body]);
}
const request = (bytes = 0) =>
  frame(ExchangeRequest.encode(ExchangeRequest.create({ message: Buffer.alloc(bytes) })).finish());

async function startServer({ listed = ["node"], validators = 1 } = {}) {
  const root = await issue(undefined, { name: "root", ca: true });
  const own = await issue(root, { names: [{ type: "dns", value: "localhost" }] });
  const toy = { calls: [], work: async () => {} };
  const service = {
    name: "test.Toy",
    callers: { has: (name) => listed.includes(name), whyNot: (name) => `${name} is not listed` },
    maxRequestBytes: 16 << 20,
    methods: [
      unary({ path: PATH }, ExchangeRequest, ExchangeResponse, async (_, call) => {
        toy.calls.push(call);
        await toy.work();
        return ExchangeResponse.create();
      }),
    ],
  };
  const settings = { ...own, ca: root.cert, revoked: [] };
  const address = { host: "127.0.0.1", port: await freePort() };
  const log = { warn: vi.fn(), info() {} };
  const server = new GrpcServer(address, settings, { services: [service], validatorCount: () => validators }, log);
  await server.listen();
  server.serve(settings);
  const sessions = [];
  onTestFinished(() => {
    for (const session of sessions) session.destroy();
    return server.close();
  });
  const dial = (pair, options = {}) => {
    const tls = { ...pair, ca: root.cert, servername: "localhost" };
    const session = connect(`https://127.0.0.1:${address.port}`, { ...tls, ...options }).on("error", () => {});
    sessions.push(session);
    return session;
  };
  /** Keeps all work from finishing, until what it returns is called. */
  const hold = () => {
    let release: () => void;
    const held = new Promise<void>((resolve) => {
      release = resolve;
    });
    toy.work = () => held;
    return release;
  };
  const trustOnly = (ca) => server.serve({ ...settings, ca });
  return { root, node: await issue(root, { name: "node" }), toy, log, dial, hold, trustOnly };
}

/** `result` is "ok", the status's message, or "closed" if none came. */
function call(session, { path = PATH, body = request(), headers = {}, end = true } = {}) {
  const stream = session.request({ ":method": "POST", ":path": path, "content-type": "application/grpc", ...headers });
  if (end) stream.end(body);
  else stream.write(body);
  const ending = new Promise((resolve) => {
    const look = (seen) => (seen["grpc-status"] || seen[":status"] !== 200) && resolve(seen);
    stream.on("response", look).on("trailers", look);
    stream.on("error", () => {}).on("close", () => resolve({ "grpc-message": "closed" }));
  });
  const result = ending.then((seen) => (seen["grpc-status"] === "0" ? "ok" : decodeURI(seen["grpc-message"])));
  return Object.assign(stream.resume(), { ending, result });
}

describe("a gRPC call", () => {
  it("is not served with another content type, or compressed, and its bad headers are not printed", async () => {
    const { dial, node, toy } = await startServer();
    const session = dial(node);
    const printed = vi.spyOn(console, "error");
    onTestFinished(() => printed.mockRestore());
    expect(await call(session, { headers: { "content-type": "text/plain" } }).ending).toMatchObject({ ":status": 415 });
    const zipped = { body: frame(gzipSync(Buffer.alloc(0)), 1), headers: { "grpc-encoding": "gzip" } };
    expect(await call(session, zipped).result).toMatch(/^invalid: compressed/);
    expect(toy.calls).toEqual([]);
    expect(await call(session, { headers: { "odd!": "header" } }).result).toBe("ok");
    expect(printed).not.toHaveBeenCalled();
  });

  it.each([
    [
      "its deadline passes",
      { "grpc-timeout": "1S" },
      async (stream) => {
        expect((await stream.ending)["grpc-status"]).toBe(`${status.DEADLINE_EXCEEDED}`);
      },
    ],
    ["it is cancelled", {}, (stream) => stream.close(8)],
    ["its connection ends", {}, (stream) => stream.session.destroy()],
  ])("has a caller that is gone once %s", async (_, headers, leave) => {
    const { dial, node, toy, hold } = await startServer();
    const goneAtFirst = [];
    hold();
    const { work } = toy;
    toy.work = () => goneAtFirst.push(toy.calls[0].gone()) && work();
    const stream = call(dial(node), { headers });
    await until("the work", () => goneAtFirst.length);
    expect(goneAtFirst).toEqual([false]);
    await leave(stream);
    await until("the caller to be gone", () => toy.calls[0].gone());
  });

  it("answers a fault in its service with a refusal", async () => {
    const { dial, node, toy } = await startServer();
    toy.work = () => Promise.reject(new Error("broken"));
    expect(await call(dial(node)).result).toBe("unavailable: broken");
  });
});

describe("a gRPC client's bounds", () => {
  it("fit a call for each of many validators, and refuse the calls beyond them", async () => {
    const { dial, node, toy, hold } = await startServer({ validators: 32 });
    const release = hold();
    const calls = Array.from({ length: 5 }, () => dial(node)).flatMap((session) =>
      Array.from({ length: 128 }, () => call(session).result),
    );
    await until("every call to be read", () => toy.calls.length === 512 + 4 * 32);
    expect(await call(dial(node)).result).toBe("unavailable: this client has too many calls in flight");
    release();
    expect(new Set(await Promise.all(calls))).toEqual(new Set(["ok"]));
    expect(await call(dial(node)).result).toBe("ok");
  });

  it("count a cancelled request until the work on it is over", async () => {
    const { dial, node, toy, hold } = await startServer();
    const [session, release] = [dial(node), hold()];
    for (let count = 1; count <= 4; count++) {
      const stream = call(session, { body: request(13 << 20) });
      await until("the request to be read", () => toy.calls.length === count);
      stream.close(8);
    }
    expect(await call(session).result).toBe("unavailable: this client has too many bytes in flight");
    release();
    expect(await call(session).result).toBe("ok");
  });

  it("end a request that does not arrive in 10 seconds", async () => {
    const { dial, node } = await startServer();
    const session = dial(node);
    await call(session).result;
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const slow = call(session, { body: request(9).subarray(0, 8), end: false });
    await call(session).result;
    vi.advanceTimersByTime(10_000);
    vi.useRealTimers();
    expect(await slow.result).toBe("invalid: the request did not arrive whole");
  });

  it("allow health and reflection small requests only, and no other service to one that is not listed", async () => {
    const { dial, root } = await startServer();
    const session = dial(await issue(root, { name: "probe" }));
    for (const path of [HealthService.check.path, HealthService.watch.path, REFLECT]) {
      expect(await call(session, { path, body: request(1024) }).result).toBe("invalid: the request is over 1024 bytes");
    }
    expect(await call(session, { path: HealthService.check.path }).result).toBe("ok");
    expect(await call(session, { body: Buffer.alloc(0), end: false }).result).toBe("forbidden: probe is not listed");
  });

  it("let reflection answer one question at a time, so that replies do not pile up unread", async () => {
    const { dial, node } = await startServer();
    const answered = vi.spyOn(ServerReflectionResponse, "encode");
    onTestFinished(() => answered.mockRestore());
    const session = dial(node, { settings: { initialWindowSize: 0 } });
    const messageRequest = { $case: "fileContainingSymbol", value: "tendermint.privval.PrivValidatorAPI" };
    const question = frame(ServerReflectionRequest.encode({ messageRequest }).finish());
    const stream = call(session, { path: REFLECT, body: Buffer.concat(Array(200).fill(question)) });
    await once(stream, "response");
    expect(await call(dial(node)).result).toBe("ok");
    expect(answered).toHaveBeenCalledTimes(1);
    session.settings({ initialWindowSize: 65_535 });
    expect(await stream.result).toBe("ok");
    expect(answered).toHaveBeenCalledTimes(200);
  });
});

describe("a gRPC client's certificate", () => {
  it("is admitted by its own intermediate authority and not by a sibling, also after a reload", async () => {
    const { dial, root, node, trustOnly } = await startServer();
    const [ours, sibling, lapsed] = await Promise.all([
      issue(root, { name: "ours", ca: true }),
      issue(root, { name: "sibling", ca: true }),
      issue(root, { name: "lapsed", ca: true, age: DAY, left: -HOUR }),
    ]);
    const leafOf = async (issuer, ...chain) => {
      const { cert, key } = await issue(issuer, { name: "node" });
      return { key, cert: cert + chain.map((link) => link.cert).join("") };
    };
    const results = (sessions) => Promise.all(sessions.map((session) => call(session).result));
    const held = [dial(await leafOf(ours, ours)), dial(await leafOf(sibling, sibling)), dial(node)];
    expect(await results(held)).toEqual(["ok", "ok", "ok"]);

    trustOnly(ours.cert + lapsed.cert);
    await until("the others to be dropped", () => held[1].destroyed && held[2].destroyed);
    const admitted = [await leafOf(ours), await leafOf(ours, ours, root)];
    expect(await results([held[0], ...admitted.map((pair) => dial(pair))])).toEqual(["ok", "ok", "ok"]);
    const refused = [
      node,
      await leafOf(sibling, sibling, root),
      await leafOf(sibling, ours, root),
      await leafOf(await issue(root, { name: "ours", ca: true }), ours),
      await leafOf(lapsed),
    ];
    expect(await results(refused.map((pair) => dial(pair)))).toEqual(refused.map(() => "closed"));
  });

  it("goes by its common, DNS and URI names, and by nothing that poses as one", async () => {
    const spiffe = "spiffe://example.org/node";
    const { dial, root, toy, log } = await startServer({ listed: ["node.example", spiffe] });
    const resultOf = async (name, ...names) =>
      call(dial(await issue(root, { name, names: names.map(([type, value]) => ({ type, value })) }))).result;
    expect(await resultOf("", ["url", spiffe])).toBe("ok");
    expect(await resultOf("other", ["dns", "other.example"], ["dns", "node.example"])).toBe("ok");
    expect(toy.calls.map(({ names }) => names)).toEqual([[spiffe], ["node.example"]]);
    expect(await resultOf("", ["dns", "*.example"])).toMatch(/^forbidden/);
    expect(await resultOf("", ["url", "https://example.org/, DNS:node.example"])).toMatch(/^forbidden/);
    expect(await resultOf("", ["email", "node.example"])).toBe("closed");
    expect(log.warn.mock.lastCall[0].reason).toBe("the certificate needs one common name, or a DNS or URI name");
  });

  it("is asked for again late in its life, with no call lost, and is refused once it has expired", async () => {
    const { dial, root, toy, hold } = await startServer();
    const daily = await issue(root, { name: "node", age: 0, left: DAY });
    const [first, release] = [dial(daily), hold()];
    const inFlight = call(first);
    await until("the work", () => toy.calls.length);
    vi.useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true, now: Date.now() + 19 * HOUR });
    onTestFinished(() => void vi.useRealTimers());
    await once(first, "goaway");
    release();
    expect(await inFlight.result).toBe("ok");

    const second = dial(daily);
    expect(await call(second).result).toBe("ok");
    const toldToLeave = once(second, "goaway");
    vi.setSystemTime(Date.now() + 6 * HOUR);
    expect(await call(second).result).not.toBe("ok");
    await toldToLeave;
  });
});
