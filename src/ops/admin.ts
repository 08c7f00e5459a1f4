// The daemon's status over a socket in its home. Whoever connects gets the status; nothing is read from them.
import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import { codeOf, messageOf, PawlError, SetupError } from "../common/errors.js";
import { checkHomeAccess } from "../config/access.js";
import { makePage, sendPage } from "./pages.js";
import type { Status } from "./status.js";

/** Relative to the home, which both ends make their working folder: a socket's path holds 107 bytes at most. */
const SOCKET = "pawl.sock";
const TIMEOUT_MS = 5_000;

export function serveStatus(home: string, status: () => Promise<Status>): Promise<Server> {
  return serveInHome(home, SOCKET, (socket) => {
    socket.setTimeout(TIMEOUT_MS, () => socket.destroy());
    void status().then(async (facts) => sendPage(await makePage(jsonOf(facts)), socket, () => socket.destroy()));
  });
}

/** Call only with the home's lock held, since it removes the socket that a killed daemon left. */
export async function serveInHome(home: string, name: string, serve: (socket: Socket) => void): Promise<Server> {
  const server = createServer({ pauseOnConnect: true }, (socket) => serve(socket.on("error", () => {})));
  server.maxConnections = 16;
  try {
    process.chdir(home);
    rmSync(name, { force: true });
    await once(server.listen(name), "listening");
    chmodSync(name, 0o600);
  } catch (error) {
    server.close();
    throw new SetupError(`cannot open ${name} in ${home}: ${messageOf(error)}`, "The signer's user must own the home.");
  }
  return server.on("error", () => {});
}

/** In pieces, one for each validator. */
function* jsonOf({ validators, ...rest }: Status): Iterable<string> {
  yield `${JSON.stringify(rest).slice(0, -1)},"validators":[`;
  for (const [index, validator] of validators.entries()) yield `${index > 0 ? "," : ""}${JSON.stringify(validator)}`;
  yield "]}";
}

/** Undefined if no daemon runs on this home. */
export async function fetchStatus(home: string): Promise<Status | undefined> {
  try {
    process.chdir(home);
    const socket = connect(SOCKET).setTimeout(TIMEOUT_MS, () => socket.destroy(new Error("it does not answer")));
    return JSON.parse(await text(socket));
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ECONNREFUSED") return undefined;
    if (codeOf(error) === "EACCES") checkHomeAccess(home, PawlError);
    const hint = codeOf(error) === "EACCES" ? "Run this as the signer's user." : "Look at its log, or restart it.";
    throw new PawlError(`cannot ask the signer on ${home}: ${messageOf(error)}`, hint);
  }
}
