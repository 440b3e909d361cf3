import { type DestinationStream, destination, levels, pino } from "pino";
import { LogBook, type Severity } from "../common/monitoring/log-book.ts";
import type { Logger } from "../common/runtime/runtime.ts";
import { systemClock } from "../common/runtime/system.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const SEVERITY_OF: Readonly<Record<LogLevel, Severity>> = {
  debug: "DEBUG",
  info: "INFO",
  warn: "WARNING",
  error: "ERROR",
};

/**
 * Logs to standard error: for people on a terminal, as JSON lines anywhere else. Writes are synchronous, so the last
 * line before a crash is not lost.
 */
export async function openLog(name: string, level: LogLevel): Promise<Logger> {
  const stream = process.stderr.isTTY ? await terminalStream() : destination({ dest: 2, sync: true });
  const book = new LogBook(SEVERITY_OF[level], (severity) => {
    log.level = severity === "WARNING" ? "warn" : severity.toLowerCase();
  });
  // The book reads the finished line, so that it shows nothing that the log has redacted.
  const write = (line: string): void => {
    const {
      level,
      topic = "general",
      msg,
      time: _time,
      pid: _pid,
      hostname: _host,
      name: _name,
      ...fields
    } = JSON.parse(line);
    const severity = SEVERITY_OF[levels.labels[level] as LogLevel] ?? "ERROR";
    if (!book.wants(topic, severity)) return;
    stream.write(line);
    const text = Object.keys(fields).length === 0 ? String(msg) : `${msg} ${JSON.stringify(fields)}`;
    book.add(systemClock.wallMicros(), topic, severity, text);
  };
  const log = pino(
    {
      name,
      level,
      formatters: { log: (fields) => book.shown(fields) },
      redact: ["secret", "password", "rootPassword"],
    },
    { write },
  );
  return Object.assign(log, { book });
}

async function terminalStream(): Promise<DestinationStream> {
  const { default: pretty } = await import("pino-pretty");
  const colorize = process.stderr.hasColors();
  return pretty({ destination: 2, sync: true, colorize, singleLine: true, ignore: "pid,hostname" });
}
