/** The kinds of value that flags take. `parse` throws an error whose message completes "argument 'x' is invalid." */
import { InvalidArgumentError } from "commander";
import { GiB, KiB, MiB } from "../../common/limits.ts";
import { splitAtCommas } from "../../common/plan/names.ts";

export interface ValueType<T> {
  /** Stands for the value in `--help`. */
  readonly placeholder: string;
  /** `earlier` is the value of the same flag earlier on the command line, which a list extends. */
  parse(text: string, earlier?: T): T;
  /** The inverse of `parse`. */
  format(value: T): string;
}

export function text(placeholder: string): ValueType<string> {
  return {
    placeholder,
    parse(value) {
      if (value === "") throw new InvalidArgumentError("It must not be empty.");
      return value;
    },
    format: (value) => value,
  };
}

export function anyText(placeholder: string): ValueType<string> {
  return { placeholder, parse: (value) => value, format: (value) => value };
}

export function oneOf<const T extends string>(placeholder: string, choices: readonly T[]): ValueType<T> {
  return {
    placeholder,
    parse(value) {
      const choice = choices.find((candidate) => candidate === value.toLowerCase());
      if (choice === undefined) throw new InvalidArgumentError(`Expected one of ${choices.join(", ")}.`);
      return choice;
    },
    format: (value) => value,
  };
}

export function integer(placeholder: string, least: number, most: number): ValueType<number> {
  return {
    placeholder,
    parse(value) {
      const number = /^\d+$/.test(value) ? Number(value) : Number.NaN;
      if (number >= least && number <= most) return number;
      throw new InvalidArgumentError(`Expected a whole number from ${least} to ${most}.`);
    },
    format: String,
  };
}

/** For a wish that changes only speed, such as the size of a batch: a value out of bounds means the nearest within them. */
export function clamped(type: ValueType<number>, least: number, most: number): ValueType<number> {
  return { ...type, parse: (value) => Math.min(Math.max(type.parse(value), least), most) };
}

/** A switch, which takes no value on the command line. Only its variable is parsed. */
export const toggle: ValueType<boolean> = {
  placeholder: "",
  parse: (value) => /^(true|1)$/i.test(value),
  format: String,
};

/** A switch as ArangoDB's tools write it: alone, or followed by true or false. */
export const truth: ValueType<boolean> = {
  placeholder: "BOOL",
  parse(value) {
    if (/^(true|yes|on|1)$/i.test(value)) return true;
    if (/^(false|no|off|0)$/i.test(value)) return false;
    throw new InvalidArgumentError("Expected true or false.");
  },
  format: String,
};

export const wholeNumber = integer("N", 0, Number.MAX_SAFE_INTEGER);
export const count = integer("N", 1, 1_000_000);
export const port = integer("PORT", 1, 65_535);

/** Commas separate the items, and a repeated flag adds more. */
export function listOf<T>(item: ValueType<T>): ValueType<readonly T[]> {
  return {
    placeholder: `${item.placeholder},...`,
    parse: (value, earlier = []) => [...earlier, ...splitAtCommas(value).map((part) => item.parse(part.trim()))],
    format: (values) => values.map((value) => item.format(value).replaceAll(",", "\\,")).join(","),
  };
}

/** For items that may have commas in them: each takes a flag of its own. */
export function repeated<T>(item: ValueType<T>): ValueType<readonly T[]> {
  return {
    ...listOf(item),
    placeholder: item.placeholder,
    parse: (value, earlier = []) => [...earlier, item.parse(value)],
  };
}

type Units = Readonly<Record<string, number>>;

/** A positive number with a unit. `written` lists the units that `format` uses, the smallest first. */
function quantity(placeholder: string, examples: string, written: Units, alsoRead: Units): ValueType<number> {
  const units = new Map(Object.entries({ ...written, ...alsoRead }).map(([name, size]) => [name.toLowerCase(), size]));
  return {
    placeholder,
    parse(value) {
      const [, digits, unit = ""] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(value.toLowerCase()) ?? [];
      const amount = Math.round(Number(digits) * (units.get(unit) ?? Number.NaN));
      if (Number.isSafeInteger(amount) && amount > 0) return amount;
      throw new InvalidArgumentError(`Expected a ${placeholder.toLowerCase()} above zero, such as ${examples}.`);
    },
    format(amount) {
      const [name, size] = Object.entries(written).findLast(([, size]) => amount % size === 0) ?? ["", 1];
      return `${amount / size}${name}`;
    },
  };
}

/** In bytes. As in ArangoDB, `MB` is a power of 1,000 and `MiB` of 1,024; as in Docker, so is a bare `M`. */
export const size = quantity(
  "SIZE",
  "4096, 64KiB or 2GiB",
  { B: 1, KiB, MiB, GiB },
  { "": 1, K: KiB, M: MiB, G: GiB, KB: 1e3, MB: 1e6, GB: 1e9 },
);

export function sizeWithin(least: number, most: number): ValueType<number> {
  return {
    ...size,
    parse(value) {
      const bytes = size.parse(value);
      if (bytes >= least && bytes <= most) return bytes;
      throw new InvalidArgumentError(`Expected a size from ${size.format(least)} to ${size.format(most)}.`);
    },
  };
}

/** In milliseconds. As in ArangoDB, a bare number counts seconds. */
export const duration = quantity(
  "DURATION",
  "500ms, 10s, 5m or 24h",
  { ms: 1, s: 1000, m: 60_000, h: 3_600_000 },
  { "": 1000, d: 86_400_000 },
);

/** Empty means no zone, which is what Kubernetes passes on from a node that has none. */
export const zoneName: ValueType<string> = {
  placeholder: "NAME",
  parse(name) {
    if (/^[\w.:/-]{0,63}$/.test(name)) return name;
    throw new InvalidArgumentError("Expected at most 63 letters, digits and the signs - _ . : /, such as eu-west-1a.");
  },
  format: (name) => name,
};

/** Long enough for any host name, or name of a Kubernetes node. */
export const machineName: ValueType<string> = {
  placeholder: "NAME",
  parse(name) {
    if (/^[\w.:/-]{1,253}$/.test(name)) return name;
    throw new InvalidArgumentError("Expected 1 to 253 letters, digits and the signs - _ . : /, such as db-host-1.");
  },
  format: (name) => name,
};
