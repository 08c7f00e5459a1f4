import { realpathSync, statSync } from "node:fs";
import { hostname } from "node:os";
import type { Database, Statement } from "better-sqlite3";
import { sha256 } from "../../ledger/entry.js";
import { damagedState, StateError } from "../errors.js";
import type { Row, Store } from "../store.js";
import { checkIntegrity, explainFault, openDatabase, settle, sizeCache } from "./file.js";

/** A checkpoint costs four syncs, however much it moves. */
const CHECKPOINT_AFTER = { commits: 256, writes: 2048 };
const TRAIL = "number = (SELECT number FROM state WHERE validator = ?)";

interface Write {
  run(): string | undefined;
  resolve(result: string | undefined): void;
  reject(error: unknown): void;
}

export class SqliteStore implements Store {
  readonly fingerprint: string;
  readonly #db: Database;
  readonly #sql: Record<"read" | "insert" | "update" | "list" | "prune", Statement>;
  /** The path and inode of the database and of its log, as opened. */
  readonly #files: Record<"database" | "log", [string, number]>;
  #lostFile: StateError | undefined;
  #waiting: Write[] = [];
  readonly #writers = new Set<string>();
  #sinceCheckpoint = { commits: 0, writes: 0 };

  constructor(
    readonly location: string,
    { serving = false } = {},
  ) {
    const db = openDatabase(location, { serving });
    try {
      this.#sql = {
        read: db.prepare("SELECT entry FROM state WHERE validator = ?").pluck(),
        insert: db.prepare(
          "INSERT INTO state (key, entry, validator) VALUES (?, ?, ?) ON CONFLICT (validator) DO NOTHING",
        ),
        update: db.prepare("UPDATE state SET key = ?, entry = ? WHERE validator = ? AND entry = ?"),
        list: db.prepare(`SELECT key, entry AS text FROM audit WHERE ${TRAIL} AND key >= ? ORDER BY key LIMIT ?`),
        prune: db.prepare(`DELETE FROM audit WHERE ${TRAIL} AND key < ?`),
      };
    } catch (error) {
      db.close();
      throw explainFault(error, location);
    }
    this.#db = db;
    const identify = (path: string): [string, number] => [path, statSync(path).ino];
    this.#files = { database: identify(location), log: identify(`${realpathSync(location)}-wal`) };
    // A copy of the file is another state, so this names the file and not its content.
    this.fingerprint = sha256(`${hostname()} ${location} ${statSync(location).ino}`);
  }

  async read(id: string): Promise<string | undefined> {
    for (const file of Object.values(this.#files)) this.#checkStillThere(file);
    return this.#explained(() => this.#sql.read.get(id) as string | undefined);
  }

  swap(id: string, expected: string | undefined, { key, text }: Row): Promise<string | undefined> {
    const { insert, update, read } = this.#sql;
    return this.#commit(id, () => {
      const { changes } = expected === undefined ? insert.run(key, text, id) : update.run(key, text, id, expected);
      return changes === 1 ? text : (read.get(id) as string | undefined);
    });
  }

  async list(id: string, from: string, limit: number): Promise<Row[]> {
    return this.#explained(() => this.#sql.list.all(id, from, limit) as Row[]);
  }

  async prune(id: string, below: string): Promise<void> {
    await this.#commit(id, () => void this.#sql.prune.run(id, below));
  }

  /** Reads every page. */
  checkIntegrity(): void {
    this.#explained(() => checkIntegrity(this.#db));
  }

  async close(): Promise<void> {
    this.#flush();
    this.#db.close();
  }

  /** Writes that arrive in one turn of the event loop share a transaction, and a sync. A lone validator need not wait. */
  #commit(id: string, run: Write["run"]): Promise<string | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ run, resolve, reject }) > 1) return;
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
      const runAll = (): (string | undefined)[] => writes.map((write) => write.run());
      // A lone statement is its own transaction.
      const results = writes.length === 1 ? runAll() : this.#db.transaction(runAll).immediate();
      // The log is left to the regular reads: a stat makes Linux update its times, which slows the next sync.
      this.#checkStillThere(this.#files.database);
      for (const [index, write] of writes.entries()) write.resolve(results[index]);
    } catch (error) {
      const fault = explainFault(error, this.location);
      // Damage to one validator's rows must not fail the others that shared its commit.
      if (fault instanceof StateError && writes.length > 1) for (const write of writes) this.#apply([write]);
      else for (const write of writes) write.reject(fault);
    }
  }

  /** SQLite would go on writing to a file that was deleted or replaced, where no later start finds it. */
  #checkStillThere([path, inode]: [string, number]): void {
    if (statSync(path, { throwIfNoEntry: false })?.ino !== inode) {
      this.#lostFile ??= damagedState(`${path} was removed or replaced while this signer had it open; stop the signer`);
    }
    if (this.#lostFile) throw this.#lostFile;
  }

  #checkpoint(): void {
    try {
      settle(this.#db);
      sizeCache(this.#db, this.#writers.size);
    } catch {
      // The log keeps everything until the next checkpoint, and the next commit reports a failing disk.
    }
  }

  #explained<T>(query: () => T): T {
    try {
      return query();
    } catch (error) {
      throw explainFault(error, this.location);
    }
  }
}
