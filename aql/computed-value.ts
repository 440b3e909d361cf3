import { ArangoError, refusal } from "../common/errors.ts";
import { KiB } from "../common/limits.ts";
import type { ComputedValue } from "../common/plan/records.ts";
import type { ValueObject } from "../common/values/value.ts";
import { analyze } from "./analysis/analyze.ts";
import { compileExpression, type Evaluator } from "./compile/compile.ts";
import { needsDatabase } from "./compile/walk.ts";
import type { Expression, Query } from "./query.ts";
import { parse } from "./syntax/parse.ts";

/** Fixed, and no flags: what one coordinator has let into the Plan, every DB server must be able to compile. */
export const STORED_QUERY_LIMITS = { textBytes: 64 * KiB, nestingLevels: 200 };

export interface CompiledValue {
  /** It needs no row, and finds the document in the parameter `doc`. */
  readonly evaluate: Evaluator;
  /** Those that every evaluation has. */
  readonly warnings: Query["warnings"];
}

/** Refuses all but a lone `RETURN` that reads nothing besides `@doc`. */
export function compileComputedValue({ name, expression }: ComputedValue): CompiledValue {
  try {
    const tree = parse(expression, STORED_QUERY_LIMITS);
    const parameters: ValueObject = tree.parameters.has("doc") ? { doc: {} } : {};
    const query = analyze(tree, parameters, () => false);
    return { evaluate: compileExpression(returnedBy(query)), warnings: query.warnings };
  } catch (cause) {
    if (!(cause instanceof ArangoError)) throw cause;
    throw refusal("BAD_PARAMETER", `invalid 'computedValues' entry for '${name}': ${cause.message}`, { cause });
  }
}

function returnedBy({ statements, builtInParameters }: Query): Expression {
  const [statement] = statements;
  if (statements.length !== 1 || statement?.kind !== "return") {
    throw refusal("BAD_PARAMETER", "the expression must be one RETURN operation, without subqueries");
  }
  if (builtInParameters.length > 0) throw refusal("BAD_PARAMETER", "@doc can only be used as a value");
  if (needsDatabase(statement.value)) throw refusal("BAD_PARAMETER", "the expression must not read the database");
  return statement.value;
}
