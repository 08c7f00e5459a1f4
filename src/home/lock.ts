import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { codeOf, messageOf, PawlError, SetupError } from "../common/errors.js";
import { adoptOwner } from "../common/files.js";
import { nativeModuleFault } from "../common/native.js";
import { printable } from "../common/text.js";

/**
 * Keeps a second signer out of a home, and returns the release. The lock is the kernel's, taken through SQLite
 * on an empty file, so it ends with the process however that ends. pawl.pid only serves the message.
 */
export function lockHome(home: string): () => void {
  const [lockFile, pidFile] = [join(home, "pawl.lock"), join(home, "pawl.pid")];
  let lock: Database.Database | undefined;
  try {
    lock = new Database(lockFile, { timeout: 0 });
    adoptOwner(lockFile);
    lock.pragma("journal_mode = MEMORY");
    lock.exec("BEGIN EXCLUSIVE");
  } catch (error) {
    lock?.close();
    if (codeOf(error) !== "SQLITE_BUSY") {
      throw (
        nativeModuleFault(error) ??
        new SetupError(`cannot lock ${lockFile}: ${messageOf(error)}`, "The signer's user must own the home.")
      );
    }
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
