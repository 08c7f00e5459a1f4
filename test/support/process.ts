import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";

/** A folder that is removed when the current test ends. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), "pawl-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

const handedOut = new Set();

/** Picks below the kernel's ephemeral range, so no outgoing connection takes the port during a restart. */
export async function freePort() {
  for (;;) {
    const port = randomInt(11_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const server = createServer().listen(port, "127.0.0.1");
    const free = await once(server, "listening").catch(() => undefined);
    await new Promise((resolve) => server.close(resolve));
    if (free) return port;
  }
}

/** Polls until `check` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until(what: string, check, timeoutMs = 60_000) {
  const deadline = Date.now() + timeoutMs;
  let cause: unknown;
  while (Date.now() < deadline) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    await setTimeout(20);
  }
  throw new Error(`Timed out waiting for ${what}`, { cause });
}

/** Starts a process in a group of its own, which is killed when the current test ends. */
export function launch(command: string, args: string[], options = {}) {
  const child = spawn(command, args, { detached: true, ...options });
  const running = {
    child,
    stdout: "",
    stderr: "",
    /** The exit code, or the name of the signal that ended it. */
    exited: once(child, "close").then(([code, signal]) => code ?? signal),
    ended: false,
    /** Signals the whole group and waits for the exit. */
    stop(signal = "SIGTERM") {
      try {
        if (!running.ended) process.kill(-child.pid, signal);
      } catch (error) {
        if (error.code !== "ESRCH") throw error;
      }
      return running.exited;
    },
  };
  child.on("close", () => {
    running.ended = true;
  });
  for (const stream of ["stdout", "stderr"]) {
    child[stream]?.setEncoding("utf8").on("data", (text) => {
      running[stream] += text;
    });
  }
  onTestFinished(async ({ task }) => {
    await running.stop("SIGKILL");
    if (task.result?.state !== "fail") return;
    const tail = (running.stdout + running.stderr).slice(-3000);
    process.stderr.write(`--- ${command} ${args.join(" ")}\n${tail}\n`);
  });
  return running;
}

/** Runs a command to its end. */
export async function run(command: string, args: string[], { input = "", ...options } = {}) {
  const running = launch(command, args, options);
  running.child.stdin.on("error", () => {}).end(input);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}
