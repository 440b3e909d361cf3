/** Choosing among values, checking conditions, and calling functions by name. */
import { ERRORS } from "../../common/error-numbers.ts";
import { refusal } from "../../common/errors.ts";
import { compareValues } from "../../common/values/order.ts";
import { isObject, type Value } from "../../common/values/value.ts";
import { toBool } from "../casts.ts";
import type { Context } from "../context.ts";
import { asText, expectArray, expectBoolean, expectNumber, expectString } from "./arguments.ts";
import { copied, spendOnWalk } from "./cost.ts";
import { define, MANY, type Traits } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const VOLATILE: Traits = { volatile: true };

export const CONTROL_FUNCTIONS: readonly AqlFunction[] = [
  define("NOT_NULL", [1, MANY], (args) => args.find((arg) => arg !== null) ?? null),
  define("FIRST_LIST", [1, MANY], (args) => args.find(Array.isArray) ?? null),
  define("FIRST_DOCUMENT", [1, MANY], (args) => args.find(isObject) ?? null),
  define("MIN_MATCH", [2, MANY], (args) => args.slice(0, -1).filter(toBool).length >= expectNumber(args.at(-1))),
  define("IN_RANGE", [5, 5], ([value, low, high, withLow, withHigh], context) => {
    const [includesLow, includesHigh] = [expectBoolean(withLow), expectBoolean(withHigh)];
    spendOnWalk(context, value);
    return precedes(low, value, includesLow) && precedes(value, high, includesHigh);
  }),

  define(
    "ASSERT",
    [2, 2],
    ([condition, message]) => {
      const text = expectString(message);
      if (!toBool(condition)) throw refusal("QUERY_USER_ASSERT", text);
      return true;
    },
    VOLATILE,
  ),
  define(
    "WARN",
    [2, 2],
    ([condition, message], context) => {
      const text = expectString(message);
      if (!toBool(condition)) context.warn(ERRORS.QUERY_USER_WARN.errorNum, text);
      return toBool(condition);
    },
    VOLATILE,
  ),
  define(
    "FAIL",
    [0, 1],
    ([reason = null], context) => {
      throw refusal("QUERY_FAIL_CALLED", `FAIL(${asText(context, reason)}) called`);
    },
    VOLATILE,
  ),

  // These return their argument, and exist to test optimizers.
  define("NOOPT", [1, 1], ([value]) => value, VOLATILE),
  define("NOEVAL", [1, 1], ([value]) => value),
  define("PASSTHRU", [1, 1], ([value]) => value),
  define("V8", [1, 1], ([value]) => value),
];

/** CALL and APPLY. They may call anything, so the planner has to assume the worst of them. */
export function callingFunctions(find: (name: string) => AqlFunction | undefined): readonly AqlFunction[] {
  const invoke = (context: Context, name: string, args: readonly Value[]): Value => {
    const callee = find(name);
    if (callee === undefined) throw refusal("QUERY_FUNCTION_NAME_UNKNOWN", `usage of unknown function '${name}()'`);
    if (args.length < callee.minArgs || args.length > callee.maxArgs) {
      const most = callee.maxArgs === MANY ? "" : `, maximum: ${callee.maxArgs}`;
      const expected = `expected number of arguments: minimum: ${callee.minArgs}${most}`;
      const message = `invalid number of arguments for function '${callee.name}()', ${expected}`;
      throw refusal("QUERY_FUNCTION_ARGUMENT_NUMBER_MISMATCH", message);
    }
    return callee.call(context, copied(context, args));
  };
  const traits: Traits = { volatile: true, needsDatabase: true };
  return [
    define("CALL", [1, MANY], ([name, ...args], context) => invoke(context, expectString(name), args), traits),
    define(
      "APPLY",
      [1, 2],
      ([name, args], context) => invoke(context, expectString(name), expectArray(args ?? [])),
      traits,
    ),
  ];
}

function precedes(a: Value, b: Value, orEquals: boolean): boolean {
  const order = compareValues(a, b);
  return order < 0 || (orEquals && order === 0);
}
