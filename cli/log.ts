import { type DestinationStream, destination, pino } from "pino";
import type { Logger } from "../common/runtime/runtime.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/**
 * Logs to standard error: for people on a terminal, as JSON lines anywhere else. Writes are synchronous, so the last
 * line before a crash is not lost.
 */
export async function openLog(name: string, level: LogLevel): Promise<Logger> {
  const stream = process.stderr.isTTY ? await terminalStream() : destination({ dest: 2, sync: true });
  const log: Logger = pino({ name, level, redact: ["secret", "password", "rootPassword"] }, stream);
  return log;
}

async function terminalStream(): Promise<DestinationStream> {
  const { default: pretty } = await import("pino-pretty");
  const colorize = process.stderr.hasColors();
  return pretty({ destination: 2, sync: true, colorize, singleLine: true, ignore: "pid,hostname" });
}
