import { randomInt } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import { codeOf, messageOf, PawlError, SetupError } from "../common/errors.js";
import { adoptOwner } from "../common/files.js";
import { nativeModuleFault } from "../common/native.js";
import { printable } from "../common/text.js";

/**
 * The lock is the kernel's, taken through SQLite on an empty file, so it ends with the process however that ends.
 * Undefined if another process has it.
 */
function tryLock(lockFile: string): Database.Database | undefined {
  let lock: Database.Database | undefined;
  try {
    lock = new Database(lockFile, { timeout: 0 });
    adoptOwner(lockFile);
    lock.pragma("journal_mode = MEMORY");
    return lock.exec("BEGIN EXCLUSIVE");
  } catch (error) {
    lock?.close();
    if (codeOf(error) === "SQLITE_BUSY") return undefined;
    throw (
      nativeModuleFault(error) ??
      new SetupError(`cannot lock ${lockFile}: ${messageOf(error)}`, "The signer's user must own the home.")
    );
  }
}

const EDIT_WAIT_MS = 60_000;

/** Commands that change the config take turns, or one would undo the other's change. */
export async function withConfigLock<T>(home: string, edit: () => Promise<T>): Promise<T> {
  // The pause varies, since two that try at the same moment can both lose.
  for (
    const deadline = performance.now() + EDIT_WAIT_MS;
    performance.now() < deadline;
    await sleep(randomInt(20, 80))
  ) {
    const lock = tryLock(join(home, "config.lock"));
    if (lock) return edit().finally(() => lock.close());
  }
  throw new PawlError(`another command is changing the config in ${home}`, "Let it finish, and run this again.");
}

/** Keeps a second signer out of a home, and returns the release. pawl.pid only serves the message. */
export function lockHome(home: string): () => void {
  const pidFile = join(home, "pawl.pid");
  const lock = tryLock(join(home, "pawl.lock"));
  if (!lock) {
    const pid = attempt(() => printable(readFileSync(pidFile, "utf8").trim())) || "unknown";
    throw new PawlError(`another signer (process ${pid}) is running on ${home}`, "Stop it first.");
  }
  attempt(() => rmSync(pidFile));
  attempt(() => writeFileSync(pidFile, `${process.pid}\n`, { flag: "wx" }));
  return () => {
    attempt(() => rmSync(pidFile));
    lock.close();
  };
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
