import { createWriteStream, writeSync } from "node:fs";
import { isatty } from "node:tty";
import { type DestinationStream, type Logger, pino } from "pino";
import { fileNamedIn } from "./manual.js";
import { escapeControls } from "./text.js";

export type Log = Logger;

/** If nothing reads the log, lines past this are dropped: a stuck log reader must not stop signing. */
const MAX_BUFFERED_BYTES = 8 << 20;

/** Logs to standard error: readable lines on a terminal, JSON otherwise. */
export function createLog(level: string): Log {
  const terminal = isatty(2);
  // Node.js writes to a terminal synchronously, so Ctrl-S or a stalled ssh session would stop signing.
  const out = (terminal ? createWriteStream("", { fd: 2, autoClose: false }) : process.stderr).on("error", () => {});
  const format = terminal ? readable : (line: string): string => line;
  let pending = "";
  const flush = (): void => {
    if (pending !== "" && out.writableLength < MAX_BUFFERED_BYTES) out.write(pending);
    pending = "";
  };
  process.on("exit", () => {
    try {
      if (terminal) writeSync(2, pending);
      else flush();
    } catch {
      // The terminal is gone.
    }
  });
  const destination: DestinationStream = {
    write(line) {
      if (pending === "") setImmediate(flush);
      pending += format(withManualPath(line));
    },
  };
  const formatters = { level: (label: string): object => ({ level: label }) };
  return pino({ level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters }, destination);
}

/** A line that names a page also says where that page is. Its own words stay as they are, for those who match them. */
function withManualPath(line: string): string {
  const manual = fileNamedIn(line);
  return manual ? `${line.slice(0, line.lastIndexOf("}"))},"manual":${JSON.stringify(manual)}}\n` : line;
}

const COLOURS: Record<string, number> = { debug: 90, info: 32, warn: 33, error: 31 };

function readable(line: string): string {
  const { level, time, msg, ...fields } = JSON.parse(line) as Record<string, string> & { level: string; time: string };
  const label = level.toUpperCase().padEnd(5);
  const painted = process.env.NO_COLOR ? label : `\x1b[${COLOURS[level] ?? 0}m${label}\x1b[0m`;
  const pairs = Object.entries(fields).map(([name, value]) => {
    const plain = typeof value === "string" && !/[\s"]/.test(value);
    return ` ${name}=${plain ? value : JSON.stringify(value)}`;
  });
  return `${time.slice(11, 23)} ${painted} ${escapeControls(msg + pairs.join(""))}\n`;
}
