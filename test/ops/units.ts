// The shipped units, and their commands run as systemd would run them.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { launch, tempDir, until } from "../support/process.js";

export const unitFile = (name: string) => fileURLToPath(new URL(`../../systemd/${name}`, import.meta.url));

/** Every value that the file gives a setting, in order. */
export const settings = (name: string, key: string) =>
  [...readFileSync(unitFile(name), "utf8").matchAll(new RegExp(`^${key}=(.*)$`, "gm"))].map(([, value]) => value);

/** Node.js cannot open a Unix datagram socket. */
const LISTENER = `
import json, socket, sys
server = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
server.bind(sys.argv[1].replace("@", "\\0"))
print("listening", flush=True)
while True: print(json.dumps(server.recv(4096).decode()), flush=True)`;

/** systemd's end of the notify protocol. */
export async function notifySocket({ abstract = false } = {}) {
  const path = (abstract ? "@" : "") + join(tempDir(), "notify");
  const listener = launch("python3", ["-c", LISTENER, path]);
  await until("the notify socket", () => listener.stdout);
  const messages = (): string[] =>
    listener.stdout
      .split("\n")
      .slice(1, -1)
      .map((line) => JSON.parse(line));
  const count = (message: string) => messages().filter((one) => one === message).length;
  return {
    env: { ...process.env, NOTIFY_SOCKET: path },
    count,
    heard: (message: string, times = 1) => until(message, () => count(message) >= times),
    /** Without the watchdog's pings, and the barrier with which systemd-notify waits to be heard. */
    states: () => messages().filter((message) => !/^(BARRIER|WATCHDOG)=/.test(message)),
  };
}
