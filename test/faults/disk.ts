// A disk under a home that can fail and lose power. disk.c is the half that runs inside the daemon.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempDir } from "../support/process.js";

const SECTOR = 512;
export const LASTING = 2 ** 31 - 1;

/** What becomes of the writes that were not synced: all lost, each sector by chance, or each file's up to some point. */
export const LOSSES = ["all", "sectors", "tail"] as const;

export class Disk {
  readonly env;
  readonly #shadow = tempDir();

  constructor(private readonly home: string) {
    const library = join(tempDir(), "disk.so");
    execFileSync("cc", ["-shared", "-fPIC", "-o", library, fileURLToPath(new URL("disk.c", import.meta.url)), "-ldl"]);
    this.env = { ...process.env, LD_PRELOAD: library, DISK_ROOT: fs.realpathSync(home), DISK_SHADOW: this.#shadow };
    this.settle();
  }

  /** Lets `after` calls pass, then fails `times` of them. "kill" is SIGKILL just before the call. */
  fail(call: "write" | "sync", error: "ENOSPC" | "EIO" | "kill", { after = 0, times = 1 } = {}) {
    const plan = Int32Array.of(call.charCodeAt(0), constants.errno[error] ?? 0, after, times);
    // Renamed into place, so that a daemon that is counting down the last plan cannot write over this one.
    fs.writeFileSync(join(this.#shadow, "next"), plan);
    fs.renameSync(join(this.#shadow, "next"), join(this.#shadow, "fault"));
  }

  heal() {
    this.fail("write", "EIO", { times: 0 });
  }

  get failuresLeft() {
    return new Int32Array(Uint8Array.from(fs.readFileSync(join(this.#shadow, "fault"))).buffer)[3];
  }

  /** Call when the daemon is dead. `random(n)` gives a whole number below n. */
  cutPower(loss: (typeof LOSSES)[number], random: (below: number) => number) {
    const survives = () => loss !== "all" && random(2) === 0;
    const once = fs
      .readdirSync(this.#shadow)
      .flatMap((name) => /^synced:(.*)/.exec(name)?.[1].replaceAll(":", "/") ?? []);
    for (const file of new Set([...this.#files(), ...once])) {
      const path = join(this.home, file);
      const [synced, written] = [this.#shadowOf("synced", file), path].map((one) =>
        fs.existsSync(one) ? fs.readFileSync(one) : Buffer.of(),
      );
      // A file's name is kept by a sync of its folder.
      if (!fs.existsSync(this.#shadowOf("named", file)) && !survives()) fs.rmSync(path, { force: true });
      else if (!synced.equals(written)) {
        const stored = Buffer.alloc(survives() ? written.length : synced.length);
        synced.copy(stored);
        const unsynced = [];
        for (let at = 0; at < Math.min(stored.length, written.length); at += SECTOR) {
          if (!stored.subarray(at, at + SECTOR).equals(written.subarray(at, at + SECTOR))) unsynced.push(at);
        }
        const kept = loss === "tail" ? unsynced.slice(0, random(unsynced.length + 1)) : unsynced.filter(survives);
        for (const at of kept) written.copy(stored, at, at, at + SECTOR);
        fs.writeFileSync(path, stored, { mode: 0o600 });
      }
    }
    this.settle();
  }

  #files() {
    return fs
      .readdirSync(this.home, { recursive: true })
      .filter((file) => fs.lstatSync(join(this.home, file)).isFile());
  }

  #shadowOf(kind: string, file: string) {
    return join(this.#shadow, `${kind}:${file.replaceAll("/", ":")}`);
  }

  /** All that is in the home now counts as synced. */
  settle() {
    for (const name of fs.readdirSync(this.#shadow)) fs.rmSync(join(this.#shadow, name));
    for (const file of this.#files()) {
      fs.copyFileSync(join(this.home, file), this.#shadowOf("synced", file));
      fs.writeFileSync(this.#shadowOf("named", file), "");
    }
  }
}
