// Every process of a run: starting, ending, and what /proc says about it.
import { spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const STOP_GRACE_MS = 10_000;
const running = new Set();

/** Starts a process group, with its output in the file `log`. `ended` never rejects. */
export function launch([program, ...args], { log, pipes = false, env, cwd }) {
  const file = openSync(log, "a");
  const stdio = pipes ? ["pipe", "pipe", file] : ["ignore", file, file];
  const child = spawn(program, args, { stdio, cwd, env: { ...process.env, ...env }, detached: true });
  closeSync(file);
  running.add(child);
  child.failure = (what) => new Error(`${what}\n${readFileSync(log, "utf8").slice(-1500)}`);
  child.ended = new Promise((resolve) => {
    child.on("error", ({ message }) => resolve(message));
    child.on("exit", (code, signal) => resolve(code === 0 ? undefined : `ended with ${signal ?? code}`));
  }).finally(() => running.delete(child));
  return child;
}

/** Runs a command that must succeed, and gives the last line of the log. */
export async function run(command, options) {
  const child = launch(command, options);
  const fault = await child.ended;
  if (fault) throw child.failure(`${basename(command[0])}: ${fault}`);
  return readFileSync(options.log, "utf8").trimEnd().split("\n").at(-1);
}

function signalGroup({ pid }, signal) {
  try {
    if (pid) process.kill(-pid, signal);
  } catch {
    // It has ended already.
  }
}

/** Gently and newest first, so that a profile gets written and a signer outlasts nothing that it needs. */
export async function stopAll() {
  for (const child of [...running].reverse()) {
    signalGroup(child, "SIGTERM");
    await Promise.race([child.ended, sleep(STOP_GRACE_MS, undefined, { ref: false })]);
    signalGroup(child, "SIGKILL");
    await child.ended;
  }
}

export function killAll() {
  for (const child of running) signalGroup(child, "SIGKILL");
}

/** Tries until `attempt` gives a value, for half a minute at most. */
export async function until(what, attempt) {
  let cause = "";
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(100)) {
    const value = await attempt().catch(({ message }) => {
      cause = `: ${message}`;
    });
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}${cause}`);
}

const handedOut = new Set();

/** A free HOST:PORT on loopback, never the same twice. */
export async function freeAddress() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const address = `127.0.0.1:${server.address().port}`;
  await new Promise((resolve) => server.close(resolve));
  if (handedOut.has(address)) return freeAddress();
  handedOut.add(address);
  return address;
}

function proc(path, read = readFileSync) {
  try {
    return read(`/proc/${path}`, "utf8");
  } catch {
    return "";
  }
}

/** The resident bytes of these processes and their descendants, and each thread's nanoseconds on a CPU. */
export function usage(children) {
  const all = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const status = new Map(all.map((pid) => [Number(pid), proc(`${pid}/status`)]));
  const field = (pid, name) => Number(status.get(pid)?.match(new RegExp(`^${name}:\\s*(\\d+)`, "m"))?.[1] ?? 0);
  const family = new Set(children.map(({ pid }) => pid));
  const threads = new Map();
  let bytes = 0;
  for (const pid of family) {
    for (const other of status.keys()) if (field(other, "PPid") === pid) family.add(other);
    bytes += field(pid, "VmRSS") * 1024;
    for (const thread of proc(`${pid}/task`, readdirSync)) {
      threads.set(thread, Number(proc(`${pid}/task/${thread}/schedstat`).split(" ")[0]));
    }
  }
  return { bytes, threads };
}

export const cpuNanosBetween = (before, after) =>
  [...after.threads].reduce((sum, [thread, nanos]) => sum + Math.max(0, nanos - (before.threads.get(thread) ?? 0)), 0);
