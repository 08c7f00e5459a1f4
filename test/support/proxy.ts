import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { freePort } from "./process.js";

/**
 * A stretch of network in front of a loopback port. While `holds(link, direction)` is true, bytes wait, as they do
 * in a partition, and arrive late once it is false. `link.head` is the first that the caller sent.
 */
export async function startProxy(target: number, port?: number) {
  const links = new Set();
  let holds = (_link, _direction: "in" | "out") => false;
  const server = createServer({ noDelay: true }, (caller) => {
    const callee = connect({ port: target, host: "127.0.0.1", noDelay: true });
    const waiting = { in: [], out: [] };
    const link = {
      head: "",
      flush() {
        for (const [direction, socket] of Object.entries({ in: callee, out: caller })) {
          if (holds(link, direction)) continue;
          for (const chunk of waiting[direction].splice(0)) chunk ? socket.write(chunk) : socket.end();
        }
        if (caller.destroyed && callee.destroyed) links.delete(link);
      },
      destroy: () => [caller, callee].map((socket) => socket.destroy()),
      get open() {
        return !caller.destroyed;
      },
    };
    links.add(link);
    for (const [direction, socket] of Object.entries({ in: caller, out: callee })) {
      const pass = (chunk?: Buffer) => {
        if (direction === "in") link.head ||= chunk?.toString("latin1") ?? "";
        waiting[direction].push(chunk);
        link.flush();
      };
      socket.on("data", pass).on("close", () => pass());
      socket.on("error", () => {});
    }
  }).listen(port ?? (await freePort()), "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    for (const link of links) link.destroy();
  });
  const hold = (rule = (_link, _direction) => true) => {
    holds = rule;
    for (const link of links) link.flush();
  };
  return { port: server.address().port, links, hold, heal: () => hold(() => false) };
}
