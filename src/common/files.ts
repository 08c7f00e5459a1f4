// Every file that a person may have saved is read here, and every file that must survive a power cut is written here.
import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { dirname, resolve } from "node:path";
import { codeOf, messageOf, PawlError, SetupError } from "./errors.js";
import { isOwnGroup } from "./groups.js";

const MAX_FILE_BYTES = 4 << 20;

export interface ReadOptions {
  /** Refuse the file if other users can read it. */
  readonly secret?: boolean;
  /** The format has "#" comments, in which a byte that is not UTF-8 does no harm. */
  readonly comments?: boolean;
}

/** `what` names the file in errors, as in "key file". */
export function readText(path: string, what: string, options: ReadOptions = {}): string {
  const bytes = readBytes(path, what, options);
  try {
    return decodeText(bytes, `${what} ${path}`, options);
  } finally {
    bytes.fill(0);
  }
}

/** Pawl's config, or another program's. */
export const readConfigText = (path: string): string => readText(path, "config", { comments: true });

export function readBytes(path: string, what: string, { secret = false }: ReadOptions = {}): Buffer {
  let bytes: Buffer;
  try {
    bytes = readBounded(path);
  } catch (error) {
    throw codeOf(error) === "ENOENT"
      ? new SetupError(`the ${what} ${path} does not exist`, "Check the path.")
      : new SetupError(`cannot read the ${what} ${path}: ${messageOf(error)}`, "Check the path and the file's owner.");
  }
  if (!secret || !othersCanRead(path)) return bytes;
  bytes.fill(0);
  throw new SetupError(`other users can read the ${what} ${path}`, `Run: chmod 600 ${path}`);
}

export function readJson(path: string, what: string, options?: ReadOptions): unknown {
  return parseJson(readText(path, what, options), `${what} ${path}`);
}

/** The parser's own message quotes the text, which may be a key, so it is never passed on. */
export function parseJson(text: string, source: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const fault = text.trim() === "" ? "is empty" : "is not valid JSON";
    throw new SetupError(`the ${source} ${fault}`, "Check that it is the right file, and that it was copied whole.");
  }
}

/** Reads to the end rather than by size, so that pipes work and /dev/zero does not fill memory. */
function readBounded(path: string): Buffer {
  const fd = fs.openSync(path, "r");
  try {
    const buffer = Buffer.allocUnsafeSlow(Math.min(fs.fstatSync(fd).size || MAX_FILE_BYTES, MAX_FILE_BYTES) + 1);
    for (let length = 0; length < buffer.length; ) {
      const count = fs.readSync(fd, buffer, length, buffer.length - length, null);
      if (count === 0) return buffer.subarray(0, length);
      length += count;
    }
    throw new Error(`it is larger than ${MAX_FILE_BYTES >> 20} MiB, or is still being written`);
  } finally {
    fs.closeSync(fd);
  }
}

/** By the byte-order mark, or else by the zero half of a first character that is ASCII. */
export function encodingOf([first, second]: Buffer): "utf8" | "utf16le" | "utf16be" {
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf16be";
  return (first === 0xff && second === 0xfe) || (first !== 0 && second === 0) ? "utf16le" : "utf8";
}

/** UTF-8 or UTF-16, with or without a byte-order mark, to text with "\n" line ends. */
export function decodeText(bytes: Buffer, source: string, { comments = false }: ReadOptions = {}): string {
  const notText = (where = ""): SetupError =>
    new SetupError(`the ${source} is not UTF-8 or UTF-16 text${where}`, "If it is the right file, save it as UTF-8.");
  const encoding = encodingOf(bytes);
  if (encoding !== "utf8" && bytes.length % 2 !== 0) throw notText();
  const ordered = encoding === "utf16be" ? Buffer.from(bytes).swap16() : bytes;
  const decoded = ordered.toString(encoding === "utf8" ? "utf8" : "utf16le");
  if (decoded.includes("\0")) throw notText();
  const text = decoded.replace(/^\uFEFF+/, "").replace(/\r+\n?/g, "\n");
  if (encoding !== "utf8" || isUtf8(bytes)) return text;
  if (!comments) throw notText();
  // In a value, the code page would have to be guessed, and a wrong guess gives another name or path.
  const line = text.split("\n").findIndex((one) => (BEFORE_COMMENT.exec(one)?.[0] ?? one).includes("\uFFFD"));
  if (line >= 0) throw notText(`, on line ${line + 1}`);
  return text;
}

const BEFORE_COMMENT = /^(?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*#/;

/** The signer's own group does not count: Kubernetes grants secrets and volumes through it. */
export function othersCanRead(path: string): boolean {
  // systemd grants a credential to the service's user with an ACL, which shows as group-readable.
  const credentials = process.env.CREDENTIALS_DIRECTORY;
  const isCredential = credentials !== undefined && dirname(resolve(path)) === resolve(credentials);
  const stats = fs.statSync(path);
  return stats.isFile() && (stats.mode & (isCredential || isOwnGroup(stats.gid) ? 0o007 : 0o077)) !== 0;
}

/** Writes a new file durably, whole or not at all. It never overwrites. */
export function createFile(path: string, content: string, mode = 0o600): void {
  publish(path, content, mode, fs.linkSync);
}

/** Writes a file durably. A crash leaves the old content or the new. */
export function replaceFile(path: string, content: string, mode = 0o600): void {
  // Renaming over a symbolic link would leave the old content behind at its target.
  publish(fs.existsSync(path) ? fs.realpathSync(path) : path, content, mode, fs.renameSync);
}

/** Like `replaceFile`, for a file that is the operator's: it keeps its mode, owner and group. */
export function rewriteFile(path: string, content: Buffer): void {
  const { mode, uid, gid } = fs.statSync(path);
  publish(fs.realpathSync(path), content, 0o600, (draft, target) => {
    fs.chownSync(draft, uid, gid);
    fs.chmodSync(draft, mode);
    syncPath(draft);
    fs.renameSync(draft, target);
  });
}

function publish(
  path: string,
  content: string | Buffer,
  mode: number,
  name: (draft: string, path: string) => void,
): void {
  const draft = `${path}.${randomBytes(6).toString("hex")}.tmp`;
  try {
    makeFolder(dirname(path));
    fs.writeFileSync(draft, content, { mode, flag: "wx" });
    adoptOwner(draft);
    syncPath(draft);
    name(draft, path);
  } catch (error) {
    throw codeOf(error) === "EEXIST"
      ? new PawlError(`${path} already exists`, "Pawl never overwrites it. Choose another name, or move it away.")
      : new PawlError(`cannot write ${path}: ${messageOf(error)}`, "Check the folder's owner and free space.");
  } finally {
    if (fs.existsSync(draft)) fs.unlinkSync(draft);
  }
  syncPath(dirname(path));
}

export function makeFolder(path: string): void {
  if (fs.existsSync(path)) return;
  makeFolder(dirname(path));
  if (fs.mkdirSync(path, { recursive: true, mode: 0o700 })) adoptOwner(path);
  syncPath(dirname(path));
}

/** A file that root makes in a service user's home must stay usable by that user. */
export function adoptOwner(path: string): void {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = fs.statSync(dirname(path));
  fs.lchownSync(path, uid, gid);
}

/** Syncs a file, or a folder's list of names. */
export function syncPath(path: string): void {
  const fd = fs.openSync(path, "r");
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}
