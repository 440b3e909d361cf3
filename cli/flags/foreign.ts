/**
 * The flags of ArangoDB's client tools that ours have no use for. Command lines that people already have must run, so one
 * that cannot change the result is accepted. One that would is refused with the reason, unless its value turns it off.
 * Neither kind shows in `--help`.
 */
import { type Command, Option } from "commander";
import { truth } from "./value-types.ts";

/** Without their dashes, and separated by spaces. One that ends in `=` takes a value, and the others are switches. */
type Names = string;

export interface Refused {
  readonly names: Names;
  readonly reason: string;
  /** The values that ask for nothing. By default, false for a switch and the empty text for the others. */
  readonly unless?: RegExp;
}

export interface ForeignFlags {
  readonly withoutEffect?: Names;
  readonly refused?: readonly Refused[];
}

const COMMON: Required<ForeignFlags> = {
  withoutEffect: `compress-request-threshold= compress-transfer define= descriptors-minimum= honor-nsswitch random.generator=
    server.jwt-renewal-threshold= server.max-packet-size= temp.path= use-splice-syscall
    log.color log.escape-control-chars log.escape-unicode-chars log.force-direct log.foreground-tty log.hostname= log.ids
    log.line-number log.max-entry-length= log.max-queued-entries= log.performance log.prefix= log.process
    log.request-parameters log.role log.shorten-filenames log.structured-param= log.thread log.thread-name
    log.time-format= log.use-json-format log.use-local-time log.use-microtime`,
  refused: [
    {
      names: "config= configuration=",
      reason: "there are no configuration files; every flag has a ZUTANO_* variable",
      unless: /^(none)?$/i,
    },
    {
      names: "encryption.keyfile= encryption.key-generator=",
      reason: "Zutano neither reads nor writes encrypted files",
    },
    { names: "log.file-mode= log.file-group=", reason: "make the log file beforehand, and it is appended to" },
    {
      names: "ssl.protocol=",
      reason: "TLS 1.3 is used where the server has it, and never less than 1.2",
      // TLS 1.2, which is ArangoDB's default, and any TLS.
      unless: /^[59]$/,
    },
    { names: "server.ask-jwt-secret", reason: "give the secret's file in --server.jwt-secret-keyfile" },
    { names: "dump-options dump-dependencies version-json", reason: "see --help and --version" },
  ],
};

const OFF = /^(false|no|off|0)$/i;

export function addForeignFlags(command: Command, { withoutEffect = "", refused = [] }: ForeignFlags): Command {
  for (const option of hiddenOptions(`${COMMON.withoutEffect} ${withoutEffect}`)) command.addOption(option);
  for (const { names, reason, unless } of [...COMMON.refused, ...refused]) {
    for (const option of hiddenOptions(names)) {
      command.addOption(option).on(`option:${option.name()}`, (value: string | null) => {
        const isHarmless = (unless ?? (option.required ? /^$/ : OFF)).test(value ?? "true");
        if (!isHarmless) command.error(`error: ${option.long} is not supported: ${reason}`);
      });
    }
  }
  for (const option of hiddenOptions("check-configuration")) command.addOption(option);
  // By then every flag has been read, and found good.
  return command.hook("preAction", () => {
    if (command.getOptionValue("checkConfiguration") === true) process.exit(0);
  });
}

function hiddenOptions(names: Names): Option[] {
  return (names.match(/\S+/g) ?? []).map((name) => {
    const short = name === "configuration=" ? "-c, " : "";
    if (name.endsWith("=")) return new Option(`${short}--${name.slice(0, -1)} <VALUE>`).hideHelp();
    // A switch must not swallow the operand that follows it, and leave us with the default directory.
    return new Option(`--${name} [BOOL]`).argParser((value) => truth.parse(value)).hideHelp();
  });
}
