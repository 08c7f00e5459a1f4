// Calls that stay open, between the real server and the real client, with a service that echoes.
import { status } from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Connection } from "../../src/net/grpc-connection.js";
import { refuse } from "../../src/signer/outcome.js";
import { GrpcServer } from "../../src/transport/grpc/server.js";
import { streamed } from "../../src/transport/grpc/service.js";
import { MAX_STREAMED_BYTES } from "../../src/transport/limits.js";
import { issue } from "../support/certificates.js";
import { freePort, until } from "../support/process.js";

const ECHO = { path: "/test.Toy/Echo", requestSerialize: Buffer.from, responseDeserialize: String };

async function startEcho() {
  const root = await issue(undefined, { name: "root", ca: true });
  const own = await issue(root, { names: [{ type: "ip", value: "127.0.0.1" }] });
  const toy = { listed: true, calls: [], work: async () => {} };
  // A long request comes as a reader.
  const input = { decode: (from) => Buffer.from(from.buf ?? from).toString() };
  const output = { encode: ({ text }, writer) => writer.raw(Buffer.from(text)) };
  const echo = streamed(ECHO, input, output, async (text, call) => {
    toy.calls.push(call);
    await toy.work();
    return text === "bad" ? refuse("conflict", "no") : { text };
  });
  const callers = { has: () => toy.listed, whyNot: () => "not listed" };
  const services = [{ name: "test.Toy", callers, maxRequestBytes: 16 << 20, methods: [echo] }];
  const settings = { ...own, ca: root.cert, revoked: [] };
  const address = { host: "127.0.0.1", port: await freePort() };
  const server = new GrpcServer(address, settings, { services, validatorCount: () => 1 }, { warn() {}, info() {} });
  await server.listen();
  server.serve(settings);
  onTestFinished(() => server.close());
  const tls = { ...(await issue(root, { name: "node" })), ca: root.cert };
  const dial = () => {
    const connection = new Connection(`127.0.0.1:${address.port}`, tls);
    onTestFinished(() => connection.close());
    const ask = (text, { timeoutMs = 20_000, maxBytes = MAX_STREAMED_BYTES } = {}) =>
      connection.stream(ECHO, text, timeoutMs, maxBytes);
    return { connection, ask };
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
  return { server, toy, hold, dial, ...dial() };
}

/** A timer that is set from here on fires only when the test says so. */
function stopTimers() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
}

describe("a gRPC call that stays open", () => {
  it("carries request after request, however long it idles, until one is refused", async () => {
    const { ask, toy } = await startEcho();
    expect(await ask("one")).toBe("one");
    stopTimers();
    expect(await ask("two")).toBe("two");
    await new Promise(setImmediate);
    vi.advanceTimersByTime(60_000);
    await expect(ask("bad")).rejects.toMatchObject({ details: "conflict: no" });
    expect(await ask("three")).toBe("three");
    expect(toy.calls.map((call) => call === toy.calls[0])).toEqual([true, true, true, false]);
  });

  it("takes small requests only, and leaves room for other calls", async () => {
    const { ask, dial, toy } = await startEcho();
    const [largest, tooLarge] = ["x".repeat(MAX_STREAMED_BYTES), "x".repeat(MAX_STREAMED_BYTES + 1)];
    for (let count = 0; count < 5; count++) expect(await dial().ask(largest)).toBe(largest);
    expect(await ask(tooLarge)).toBeUndefined();
    await expect(ask(tooLarge, { maxBytes: Infinity })).rejects.toThrow("the request is over 4096 bytes");
    expect(toy.calls.map((call) => call.gone())).toEqual(Array(5).fill(false));
  });

  it("checks its client at each request", async () => {
    const { ask, toy } = await startEcho();
    await ask("one");
    toy.listed = false;
    await expect(ask("two")).rejects.toThrow("forbidden: not listed");
    expect(toy.calls).toHaveLength(1);
  });

  it("puts no request behind another, and never gives a late reply to the next", async () => {
    const { ask, toy, hold } = await startEcho();
    await ask("one");
    const release = hold();
    const slow = ask("slow", { timeoutMs: 50 });
    expect(await ask("behind")).toBeUndefined();
    await expect(slow).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
    await until("the caller to be gone", () => toy.calls[0].gone());
    release();
    expect(await ask("next")).toBe("next");
  });

  it.each(["server", "connection"])("answers its request in flight, then ends, when the %s closes", async (side) => {
    const { server, connection, ask, dial, toy, hold } = await startEcho();
    const idle = dial();
    await idle.ask("idle");
    const release = hold();
    const reply = ask("in flight");
    await until("the work", () => toy.calls.length === 2);
    const ended = toy.calls.map((call) => new Promise((resolve) => call.onEnd(resolve)));
    // So that it is not the server's grace period that ends them.
    stopTimers();
    const closed = (side === "server" ? [server] : [connection, idle.connection]).map((one) => one.close());
    release();
    expect(await reply).toBe("in flight");
    await Promise.all([...ended, ...closed]);
  });
});
