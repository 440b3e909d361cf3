/**
 * Commands declare their flags as data. From one declaration come the parser, the help text, the `ZUTANO_*` variable,
 * the type of the value, and the arguments by which `zutano start` passes the flag on to a child.
 */
import { Command, Option } from "commander";
import type { Value } from "../../common/values/value.ts";
import type { StartupFlag } from "../../coordinator/http/request.ts";
import { toggle, truth, type ValueType } from "./value-types.ts";

export interface Flag<T> {
  /** With its dashes: `--log-level`. */
  readonly name: string;
  readonly alias?: string;
  readonly type: ValueType<T>;
  readonly help: string;
  readonly default?: T;
  readonly required?: true;
  /** Its value is wiped from the process list. */
  readonly secret?: true;
  /** An empty value is as good as leaving the flag out, as scripts for ArangoDB's tools expect. */
  readonly mayBeEmpty?: true;
}

export type Flags = Readonly<Record<string, Flag<unknown>>>;

type ValueOf<F> = F extends { readonly type: ValueType<infer T> }
  ? T | (F extends { readonly default: unknown } | { readonly required: true } ? never : undefined)
  : never;

export type Values<F extends Flags> = { readonly [Key in keyof F]: ValueOf<F[Key]> };

export interface CommandSpec<F extends Flags> {
  readonly name: string;
  /** One line, for the list of commands. */
  readonly summary: string;
  readonly description: string;
  readonly examples: readonly string[];
  readonly flags: F;
  /** What follows the command's name, all required: each one's name and its help. */
  readonly operands?: Readonly<Record<string, string>>;
  run(values: Values<F>, operands: readonly string[]): Promise<void>;
}

export const VARIABLE_PREFIX = "ZUTANO_";

/** `--log.max-age` is `ZUTANO_LOG_MAX_AGE`. */
export function variableOf(flag: Flag<unknown>): string {
  return VARIABLE_PREFIX + flag.name.slice(2).replace(/[.-]/g, "_").toUpperCase();
}

export function defineCommand<F extends Flags>(spec: CommandSpec<F>): Command {
  const command = new Command(spec.name).summary(spec.summary).description(spec.description);
  command.addHelpText("after", `\nExamples:\n${spec.examples.map((example) => `  ${example}`).join("\n")}`);
  const options = Object.entries(spec.flags).map(([key, flag]) => ({ key, flag, option: toOption(flag) }));
  for (const { option } of options) command.addOption(option);
  for (const [name, help] of Object.entries(spec.operands ?? {})) command.argument(`<${name}>`, help);
  return command.action(() => {
    hideSecrets(spec.flags);
    const values = options.map(({ key, flag, option }) => {
      const value: unknown = command.getOptionValue(option.attributeName());
      return [key, flag.mayBeEmpty && value === "" ? undefined : value];
    });
    return spec.run(Object.fromEntries(values) as Values<F>, command.args);
  });
}

/** The values of one group of flags, out of those of a whole command. */
export function pick<F extends Flags>(group: F, values: Values<F>): Values<F> {
  return Object.fromEntries(Object.keys(group).map((key) => [key, values[key]])) as Values<F>;
}

/** The arguments that give `flags` these values. */
export function toArguments<F extends Flags>(flags: F, values: Partial<Values<F>>): string[] {
  return Object.entries(flags).flatMap(([key, flag]) => {
    const value = values[key];
    return value === undefined || value === flag.default ? [] : [flag.name, flag.type.format(value)];
  });
}

/** All but the secret ones, for `/_admin/options`. Numbers and switches stay as they are, and the rest becomes text. */
export function describeFlags<F extends Flags>(flags: F, values: Values<F>): StartupFlag[] {
  const shown = Object.entries(flags).filter(([, { secret }]) => !secret);
  return shown.map(([key, { name, help, type, default: byDefault, required }]) => {
    const plain = (value: unknown): Value =>
      value === undefined ? null : typeof value === "number" || typeof value === "boolean" ? value : type.format(value);
    return { name, help, value: plain(values[key]), byDefault: plain(byDefault), isRequired: required === true };
  });
}

function toOption(flag: Flag<unknown>): Option {
  // Commander would take a switch's variable for true whatever it says, "false" too.
  if (flag.type === toggle) {
    const help = `${flag.help} (env: ${variableOf(flag)})`;
    return new Option(flag.name, help).default(toggle.parse(process.env[variableOf(flag)] ?? "") || undefined);
  }
  const names = flag.alias === undefined ? flag.name : `${flag.name}, ${flag.alias}`;
  const value = flag.type === truth ? `[${truth.placeholder}]` : `<${flag.type.placeholder}>`;
  const option = new Option(`${names} ${value}`, flag.help + (flag.required ? "; required" : ""))
    .env(variableOf(flag))
    .argParser((text, earlier) => (flag.mayBeEmpty && text === "" ? text : flag.type.parse(text, earlier)))
    .makeOptionMandatory(flag.required === true);
  return flag.default === undefined ? option : option.default(flag.default, flag.type.format(flag.default));
}

/** Setting the title overwrites the arguments that `ps` shows to every user of the machine. */
function hideSecrets(flags: Flags): void {
  const secrets = Object.values(flags).flatMap((flag) => (flag.secret ? [flag.name] : []));
  const given = process.argv.slice(2);
  const shown = given.filter(
    (word, i) => !secrets.some((name) => word === name || given[i - 1] === name || word.startsWith(`${name}=`)),
  );
  if (shown.length < given.length) process.title = ["zutano", ...shown].join(" ");
}
