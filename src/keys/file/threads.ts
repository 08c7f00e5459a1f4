// A few threads that sign for all the slow keys. A key goes with each job, so any thread can take any job.
import { Worker } from "node:worker_threads";
import { inTurn } from "../../common/turns.js";
import { loadAlgorithm } from "../algorithm.js";
import type { AlgorithmName, Key } from "../key.js";
import type { PrivateKey } from "../private-key.js";

export interface Job {
  readonly algorithm: AlgorithmName;
  readonly secret: Uint8Array<ArrayBuffer>;
  readonly message: Uint8Array<ArrayBuffer>;
  readonly isDigest: boolean;
}

interface Waiting extends Job {
  resolve(signature: Uint8Array): void;
  reject(error: Error): void;
}

/** One thread per key up to here, so that a short job need not wait for a long one. Each costs 10 to 20 MB. */
const MAX_THREADS = 8;
const DEADLINE_MS = 10_000;
// By way of dist/, so that the path also holds where tests run this file from src/.
const SCRIPT = new URL("../../../dist/keys/file/thread-main.js", import.meta.url);

const queue: Waiting[] = [];
const threads: Thread[] = [];
/** The algorithms in use, which each thread has loaded or is loading. */
const algorithms = new Set<AlgorithmName>();

/** Runs one job at a time. A worker that fails is dropped, and the next job starts another. */
class Thread {
  job: Waiting | undefined;
  private worker: Worker | undefined;
  private deadline: NodeJS.Timeout | undefined;

  run(job: Waiting): void {
    this.job = job;
    // The timer also keeps the process alive while there is work.
    this.deadline = setTimeout(() => this.finish(undefined), DEADLINE_MS);
    const { algorithm, secret, message, isDigest } = job;
    this.worker ??= this.start();
    // Handed over rather than cloned, so that the thread can wipe the only copy.
    this.worker.postMessage({ algorithm, secret, message, isDigest }, [secret.buffer, message.buffer]);
  }

  private start(): Worker {
    const worker = new Worker(SCRIPT, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } });
    const finish = (signature?: Uint8Array): void => {
      if (this.worker === worker) this.finish(signature);
    };
    worker.on("message", finish).on("error", () => finish());
    worker.unref();
    return worker;
  }

  private finish(signature: Uint8Array | undefined): void {
    clearTimeout(this.deadline);
    if (signature) this.job?.resolve(signature);
    else {
      this.job?.reject(new Error(`the thread that signs with ${this.job.algorithm} failed`));
      void this.worker?.terminate();
      this.worker = undefined;
    }
    this.job = undefined;
    const next = queue.shift();
    if (next) this.run(next);
  }
}

const submit = (
  algorithm: AlgorithmName,
  secret: Uint8Array,
  message: Uint8Array,
  isDigest = false,
): Promise<Uint8Array> =>
  new Promise((resolve, reject) => {
    // Copied now, since the key may be closed and wiped while the job waits.
    const job = {
      algorithm,
      secret: new Uint8Array(secret),
      message: new Uint8Array(message),
      isDigest,
      resolve,
      reject,
    };
    const idle = threads.find((thread) => !thread.job);
    if (idle) idle.run(job);
    else queue.push(job);
  });

/** A thread's first signature loads the code and builds its tables, which no vote should wait for. */
const prepare = inTurn(async (algorithm: AlgorithmName): Promise<void> => {
  if (threads.length < MAX_THREADS) threads.push(new Thread());
  else if (algorithms.has(algorithm)) return;
  algorithms.add(algorithm);
  for (const name of algorithms) {
    const secret = (await loadAlgorithm(name)).generate();
    await Promise.all(threads.map(() => submit(name, secret, new Uint8Array())));
  }
});

export async function threadSigner({ algorithm, secret }: PrivateKey): Promise<Pick<Key, "sign" | "signDigest">> {
  await prepare(algorithm);
  const { overDigest } = await loadAlgorithm(algorithm);
  return {
    sign: (message) => submit(algorithm, secret, message),
    signDigest: overDigest && (async (digest) => submit(algorithm, secret, checkedDigest(digest), true)),
  };
}

/** For the rare long message of a key that is otherwise quick. No thread runs until the first one comes. */
export function signOnThread({ algorithm, secret }: PrivateKey, message: Uint8Array): Promise<Uint8Array> {
  if (threads.length === 0) threads.push(new Thread());
  return submit(algorithm, secret, message);
}

export function checkedDigest(digest: Uint8Array): Uint8Array {
  if (digest.length !== 32) throw new Error(`a digest has 32 bytes, not ${digest.length}`);
  return digest;
}
