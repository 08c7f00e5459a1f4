// sd_notify. Node.js has no Unix datagram socket, so systemd-notify carries each message.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { messageOf } from "../common/errors.js";
import type { Log } from "../common/log.js";

/** Does nothing unless systemd asked to be told. It never rejects: signing goes on whether or not systemd hears. */
export async function notify(log: Log, ...fields: string[]): Promise<void> {
  if (!process.env.NOTIFY_SOCKET) return;
  try {
    await promisify(execFile)("systemd-notify", fields, { timeout: 10_000 });
  } catch (error) {
    log.warn({ fields, reason: messageOf(error) }, "cannot notify systemd");
  }
}

/** The time tells a unit of Type=notify-reload that this reload is the one it asked for. */
export const notifyReloading = (log: Log): Promise<void> =>
  notify(log, "RELOADING=1", `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);

/** The pings come from the event loop, so they stop when it does. */
export function feedWatchdog(log: Log): void {
  const limitMs = Number(process.env.WATCHDOG_USEC) / 1000;
  if (limitMs > 0) setInterval(() => notify(log, "WATCHDOG=1"), Math.min(limitMs / 3, 60_000)).unref();
}
