import type { Endpoint } from "../../common/address.ts";
import type { LogLevel } from "../../shell/host.ts";
import { CONNECTION_FLAGS, DATABASE_FLAG, JWT_FLAGS } from "../client/connection.ts";
import { LOG_FILE_FLAGS } from "../client/log-files.ts";
import { peerAddress } from "../flags/addresses.ts";
import { defineCommand, type Flags, type Values } from "../flags/flag.ts";
import { addForeignFlags, type ForeignFlags } from "../flags/foreign.ts";
import { anyText, duration, oneOf, repeated, text, truth, type ValueType } from "../flags/value-types.ts";

const endpointOrNone: ValueType<Endpoint | "none"> = {
  placeholder: peerAddress.placeholder,
  parse: (value) => (value === "none" ? value : peerAddress.parse(value)),
  format: (value) => (value === "none" ? value : peerAddress.format(value)),
};

const LOG_LEVELS = {
  trace: "DEBUG",
  debug: "DEBUG",
  info: "INFO",
  warn: "WARNING",
  warning: "WARNING",
  err: "ERROR",
  error: "ERROR",
  fatal: "ERROR",
  default: "INFO",
} as const;

/** Only the general topic has messages, so the level of another changes nothing. */
const logLevel: ValueType<LogLevel> = {
  placeholder: "LEVEL",
  parse(value, earlier = "INFO") {
    const [, topic = "all", name = ""] = /^(?:(.*)=)?(.*)$/s.exec(value) ?? [];
    const level = LOG_LEVELS[oneOf("LEVEL", Object.keys(LOG_LEVELS) as (keyof typeof LOG_LEVELS)[]).parse(name)];
    return topic === "all" || topic === "general" ? level : earlier;
  },
  format: (level) => level.toLowerCase(),
};

const onByDefault = (name: string, help: string) => ({ name, type: truth, help, default: true });

/** The names are arangosh's. */
const FLAGS = {
  ...CONNECTION_FLAGS,
  endpoint: { ...CONNECTION_FLAGS.endpoint, type: endpointOrNone, help: `${CONNECTION_FLAGS.endpoint.help}; or none` },
  ...JWT_FLAGS,
  ...LOG_FILE_FLAGS,
  database: DATABASE_FLAG,
  authenticates: onByDefault("--server.authentication", "send credentials"),
  connectionTimeoutMs: {
    name: "--server.connection-timeout",
    type: duration,
    help: "how long to wait for the first answer",
    default: 30_000,
  },
  requestTimeoutMs: {
    name: "--server.request-timeout",
    type: duration,
    help: "how long to wait for any later one",
    default: 1_200_000,
  },
  files: { name: "--javascript.execute", type: repeated(text("FILE")), help: "run this script, and exit" },
  codes: { name: "--javascript.execute-string", type: repeated(anyText("CODE")), help: "run this code, and exit" },
  checked: {
    name: "--javascript.check-syntax",
    type: repeated(text("FILE")),
    help: "check this script without running it, and exit",
  },
  logLevel: {
    name: "--log.level",
    alias: "--log",
    type: logLevel,
    help: "the least level that console prints: debug, info, warning or error",
    default: "INFO",
  },
  quiet: { name: "--quiet", type: truth, help: "print no greeting" },
  colors: onByDefault("--console.colors", "use colour on a terminal"),
  pretty: onByDefault("--console.pretty-print", "print one member a line"),
  history: onByDefault("--console.history", "keep the lines typed in ~/.zutano_history"),
  completes: onByDefault("--console.auto-complete", "complete names with Tab"),
  prompt: {
    name: "--console.prompt",
    type: anyText("TEXT"),
    help: "%E is the endpoint, %d the database and %u the user",
    default: "%E@%d> ",
  },
} satisfies Flags;

export type ShellSettings = Values<typeof FLAGS>;

const CONFINEMENT = "a script can do all that its process can; confine the process instead";

const FOREIGN_FLAGS: ForeignFlags = {
  withoutEffect: `console.pager console.pager-command= default-language-check server.force-json
    javascript.allow-external-process-control javascript.allow-port-testing javascript.client-module=
    javascript.copy-directory= javascript.copy-installation javascript.current-module-directory javascript.gc-interval=
    javascript.startup-directory= javascript.startup-options-allowlist= javascript.startup-options-denylist=
    javascript.v8-max-heap= javascript.v8-options=`,
  refused: [
    {
      names: "javascript.endpoints-allowlist= javascript.environment-variables-allowlist= javascript.files-allowlist=",
      reason: CONFINEMENT,
      unless: /^(\^?\.\*\$?)?$/,
    },
    {
      names:
        "javascript.endpoints-denylist= javascript.environment-variables-denylist= javascript.files-denylist= javascript.harden",
      reason: CONFINEMENT,
    },
    { names: "javascript.execution-deadline=", reason: "run the shell under timeout(1)", unless: /^0$/ },
    { names: "javascript.module-directory=", reason: "require a module by its path" },
    { names: "javascript.unit-tests= javascript.unit-test-filter=", reason: "ArangoDB's test runner is not included" },
    { names: "console.audit-file=", reason: "record the session with script(1)" },
    { names: "default-language= icu-language=", reason: "the shell's locale is set by LANG" },
  ],
};

export const shellCommand = defineCommand({
  name: "shell",
  summary: "run JavaScript against a cluster, as arangosh does",
  description: "A JavaScript shell with arangosh's objects and modules. Without a script, it is interactive.",
  examples: ["zutano shell --server.database shop", "zutano shell --javascript.execute report.js -- 2024"],
  flags: FLAGS,
  run: async (flags, operands) => (await import("../shell/main.ts")).runShell(flags, operands),
}).argument("[arguments...]", "what the script finds in ARGUMENTS; put -- before them");
addForeignFlags(shellCommand, FOREIGN_FLAGS);
