/**
 * What all functions have in common, so that each one's body can be only about its own job.
 *
 * AQL answers most bad arguments with a warning and null. A body says so by throwing an `Objection`, usually from one
 * of the readers in arguments.ts. A number that a body returns may be any double.
 */
import { ERRORS, type ErrorName } from "../../common/error-numbers.ts";
import { refusal } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import { fromDouble } from "../casts.ts";
import type { Context } from "../context.ts";
import type { AqlFunction } from "./definition.ts";

/** Ends a call with a warning and null. It is no `Error`: a query may meet one in every row, and needs no stack. */
export class Objection {
  readonly warning: ErrorName;
  readonly complaint: string;

  constructor(warning: ErrorName, complaint: string) {
    this.warning = warning;
    this.complaint = complaint;
  }
}

export const BAD_ARGUMENT = new Objection("QUERY_FUNCTION_ARGUMENT_TYPE_MISMATCH", "invalid argument type");

/** As `maxArgs`. */
export const MANY = Number.POSITIVE_INFINITY;

/** A list of at least `Count` values. */
type AtLeast<Count extends number, Known extends Value[] = []> = Known["length"] extends Count
  ? readonly [...Known, ...Value[]]
  : AtLeast<Count, [...Known, Value]>;

export type Traits = Pick<AqlFunction, "aliases" | "volatile" | "needsDatabase" | "usesAnalyzer" | "collectionArgs">;

export function define<Min extends number>(
  name: string,
  [minArgs, maxArgs]: readonly [Min, number],
  body: (args: AtLeast<Min>, context: Context) => Value,
  traits: Traits = {},
): AqlFunction {
  const call = (context: Context, args: readonly Value[]): Value => {
    try {
      const result = body(args as AtLeast<Min>, context);
      return typeof result === "number" ? fromDouble(result) : result;
    } catch (cause) {
      // V8 has limits of its own on strings, maps and the stack, which a generous memory limit lets a query reach.
      if (cause instanceof RangeError) {
        throw refusal("RESOURCE_LIMIT", `a value is too large for function '${name}()': ${cause.message}`, { cause });
      }
      if (!(cause instanceof Objection)) throw cause;
      context.warn(ERRORS[cause.warning].errorNum, `${cause.complaint} in call to function '${name}()'`);
      return null;
    }
  };
  return { name, minArgs, maxArgs, ...traits, call };
}
