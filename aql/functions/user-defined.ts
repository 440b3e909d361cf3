/** Functions that users register. They are known by their namespace, and looked up only when they are called. */
import { invariant } from "../../common/errors.ts";
import { walked } from "./cost.ts";
import { define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

/** The system collection that holds them, each under its name in upper case. */
export const FUNCTIONS_COLLECTION = "_aqlfunctions";

export const NAMESPACE_SEPARATOR = "::";
/** That of the built-in functions, which need not be written. */
export const BUILT_IN_NAMESPACE = "_AQL::";

export function isUserFunction(name: string): boolean {
  return name.includes(NAMESPACE_SEPARATOR);
}

/** The planner knows nothing of its code, and so has to assume the worst. */
export function userFunction(name: string): AqlFunction {
  return define(
    name,
    [0, MANY],
    (args, context) => {
      invariant(context.database !== undefined, "user functions are called on a coordinator");
      return context.database.callUserFunction(name, walked(context, [...args]));
    },
    { volatile: true, needsDatabase: true },
  );
}
