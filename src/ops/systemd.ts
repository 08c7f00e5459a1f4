// sd_notify. Node.js has no Unix datagram socket, so systemd-notify carries each message.
import { execFile } from "node:child_process";
import type { Log } from "../log.js";

/** Does nothing unless systemd asked to be told. */
export function notify(message: string, log: Log): Promise<void> {
  if (!process.env.NOTIFY_SOCKET) return Promise.resolve();
  return new Promise((resolve) => {
    execFile("systemd-notify", [message], { timeout: 10_000 }, (error) => {
      if (error) log.warn({ message, reason: error.message }, "cannot notify systemd");
      resolve();
    });
  });
}

/** The pings come from the event loop, so they stop when it does. */
export function feedWatchdog(log: Log): void {
  const limitMs = Number(process.env.WATCHDOG_USEC) / 1000;
  if (limitMs > 0) setInterval(() => notify("WATCHDOG=1", log), limitMs / 3).unref();
}
