/** What the four data tools have in common on the command line. */
import { type Command, InvalidArgumentError } from "commander";
import { messageOf } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { CONNECTION_FLAGS, CommandFailed, Connection, DATABASE_FLAG, JWT_FLAGS } from "../client/connection.ts";
import { Database } from "../client/database.ts";
import { LOG_FILE_FLAGS, openLogFiles } from "../client/log-files.ts";
import { type CommandSpec, defineCommand, type Flag, type Flags, type Values } from "../flags/flag.ts";
import { addForeignFlags, type ForeignFlags } from "../flags/foreign.ts";
import { clamped, duration, size, truth, type ValueType, wholeNumber } from "../flags/value-types.ts";
import { printable, Report } from "./report.ts";

/** Larger batches are no faster, and in UTF-8 they could pass a coordinator's default limit on a body. */
export const batchSize = clamped(size, 1, 32 * MiB);
export const threadCount = clamped(wholeNumber, 1, 64);

export function switchFlag(name: string, help: string, byDefault = false): Flag<boolean> & { default: boolean } {
  return { name, type: truth, help, default: byDefault };
}

/** `NAME=VALUE`. */
export function assignment<T>(placeholder: string, value: Pick<ValueType<T>, "parse">): ValueType<[string, T]> {
  return {
    placeholder,
    parse(text) {
      const at = text.indexOf("=");
      if (at === -1) throw new InvalidArgumentError(`Expected ${placeholder}.`);
      return [text.slice(0, at).trim(), value.parse(text.slice(at + 1).trim())];
    },
    format: (pair) => pair.join("="),
  };
}

const TOOL_FLAGS = {
  ...CONNECTION_FLAGS,
  ...JWT_FLAGS,
  ...LOG_FILE_FLAGS,
  database: DATABASE_FLAG,
  timeoutMs: {
    name: "--server.request-timeout",
    type: duration,
    help: "how long to wait for one answer",
    default: 1_200_000,
  },
  showsProgress: switchFlag("--progress", "show progress on standard error", true),
} satisfies Flags;

/** Those that only the shell has a use for. */
const WITHOUT_EFFECT = "server.authentication server.connection-timeout= log= log.level=";

export interface ToolContext {
  readonly database: Database;
  readonly report: Report;
  readonly username: string;
}

export interface ToolSpec<F extends Flags> extends Omit<CommandSpec<F>, "run" | "operands">, ForeignFlags {
  /** The flag whose value may also be given by itself, as the one operand. */
  readonly operand: keyof F & string;
  run(context: ToolContext, values: Values<F>): Promise<void>;
}

export function defineTool<F extends Flags>(spec: ToolSpec<F>): Command {
  const command = defineCommand<Flags>({
    ...spec,
    flags: { ...spec.flags, ...TOOL_FLAGS },
    async run(values, [operand]) {
      const common = values as Values<typeof TOOL_FLAGS>;
      const copyToLog = openLogFiles(common);
      const report = new Report(common.showsProgress, copyToLog);
      const database = new Database(new Connection(common, common.timeoutMs), common.database);
      const own = (operand === undefined ? values : { ...values, [spec.operand]: operand }) as Values<F>;
      try {
        await spec.run({ database, report, username: common.username }, own);
      } catch (cause) {
        copyToLog(`error: ${printable(messageOf(cause))}`);
        const isExpected = cause instanceof CommandFailed || (cause instanceof Error && "syscall" in cause);
        throw isExpected ? new CommandFailed(printable(cause.message), { cause }) : cause;
      } finally {
        report.close();
      }
    },
  });
  const { name, type } = spec.flags[spec.operand] as Flag<unknown>;
  command.argument(`[${type.placeholder}]`, `the same as ${name}`);

  return addForeignFlags(command, { ...spec, withoutEffect: `${WITHOUT_EFFECT} ${spec.withoutEffect ?? ""}` });
}
