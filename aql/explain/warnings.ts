/** The warnings that a query can be seen to give without running it, such as that of `1 / 0`. */
import { ArangoError, refusal } from "../../common/errors.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { planningContext } from "../analysis/fold.ts";
import { compileExpression } from "../compile/compile.ts";
import { childrenOf, isVolatile, needsDatabase, visit } from "../compile/walk.ts";
import { allIn, expressionsOf } from "../logical/statements.ts";
import type { Expression, Query } from "../query.ts";
import type { Warning } from "../run/run.ts";

const BUDGET_BYTES = MiB;
const BYTES_TO_START = KiB;

/** Folding leaves an operation on literals for the run if it would warn, so those are the ones to try. */
export function foreseenWarnings(query: Query): Warning[] {
  const warnings = [...query.warnings];
  let spentBytes = 0;
  const context = planningContext({
    parameters: {},
    warn: (code, message) => void warnings.push({ code, message }),
    spend(bytes) {
      spentBytes += bytes;
      if (spentBytes > BUDGET_BYTES) throw refusal("RESOURCE_LIMIT", "too much to evaluate for a description");
    },
  });
  const attempt = (part: Expression): void => {
    if (spentBytes > BUDGET_BYTES || !isOnLiterals(part)) return;
    spentBytes += BYTES_TO_START;
    try {
      compileExpression(part)([], context);
    } catch (error) {
      if (!(error instanceof ArangoError)) throw error;
    }
  };
  for (const expression of allIn(query.statements).flatMap(expressionsOf)) visit(expression, attempt);
  return warnings;
}

function isOnLiterals(expression: Expression): boolean {
  if (expression.kind !== "call" && (expression.kind !== "binary" || expression.operator === "..")) return false;
  const isConstant = childrenOf(expression).every(({ kind }) => kind === "literal");
  return isConstant && !isVolatile(expression) && !needsDatabase(expression);
}
