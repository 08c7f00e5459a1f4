import { statSync } from "node:fs";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Database, Statement } from "better-sqlite3";
import { codeOf, PawlError } from "../../common/errors.js";
import { sha256 } from "../../common/text.js";
import { damagedState, StateError } from "../errors.js";
import type { BatchingStore, Row } from "../store.js";
import {
  type Access,
  abandon,
  besideDatabase,
  checkIntegrity,
  explainFault,
  openDatabase,
  settle,
  sizeCache,
} from "./file.js";
import { Writer } from "./writer.js";

/** A checkpoint costs four syncs, however much it moves. */
const CHECKPOINT_AFTER = { commits: 256, writes: 2048 };
/** How long a write waits for another process's commit. A node gives a signer 5 s, and nobody hurries a verb. */
const LOCK_WAIT_MS = { signer: 3_000, verb: 15_000 };
const LOCK_RETRY_MS = 5;
const TRAIL = "number = (SELECT number FROM state WHERE validator = ?)";

interface Write {
  readonly deadline: number;
  run(): string | undefined;
  resolve(result: string | undefined): void;
  reject(error: unknown): void;
}

interface Connection {
  readonly db: Database;
  readonly sql: Record<"read" | "insert" | "update" | "list" | "prune", Statement>;
  /** The database, its log and the log's index, as opened. */
  readonly files: Record<"database" | "log" | "index", OpenFile>;
}

type OpenFile = readonly [path: string, inode: number | undefined];

const inodeOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;
const isGone = ([path, inode]: OpenFile): boolean => inodeOf(path) !== inode;

function connect(path: string, access: Access): Connection {
  const db = openDatabase(path, access);
  try {
    const sql = {
      read: db.prepare("SELECT entry FROM state WHERE validator = ?").pluck(),
      insert: db.prepare(
        "INSERT INTO state (key, entry, validator) VALUES (?, ?, ?) ON CONFLICT (validator) DO NOTHING",
      ),
      update: db.prepare("UPDATE state SET key = ?, entry = ? WHERE validator = ? AND entry = ?"),
      list: db.prepare(`SELECT key, entry AS text FROM audit WHERE ${TRAIL} AND key >= ? ORDER BY key LIMIT ?`),
      prune: db.prepare(`DELETE FROM audit WHERE ${TRAIL} AND key < ?`),
    };
    const identify = (file: string): OpenFile => [file, inodeOf(file)];
    const [log, index] = [besideDatabase(path, "-wal"), besideDatabase(path, "-shm")];
    return { db, sql, files: { database: identify(path), log: identify(log), index: identify(index) } };
  } catch (error) {
    db.close();
    throw explainFault(error, path);
  }
}

export class SqliteStore implements BatchingStore {
  readonly fingerprint: string;
  #connection: Connection;
  #lostFile: StateError | undefined;
  #waiting: Write[] = [];
  readonly #writers = new Set<string>();
  #sinceCheckpoint = { commits: 0, writes: 0 };
  #writer: Writer | undefined;
  #closed = false;

  constructor(
    readonly location: string,
    private readonly access: Access = {},
  ) {
    this.#connection = connect(location, access);
    // A copy of the file is another state, so this names the file and not its content.
    this.fingerprint = sha256(`${hostname()} ${location} ${statSync(location).ino}`);
  }

  async read(id: string): Promise<string | undefined> {
    this.#checkStillThere("database", "log");
    return this.#explained(({ sql }) => sql.read.get(id) as string | undefined);
  }

  swap(id: string, expected: string | undefined, next: Row): Promise<string | undefined> {
    return this.#writer ? this.swapAll(id, expected, [next]) : this.#commit(id, () => this.#swap(id, expected, next));
  }

  swapAll(id: string, expected: string | undefined, entries: readonly Row[]): Promise<string | undefined> {
    const rows = entries.map(({ key, text }) => ({ key, text }));
    if (this.#writer) return this.#writer.run({ name: "swapAll", id, expected, rows });
    const swapEach = (): string | undefined => {
      let state = expected;
      for (const row of rows) {
        state = this.#swap(id, state, row);
        if (state !== row.text) break;
      }
      return state;
    };
    this.#sinceCheckpoint.writes += rows.length - 1;
    return this.#commit(id, () => this.#connection.db.transaction(swapEach).immediate());
  }

  writeInBackground(): void {
    this.#writer ??= new Writer(this.location);
  }

  async list(id: string, from: string, limit: number): Promise<Row[]> {
    return this.#explained(({ sql }) => sql.list.all(id, from, limit) as Row[]);
  }

  async prune(id: string, below: string): Promise<void> {
    if (this.#writer) await this.#writer.run({ name: "prune", id, below });
    else await this.#commit(id, () => void this.#connection.sql.prune.run(id, below));
  }

  /** Reads every page. */
  checkIntegrity(): void {
    this.#explained(({ db }) => checkIntegrity(db));
  }

  async close(): Promise<void> {
    await this.#writer?.close();
    for (this.#flush(); this.#waiting.length > 0; this.#flush()) await sleep(LOCK_RETRY_MS);
    this.#closed = true;
    const { db, files } = this.#connection;
    if (isGone(files.index) && !isGone(files.database) && !isGone(files.log)) abandon(db);
    else db.close();
  }

  #swap(id: string, expected: string | undefined, { key, text }: Row): string | undefined {
    const { insert, update, read } = this.#connection.sql;
    const { changes } = expected === undefined ? insert.run(key, text, id) : update.run(key, text, id, expected);
    return changes === 1 ? text : (read.get(id) as string | undefined);
  }

  /** Writes that arrive in one turn of the event loop share a transaction, and a sync. A lone validator need not wait. */
  #commit(id: string, run: Write["run"]): Promise<string | undefined> {
    return new Promise((resolve, reject) => {
      const deadline = performance.now() + LOCK_WAIT_MS[this.access.serving ? "signer" : "verb"];
      if (this.#waiting.push({ deadline, run, resolve, reject }) > 1) return;
      if (this.#writers.add(id).size === 1) this.#flush();
      else setImmediate(() => this.#flush());
    });
  }

  #flush(): void {
    const writes = this.#waiting;
    this.#waiting = [];
    if (writes.length === 0) return;
    this.#apply(writes);
    const since = this.#sinceCheckpoint;
    since.writes += writes.length;
    if (++since.commits < CHECKPOINT_AFTER.commits && since.writes < CHECKPOINT_AFTER.writes) return;
    this.#sinceCheckpoint = { commits: 0, writes: 0 };
    setTimeout(() => this.#checkpoint()).unref();
  }

  /** No write is answered before the commit, which syncs, has returned. */
  #apply(writes: Write[]): void {
    try {
      const { db, files } = this.#connected();
      const runAll = (): (string | undefined)[] => writes.map((write) => write.run());
      // A lone statement is its own transaction.
      const results = writes.length === 1 ? runAll() : db.transaction(runAll).immediate();
      // The log is left to the regular reads: a stat makes Linux update its times, which slows the next sync.
      this.#checkStillThere("database");
      if (isGone(files.index))
        throw new PawlError(`${files.index[0]} was removed during a write`, "Leave it in place.");
      for (const [index, write] of writes.entries()) write.resolve(results[index]);
    } catch (error) {
      const fault = explainFault(error, this.location);
      // Damage to one validator's rows must not fail the others that shared its commit.
      if (fault instanceof StateError && writes.length > 1) for (const write of writes) this.#apply([write]);
      else if (codeOf(error)?.startsWith("SQLITE_BUSY")) this.#retry(writes, fault);
      else for (const write of writes) write.reject(fault);
    }
  }

  /** Another process has the write lock, so nothing was written. */
  #retry(writes: Write[], fault: unknown): void {
    for (const write of writes) {
      if (performance.now() < write.deadline) this.#waiting.push(write);
      else write.reject(fault);
    }
    setTimeout(() => this.#flush(), LOCK_RETRY_MS);
  }

  /** SQLite would go on writing to a file that was deleted or replaced, where no later start finds it. */
  #checkStillThere(...names: ("database" | "log")[]): void {
    for (const name of names) {
      const file = this.#connection.files[name];
      if (!isGone(file)) continue;
      this.#lostFile ??= damagedState(
        `${file[0]} was removed or replaced while this signer had it open; stop the signer`,
      );
    }
    if (this.#lostFile) throw this.#lostFile;
  }

  /**
   * Processes share their locks and their view of the log through its index. If that file is removed, the next process
   * makes another, and the two write over each other. The log itself is whole, so opening it afresh mends that.
   */
  #connected(): Connection {
    const { db, files } = this.#connection;
    if (!this.#closed && (!db.open || isGone(files.index))) {
      this.#checkStillThere("database", "log");
      abandon(db);
      this.#connection = connect(this.location, this.access);
    }
    return this.#connection;
  }

  #checkpoint(): void {
    try {
      const { db } = this.#connected();
      settle(db);
      sizeCache(db, this.#writers.size);
    } catch {
      // The log keeps everything until the next checkpoint, and the next commit reports a failing disk.
    }
  }

  #explained<T>(query: (connection: Connection) => T): T {
    try {
      return query(this.#connected());
    } catch (error) {
      throw explainFault(error, this.location);
    }
  }
}
