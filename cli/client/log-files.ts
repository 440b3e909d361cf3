/** The files to which a client command copies its messages. */
import { appendFileSync, openSync } from "node:fs";
import { InvalidArgumentError } from "commander";
import { messageOf } from "../../common/errors.ts";
import type { Flags, Values } from "../flags/flag.ts";
import { anyText, repeated, type ValueType } from "../flags/value-types.ts";
import { CommandFailed } from "./connection.ts";

const FILE_SCHEME = "file://";
/** ArangoDB's names for standard output and standard error. Messages appear there in any case. */
const TERMINAL = ["", "-", "+"];

const output: ValueType<string> = {
  ...anyText("URL"),
  parse(value) {
    // Messages have no topics, so one that comes first is dropped.
    const target = value.replace(/^[\w-]+=/, "");
    if (target.startsWith(FILE_SCHEME) || TERMINAL.includes(target)) return target;
    throw new InvalidArgumentError("Expected file://PATH, - or +.");
  },
};

export const LOG_FILE_FLAGS = {
  logFile: { name: "--log.file", type: anyText("FILE"), help: "append messages to this file too" },
  logOutputs: { name: "--log.output", type: repeated(output), help: "the same, as file://PATH" },
} satisfies Flags;

export type LogCopier = (line: string) => void;

export function openLogFiles({ logFile = "", logOutputs = [] }: Values<typeof LOG_FILE_FLAGS>): LogCopier {
  const paths = [logFile, ...logOutputs.map((url) => url.slice(FILE_SCHEME.length))];
  const descriptors = [...new Set(paths)].filter((path) => !TERMINAL.includes(path)).map(open);
  return (line) => {
    for (const descriptor of descriptors) appendFileSync(descriptor, `${new Date().toISOString()} ${line}\n`);
  };
}

function open(path: string): number {
  try {
    return openSync(path.replaceAll("$PID", String(process.pid)), "a");
  } catch (cause) {
    throw new CommandFailed(`cannot open the log file: ${messageOf(cause)}`, { cause });
  }
}
