// The file of a listening Unix socket. Whoever can write to it can ask for signatures.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { accessSync, chmodSync, constants, linkSync, lstatSync, rmSync, type Stats, statSync } from "node:fs";
import { connect, type Server } from "node:net";
import { dirname, join } from "node:path";
import { codeOf, messageOf, PawlError, SetupError } from "../../common/errors.js";

const MAX_PATH_BYTES = 107;
const SET_GROUP_ID = 0o2000;

export interface SocketFile {
  /** False once it was removed or replaced. */
  isInPlace(): boolean;
  /** Leaves alone what another program has put there since. */
  remove(): void;
}

/** The sockets of this process. At a reload, one validator may take over the path of another. */
const ownFiles = new Map<string, SocketFile>();

/** Throws if a socket could not be made there. It changes nothing. */
export async function checkSocketPath(path: string): Promise<void> {
  if (ownFiles.get(path)?.isInPlace()) return;
  try {
    accessSync(dirname(path), constants.W_OK);
    await findStale(path);
  } catch (error) {
    throw explained(error, path);
  }
}

export async function bindSocketFile(server: Server, path: string): Promise<SocketFile> {
  try {
    const stale = await findStale(path);
    if (stale && isStillAt(path, stale)) rmSync(path);
    const bound = await bind(server, path);
    const file: SocketFile = {
      isInPlace: () => isStillAt(path, bound),
      remove() {
        if (ownFiles.get(path) === file) ownFiles.delete(path);
        try {
          if (file.isInPlace()) rmSync(path);
        } catch {
          // It is then a stale socket, which the next start replaces.
        }
      },
    };
    ownFiles.set(path, file);
    return file;
  } catch (error) {
    server.close();
    throw explained(error, path);
  }
}

function explained(error: unknown, path: string): PawlError {
  if (error instanceof PawlError) return error;
  return new SetupError(
    `cannot listen on ${path}: ${codeOf(error) ?? messageOf(error)}`,
    `The folder ${dirname(path)} must exist, and this user must be able to write to it.`,
  );
}

function isStillAt(path: string, { dev, ino }: Stats): boolean {
  try {
    const now = lstatSync(path);
    return now.dev === dev && now.ino === ino;
  } catch {
    return false;
  }
}

/** What a killed process leaves: a socket that refuses connections. Throws if anything else is there. */
async function findStale(path: string): Promise<Stats | undefined> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return undefined;
  if (!found.isSocket()) {
    throw new SetupError(`cannot listen on ${path}: it is not a socket`, "Move it away, or choose another path.");
  }
  const probe = connect(path);
  const fault = await once(probe, "connect").then(() => undefined, codeOf);
  probe.destroy();
  if (fault !== "ECONNREFUSED" && fault !== "ENOENT") {
    throw new PawlError(
      `cannot listen on ${path}: ${fault === "EACCES" ? "it is another user's socket" : "another program listens there"}`,
      "Stop that program, or choose another path. It must not be geth's own geth.ipc.",
    );
  }
  return found;
}

/** By way of another name, since Node.js deletes the name that it bound when it closes, whoever has it by then. */
async function bind(server: Server, path: string): Promise<Stats> {
  const folder = dirname(path);
  const room = MAX_PATH_BYTES - Buffer.byteLength(folder) - 1;
  const draft = join(folder, randomBytes(6).toString("hex").slice(0, room));
  // Such a folder gives its own group to the socket, which is how an operator lets geth's user in.
  const mode = statSync(folder).mode & SET_GROUP_ID ? 0o660 : 0o600;
  // Binding is synchronous, so the socket is never open to others, not even until the chmod.
  const umask = process.umask(0o077);
  server.listen(draft);
  process.umask(umask);
  await once(server, "listening");
  chmodSync(draft, mode);
  const bound = lstatSync(draft);
  linkSync(draft, path);
  rmSync(draft);
  return bound;
}
