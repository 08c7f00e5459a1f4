// Host names. Node.js runs only two look-ups at a time, cannot cancel one, and does not exit during one. So two dead
// names would hold up all others, and a restart too. Pawl looks names up in a small process that has threads to spare.
import { type ChildProcess, fork } from "node:child_process";
import type { LookupAddress } from "node:dns";
import { lookup as lookUpHere } from "node:dns/promises";
import { isIP, type LookupFunction } from "node:net";
import { fileURLToPath } from "node:url";
import { codeOf } from "../common/errors.js";

// By way of dist/, so that the path also holds where tests run this file from src/.
const SCRIPT = fileURLToPath(new URL("../../dist/net/names-main.js", import.meta.url));
/** Half of them may look names up at once. */
const THREADS = 128;
const IDLE_MS = 30_000;
/** How long a connection attempt waits for a look-up: if the name has an earlier address to go by, and if not. */
const PATIENCE_MS = { known: 100, unknown: 1_000 };

/** The addresses, or the code of the failure. */
export type Answer = LookupAddress[] | string;

const lastAnswers = new Map<string, Answer>();
const underWay = new Map<string, Promise<void>>();
const askedOfHelper = new Map<string, (answer: Answer | Promise<Answer>) => void>();
let helper: ChildProcess | undefined;
let idle: NodeJS.Timeout | undefined;

/** Soon gives the newest addresses known, or rejects. A slow look-up goes on meanwhile, for the next attempt. */
export async function addressesOf(host: string): Promise<LookupAddress[]> {
  let timer: NodeJS.Timeout | undefined;
  const patience = Array.isArray(lastAnswers.get(host)) ? PATIENCE_MS.known : PATIENCE_MS.unknown;
  await new Promise<void>((resolve) => {
    timer = setTimeout(resolve, patience);
    void refresh(host).then(resolve);
  });
  clearTimeout(timer);
  const answer = lastAnswers.get(host);
  if (Array.isArray(answer)) return answer;
  throw new Error(`the look-up of the name ${host} ${answer ? `failed (${answer})` : "has had no answer yet"}`);
}

/** Waits for a name's first look-up, however that ends. For a caller that makes one attempt, with a deadline. */
export async function awaitName(host: string): Promise<boolean> {
  if (isIP(host.replace(/^\[|\]$/g, ""))) return true;
  if (!lastAnswers.has(host)) await refresh(host);
  return Array.isArray(lastAnswers.get(host));
}

/** The `lookup` option of net.connect and of HTTP clients. */
export const lookup: LookupFunction = (host, { all }, done) => {
  addressesOf(host).then(
    (addresses) => (all ? done(null, addresses) : done(null, addresses[0]?.address ?? "", addresses[0]?.family)),
    (error: Error) => done(error, ""),
  );
};

export const askSystem = (host: string): Promise<Answer> =>
  lookUpHere(host, { all: true }).catch((error: unknown) => codeOf(error) ?? "no reason given");

/** One look-up of a name at a time. */
function refresh(host: string): Promise<void> {
  const running =
    underWay.get(host) ??
    (host === "localhost" ? askSystem(host) : askHelper(host).catch(() => askSystem(host))).then((answer) => {
      underWay.delete(host);
      // An address outlasts a name server's outage, but not its word that the name is gone.
      if (answer !== "EAI_AGAIN" || !lastAnswers.has(host)) lastAnswers.set(host, answer);
    });
  underWay.set(host, running);
  return running;
}

function askHelper(host: string): Promise<Answer> {
  return new Promise((resolve) => {
    helper ??= startHelper();
    clearTimeout(idle);
    askedOfHelper.set(host, resolve);
    helper.channel?.ref();
    helper.send(host);
  });
}

function startHelper(): ChildProcess {
  const env = { ...process.env, UV_THREADPOOL_SIZE: `${THREADS}` };
  const child = fork(SCRIPT, { env, execArgv: [], stdio: ["ignore", "ignore", "ignore", "ipc"] });
  const retire = (): void => {
    if (helper !== child) return;
    helper = undefined;
    clearTimeout(idle);
    child.kill("SIGKILL");
    // If the process cannot run, a look-up that may hold up others is better than none.
    for (const [host, resolve] of askedOfHelper) resolve(askSystem(host));
    askedOfHelper.clear();
  };
  child.on("error", retire).on("disconnect", retire).unref();
  return child.on("message", ([host, answer]: [string, Answer]) => {
    askedOfHelper.get(host)?.(answer);
    askedOfHelper.delete(host);
    if (askedOfHelper.size > 0) return;
    child.channel?.unref();
    idle = setTimeout(retire, IDLE_MS).unref();
  });
}
