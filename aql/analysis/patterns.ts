/** Destructuring, which becomes a `LET` for each variable. */
import type { Expression, Variable } from "../query.ts";
import { literal, type Pattern } from "../syntax/tree.ts";
import { type Analysis, reference } from "./analysis.ts";

export function assignTo(analysis: Analysis, pattern: Pattern, value: Expression): void {
  setVariable(analysis, pattern, (variable) => analysis.emit({ kind: "let", variable, value }));
}

/** Has `emit` produce the statement that sets a variable to the whole value, and then takes that apart. */
export function setVariable(analysis: Analysis, pattern: Pattern, emit: (variable: Variable) => void): void {
  const variable = pattern.kind === "variable" ? analysis.scope.declare(pattern.name) : analysis.scope.temporary();
  emit(variable);
  const of = reference(variable);
  if (pattern.kind === "object") {
    for (const { name, target } of pattern.members) assignTo(analysis, target, { kind: "attribute", of, name });
  } else if (pattern.kind === "array") {
    for (const [position, target] of pattern.items.entries()) {
      if (target !== undefined) assignTo(analysis, target, elementOf(of, position));
    }
  }
}

/** `of[0]` alone would also find the attribute "0" of an object. */
function elementOf(of: Expression, position: number): Expression {
  return {
    kind: "ternary",
    condition: { kind: "call", name: "IS_ARRAY", args: [of] },
    ifTrue: { kind: "index", of, index: literal(position) },
    ifFalse: literal(null),
  };
}
