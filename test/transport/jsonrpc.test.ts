import { once } from "node:events";
import { chmodSync, existsSync, linkSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { createLog } from "../../src/common/log.js";
import { Listener } from "../../src/transport/jsonrpc/listener.js";
import { MAX_LINE_BYTES } from "../../src/transport/limits.js";
import { rpcClient } from "../support/geth.js";
import { tempDir, until } from "../support/process.js";

const log = createLog("silent");
const socketPath = () => join(tempDir(), "pawl.ipc");
const request = (id, method = "echo") => JSON.stringify({ jsonrpc: "2.0", id, method });

function listenerOn(path, respond = async ({ method }) => ({ result: method })) {
  const listener = new Listener({ url: `unix://${path}`, scheme: "unix", path }, respond, log);
  onTestFinished(() => listener.close());
  return listener;
}

async function connected(respond?) {
  const path = socketPath();
  const listener = listenerOn(path, respond);
  await listener.listen();
  return { path, listener, client: await rpcClient(path) };
}

async function anotherProgram(path) {
  const server = createServer((socket) => socket.on("error", () => {}).end('"another"\n'));
  onTestFinished(() => void server.close());
  await once(server.listen(path), "listening");
  return server;
}

describe("requests", () => {
  it("each get a reply, and none ends the connection", async () => {
    const { client } = await connected(async ({ method }) => {
      if (method === "fail") throw new Error("a slip");
      return { result: method };
    });
    for (const [line, id, message] of [
      ["{", null, "invalid: a request must be JSON"],
      ["null", null, "one object with an id"],
      [`[${request(1)}]`, null, "one object with an id"],
      [request(undefined), null, "one object with an id"],
      ["[".repeat(200_000) + "]".repeat(200_000), null, "one object with an id"],
      ['{"id":2,"method":"echo"}', 2, 'jsonrpc "2.0"'],
      [request("three", "fail"), "three", "unavailable: a slip"],
    ]) {
      expect(await client.send(line)).toMatchObject({ id, error: { message: expect.stringContaining(message) } });
    }
    expect(await client.send(`${request(4)}\r`)).toEqual({ jsonrpc: "2.0", id: 4, result: "echo" });
  });

  it("are refused by their ID as soon as they pass the size limit", async () => {
    const { client } = await connected();
    expect(await client.send(request(1).padEnd(MAX_LINE_BYTES))).toMatchObject({ result: "echo" });
    client.socket.write(request(7).padEnd(MAX_LINE_BYTES + 1));
    expect(await client.next()).toMatchObject({ id: 7, error: { message: expect.stringContaining("at most 524288") } });
    expect(await client.send(`${request(8)}\n${request(9)}`)).toMatchObject({ id: 9, result: "echo" });
  });

  it("are answered in order, also when the caller has ended its half", async () => {
    const { client } = await connected();
    client.socket.end([1, 2, 3].map((id) => request(id)).join("\n"));
    for (const id of [1, 2, 3, undefined]) expect((await client.next())?.id).toBe(id);
  });

  it("in flight are answered before the listener closes", async () => {
    let finish: (answer: object) => void;
    const { client, listener, path } = await connected(() => new Promise((resolve) => (finish = resolve)));
    const reply = client.send(request(1));
    await until("the request", () => finish);
    const closed = listener.close();
    await until("a refused connection", () => rpcClient(path).then(() => false, Boolean));
    finish({ result: "late" });
    expect(await reply).toMatchObject({ result: "late" });
    await closed;
    expect(readdirSync(dirname(path))).toEqual([]);
  });
});

describe("the socket's file", () => {
  it.each([
    ["its owner", 0o777, 0o600],
    ["the group of a set-group-ID folder", 0o2750, 0o660],
  ])("admits only %s, whatever the umask", async (_, folderMode, mode) => {
    const path = socketPath();
    chmodSync(dirname(path), folderMode);
    const umask = process.umask(0);
    await listenerOn(path).listen();
    expect([process.umask(umask), statSync(path).mode & 0o777]).toEqual([0, mode]);
    expect(readdirSync(dirname(path))).toEqual(["pawl.ipc"]);
  });

  it("can have the longest path that a socket can", async () => {
    const path = join(tempDir(), "a").padEnd(107, "a");
    await listenerOn(path).listen();
    expect(await (await rpcClient(path)).call("echo")).toBe("echo");
  });

  it("takes the place of a stale socket", async () => {
    const path = socketPath();
    const server = await anotherProgram(`${path}.old`);
    linkSync(`${path}.old`, path);
    await once(server.close(), "close");
    await listenerOn(path).listen();
    expect(await (await rpcClient(path)).call("echo")).toBe("echo");
  });

  it("leaves a live socket alone, and takes the path once that has gone", async () => {
    const path = socketPath();
    const server = await anotherProgram(path);
    const listener = listenerOn(path);
    await expect(listener.listen()).rejects.toThrow("another program listens there");
    expect(await (await rpcClient(path)).next()).toBe("another");
    server.close();
    await until("the listener", () => !listener.lastFault);
    expect(await (await rpcClient(path)).call("echo")).toBe("echo");
  });

  it("is never put in the place of a file, or in a folder that is missing", async () => {
    const path = socketPath();
    writeFileSync(path, "kept");
    await expect(listenerOn(path).listen()).rejects.toThrow("it is not a socket");
    expect(readFileSync(path, "utf8")).toBe("kept");
    const hint = expect.stringContaining("must exist");
    await expect(listenerOn(`${path}.d/a`).listen()).rejects.toMatchObject({ exitCode: 78, hint });
  });

  it("comes back when it is removed, and does not remove what has replaced it", async () => {
    const { path, listener, client } = await connected();
    rmSync(path);
    await until("the socket", () => existsSync(path));
    expect(await client.call("echo")).toBe("echo");
    rmSync(path);
    await anotherProgram(path);
    await listener.close();
    expect(await (await rpcClient(path)).next()).toBe("another");
  });
});
