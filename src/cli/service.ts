// The life of a long-running verb: signals and systemd.
import type { Log } from "../common/log.js";
import { feedWatchdog, notify, notifyReloading } from "../ops/systemd.js";

export interface Service {
  reload(): Promise<void>;
  stop(): Promise<void>;
}

/** Starts a service, and runs it until SIGTERM or SIGINT. SIGHUP reloads it. The three never overlap. */
export async function runService(start: () => Promise<Service>, log: Log): Promise<never> {
  let service: Service | undefined;
  let stopping = false;
  let turn: Promise<void>;

  process.on("SIGHUP", () => {
    turn = turn.then(async () => {
      await notifyReloading(log);
      await service?.reload();
      await notify(log, "READY=1");
    });
  });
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

  const starting = start();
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
