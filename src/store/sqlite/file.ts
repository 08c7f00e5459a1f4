// Creating, checking, migrating and configuring the state database.
import { existsSync, linkSync, realpathSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import Database from "better-sqlite3";
import { codeOf, messageOf, PawlError, SetupError } from "../../common/errors.js";
import { adoptOwner, syncPath } from "../../common/files.js";
import { nativeModuleFault } from "../../common/native.js";
import { damagedState, missingState } from "../errors.js";
import { refuseLoneMount } from "./placement.js";

/** "Pawl" in ASCII. */
const APPLICATION_ID = 0x5061776c;
const SYNCHRONOUS_FULL = 2;
/** While opening, which may wait for another process to recover the log or to close it. */
const OPENING_TIMEOUT_MS = 5_000;
/** SQLite's own wait for a lock stops the whole process, so the store waits for the write lock in its own way. */
const BUSY_TIMEOUT_MS = 20;
/** Checking every page of a larger file would delay the start; "pawl doctor" does it. */
const FULL_CHECK_BYTES = 32 << 20;
/** What the log comes to between two checkpoints. */
const LOG_BYTES = 4 << 20;

/** The schema version is the number of these that have run. Add to the end; never edit a released one. */
export const MIGRATIONS: readonly string[] = [
  `CREATE TABLE state (
     number INTEGER PRIMARY KEY, validator TEXT NOT NULL UNIQUE, key TEXT NOT NULL, entry TEXT NOT NULL
   ) STRICT;
   CREATE TABLE audit (
     number INTEGER NOT NULL, key TEXT NOT NULL, entry TEXT NOT NULL, PRIMARY KEY (number, key)
   ) STRICT, WITHOUT ROWID;
   CREATE TRIGGER audit_first AFTER INSERT ON state
     BEGIN INSERT INTO audit VALUES (NEW.number, NEW.key, NEW.entry); END;
   CREATE TRIGGER audit_next AFTER UPDATE ON state
     BEGIN INSERT INTO audit VALUES (NEW.number, NEW.key, NEW.entry); END;`,
];

const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;

/** Makes an empty database, whole or not at all, unless there is one. */
export function createDatabase(path: string): void {
  if (existsSync(path)) return;
  // SQLite would replay another database's log into the new one.
  if (sizeOf(`${path}-wal`) > 0) throw damagedState(`${path} is missing, but its log ${path}-wal is still there`);
  const draft = `${path}.${process.pid}.tmp`;
  try {
    const db = new Database(draft);
    db.pragma(`application_id = ${APPLICATION_ID}`);
    migrate(db, MIGRATIONS);
    db.pragma("journal_mode = WAL");
    db.close();
    adoptOwner(draft);
    syncPath(draft);
    linkSync(draft, path);
  } catch (error) {
    throw (
      nativeModuleFault(error) ??
      new PawlError(`cannot create ${path}: ${messageOf(error)}`, "Check the folder's owner and free space.")
    );
  } finally {
    rmSync(draft, { force: true });
  }
  syncPath(dirname(path));
}

export interface Access {
  /** For a verb that only shows something. It takes no write lock and changes nothing. */
  readonly readOnly?: boolean;
  /** For the daemon, which holds the home's lock, and whose commits are waited for. */
  readonly serving?: boolean;
  /** Takes the home's lock, and gives its release. Without it, only the daemon may change the schema. */
  readonly lock?: () => () => void;
  readonly migrations?: readonly string[];
}

/** What can be told without opening the database. */
export function checkFile(path: string): void {
  if (!existsSync(path)) throw missingState(`the state database ${path} is missing`);
  refuseLoneMount(path);
  // SQLite would take an empty file for a new database, and delete the log beside it.
  if (sizeOf(path) === 0) throw damagedState(`the state database ${path} is empty`);
}

export const besideDatabase = (path: string, suffix: "-wal" | "-shm"): string => realpathSync(path) + suffix;

/** However it is opened, what a crash left unsynced in the log is durable before anything is read from it. */
export function openDatabase(path: string, access: Access = {}): Database.Database {
  const { readOnly = false, serving = false, migrations = MIGRATIONS } = access;
  checkFile(path);
  const log = besideDatabase(path, "-wal");
  let db: Database.Database | undefined;
  try {
    // The last ordinary connection to close empties the log and removes it. A read-only one leaves it as it is.
    // So a reader is read-only if there is a log, and otherwise ordinary, lest it leave an empty log behind.
    const readonly = readOnly && existsSync(log);
    db = new Database(path, { fileMustExist: true, readonly, timeout: OPENING_TIMEOUT_MS });
    inspect(db, migrations.length);
    if (readOnly) db.pragma("query_only = ON");
    else {
      configure(db);
      if (versionOf(db) < migrations.length) migrateUnderLock(db, migrations, access);
    }
    if (serving) {
      growLog(db);
      settle(db);
    } else syncLog(db, log, readOnly);
    db.pragma(`busy_timeout = ${BUSY_TIMEOUT_MS}`);
    return db;
  } catch (error) {
    db?.close();
    throw explainFault(error, path);
  }
}

/** Does the work of `settle` without the write lock, for which a running signer would have to wait. */
function syncLog(db: Database.Database, log: string, readOnly: boolean): void {
  // SQLite keeps no lock on the log, so opening it here drops none.
  if (sizeOf(log) > 0) syncPath(log);
  // After a failed sync, Linux reports the next one as done. A writer must not build on that, so it copies the log.
  if (!readOnly) db.pragma("wal_checkpoint(PASSIVE)");
}

/** Closes without emptying the log, which only a connection with a true index of the log may do. */
export function abandon(db: Database.Database): void {
  if (!db.open) return;
  const last = new Database(db.name, { readonly: true });
  try {
    versionOf(last);
  } catch {
    // The attempt to read has taken the lock that keeps `db` from being the last to close.
  }
  db.close();
  last.close();
}

/**
 * Empties the log into the database, then starts the next log with a synced write. After a crash, this makes
 * durable what was written but not yet synced, before anyone can read it.
 */
export function settle(db: Database.Database): void {
  db.pragma("wal_checkpoint(PASSIVE)");
  db.pragma(`application_id = ${APPLICATION_ID}`);
}

/**
 * Grows the log to its working size with a write that is rolled back. A commit then overwrites blocks, and its
 * sync has no new ones to allocate.
 */
function growLog(db: Database.Database): void {
  try {
    db.exec(`PRAGMA cache_size = 1; BEGIN IMMEDIATE; CREATE TABLE filler AS SELECT zeroblob(${LOG_BYTES})`);
  } catch {
    // On a disk too full for this, the log grows as it is written.
  }
  if (db.inTransaction) db.exec("ROLLBACK");
  sizeCache(db, 1);
}

/** Room for the newest pages of each validator's trail. A larger cache would only fill with history. */
export function sizeCache(db: Database.Database, validators: number): void {
  db.pragma(`cache_size = ${250 + 5 * validators}`);
}

export function checkIntegrity(db: Database.Database): void {
  if (db.pragma("quick_check(1)", { simple: true }) !== "ok") {
    throw damagedState(`the state database ${db.name} fails SQLite's integrity check`);
  }
}

export function explainFault(error: unknown, path: string): unknown {
  const code = codeOf(error) ?? "";
  if (!code.startsWith("SQLITE_")) return nativeModuleFault(error) ?? error;
  const what = `the state database ${path} cannot be used: ${messageOf(error)}`;
  if (/CORRUPT|NOTADB|CONSTRAINT|_ERROR/.test(code)) return damagedState(what);
  if (/CANTOPEN|READONLY|PERM/.test(code)) return new SetupError(what, "The signer's user must own it and its folder.");
  if (/BUSY|LOCKED/.test(code)) return new PawlError(what, "Close the other program that has it open.");
  return new PawlError(what, "Check the disk and its free space.");
}

const versionOf = (db: Database.Database): number => db.pragma("user_version", { simple: true }) as number;

function inspect(db: Database.Database, newestVersion: number): void {
  if (db.pragma("application_id", { simple: true }) !== APPLICATION_ID) {
    throw damagedState(`${db.name} is not a Pawl state database`);
  }
  if (versionOf(db) > newestVersion) {
    throw new SetupError(
      `${db.name} has schema version ${versionOf(db)}, and this Pawl knows versions up to ${newestVersion}`,
      "Run the newer Pawl that wrote it. Do not restore an older copy: that could double-sign.",
    );
  }
  const size = sizeOf(db.name);
  const pageSize = db.pragma("page_size", { simple: true }) as number;
  if (size % pageSize !== 0 && sizeOf(`${db.name}-wal`) === 0) {
    throw damagedState(`the state database ${db.name} is truncated`);
  }
  if (size <= FULL_CHECK_BYTES) checkIntegrity(db);
}

function configure(db: Database.Database): void {
  const journal = db.pragma("journal_mode = WAL", { simple: true });
  // In WAL mode better-sqlite3 defaults to NORMAL, which does not sync a commit.
  db.pragma(`synchronous = ${SYNCHRONOUS_FULL}`);
  if (journal !== "wal" || db.pragma("synchronous", { simple: true }) !== SYNCHRONOUS_FULL) {
    throw new SetupError(`SQLite will not sync every commit to ${db.name}`, "Keep the home on a local disk.");
  }
  // On macOS a plain fsync stops at the drive's cache.
  db.pragma("fullfsync = ON");
  sizeCache(db, 1);
  // Only a backstop: the store checkpoints between requests.
  db.pragma("wal_autocheckpoint = 16000");
}

/** A running signer of an earlier release would go on writing in the old way. */
function migrateUnderLock(db: Database.Database, migrations: readonly string[], { serving, lock }: Access): void {
  if (!serving && !lock) {
    throw new SetupError(`${db.name} has an earlier release's schema`, 'Run "pawl start" once, which upgrades it.');
  }
  const unlock = serving ? undefined : lock?.();
  try {
    migrate(db, migrations);
  } finally {
    unlock?.();
  }
}

function migrate(db: Database.Database, migrations: readonly string[]): void {
  db.transaction(() => {
    for (const migration of migrations.slice(versionOf(db))) db.exec(migration);
    db.pragma(`user_version = ${migrations.length}`);
  }).immediate();
}
