// The life of a long-running verb: signals and systemd.
import { closeSync } from "node:fs";
import { isatty } from "node:tty";
import type { Log } from "../common/log.js";
import { feedWatchdog, notify, notifyReloading } from "../ops/systemd.js";

export interface Service<Verdict = void> {
  reload(): Promise<Verdict>;
  stop(): Promise<void>;
}

/**
 * Starts a service, and runs it until SIGTERM or SIGINT. SIGHUP reloads it, and so does the function that `start` is
 * given, which has no verdict if the start failed. Starting, reloading and stopping never overlap.
 */
export async function runService<Verdict>(
  start: (reload: () => Promise<Verdict | undefined>) => Promise<Service<Verdict>>,
  log: Log,
): Promise<never> {
  let service: Service<Verdict> | undefined;
  let stopping = false;
  let turn: Promise<unknown>;

  const reload = (): Promise<Verdict | undefined> => {
    const reloading = turn.then(async () => {
      await notifyReloading(log);
      const verdict = await service?.reload();
      await notify(log, "READY=1");
      return verdict;
    });
    turn = reloading;
    return reloading;
  };
  process.on("SIGHUP", reload);
  outliveTerminal();
  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.on(signal, () => {
      // While starting, perhaps at a prompt, nothing is in flight.
      if (!service) process.exit(0);
      if (stopping) return;
      stopping = true;
      turn = turn.then(async () => {
        log.info({ signal }, "stopping");
        await Promise.all([notify(log, "STOPPING=1"), service?.stop()]);
        log.info("stopped");
        process.exit(0);
      });
    });
  }

  const starting = start(reload);
  turn = starting.then(
    (started) => {
      service = started;
      feedWatchdog(log);
      return notify(log, "READY=1");
    },
    () => {},
  );
  await starting;
  return new Promise(() => {});
}

/** As it exits, Node.js restores the terminal's settings, and aborts if that has gone. It skips a closed descriptor. */
function outliveTerminal(): void {
  const terminals = [0, 1, 2].filter((fd) => isatty(fd));
  process.on("exit", () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });
}
