// "pawl reload", over a socket of its own. The status socket cannot serve: it answers before anything has been asked.
import { readFileSync, statSync } from "node:fs";
import { connect, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { codeOf, messageOf, PawlError } from "../common/errors.js";
import { checkHomeAccess } from "../config/access.js";
import { fetchStatus, serveInHome } from "./admin.js";

const SOCKET = "reload.sock";
/** Connecting alone reloads nothing, so a probe is harmless. */
const REQUEST = "reload\n";
const REQUEST_WAIT_MS = 5_000;
/** A new key on a token may take a minute to open, after another reload that did the same. */
const VERDICT_WAIT_MS = 180_000;

export interface Verdict {
  /** "incomplete" means that the new config is in force, but for one step. */
  readonly outcome: "reloaded" | "refused" | "incomplete";
  readonly reason?: string;
  /** The validators of the config in force. `start_problem` is why one does not sign yet. */
  readonly validators: readonly { readonly name: string; readonly start_problem?: string }[];
}

/** It has no verdict if the signer failed to start. */
export type Reload = () => Promise<Verdict | undefined>;

export function serveReloads(home: string, reload: Reload): Promise<Server> {
  return serveInHome(home, SOCKET, (socket: Socket) => {
    let request = "";
    socket.setTimeout(REQUEST_WAIT_MS, () => socket.destroy()).resume();
    socket.on("data", (chunk) => {
      request += chunk;
      if (!REQUEST.startsWith(request)) socket.destroy();
      if (request !== REQUEST) return;
      socket.setTimeout(0).pause();
      void reload().then((verdict) => socket.end(verdict ? JSON.stringify(verdict) : "", () => socket.destroy()));
    });
  });
}

export async function requestReload(home: string): Promise<Verdict> {
  checkHomeAccess(home);
  try {
    process.chdir(home);
    const socket = connect(SOCKET).setTimeout(VERDICT_WAIT_MS, () => socket.destroy(new Error("it took too long")));
    socket.write(REQUEST);
    const reply = await text(socket);
    if (reply === "") throw new Error("it has stopped");
    return JSON.parse(reply);
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ECONNREFUSED") throw await withoutSocket(home);
    throw new PawlError(
      `the signer on ${home} did not say whether it has reloaded: ${messageOf(error)}`,
      codeOf(error) === "EACCES" ? "Run this as the signer's user." : 'Look at "pawl status" and its log.',
    );
  }
}

/** After an upgrade, the signer that still runs may be from before this socket. SIGHUP is all that it knows. */
async function withoutSocket(home: string): Promise<PawlError> {
  const status = await fetchStatus(home);
  if (!status) return new PawlError(`no signer is running on ${home}`, "It reads the config when it starts.");
  const isSent = status.pid !== undefined && hangUp(status.pid, home);
  return new PawlError(
    `the running signer is an earlier version of Pawl, and cannot say whether a reload worked. ${isSent ? "It was sent SIGHUP" : "Send it SIGHUP"}`,
    'Then look at "pawl status", which shows a refused reload. Restart the signer to run this version.',
  );
}

/** Only if that process holds the home's lock: a container's process ID names another process outside it. */
function hangUp(pid: number, home: string): boolean {
  try {
    const held = new RegExp(` ${pid} \\w+:\\w+:${statSync(join(home, "pawl.lock")).ino} `);
    return held.test(readFileSync("/proc/locks", "utf8")) && process.kill(pid, "SIGHUP");
  } catch {
    return false;
  }
}
