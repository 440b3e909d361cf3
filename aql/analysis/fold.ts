/**
 * Works out at once what does not depend on a row or a parameter, so that the planner sees `doc.age > 18` where the
 * text has `doc.age > 9 * 2`. It is only ever an optimisation: what would warn, fail or grow large is left for the run.
 */
import { ArangoError, refusal } from "../../common/errors.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { assignIfAbsent, type Value, type ValueObject } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { childrenOf, isVolatile, needsDatabase } from "../compile/walk.ts";
import type { Context } from "../context.ts";
import { weigh } from "../functions/cost.ts";
import type { Expression } from "../query.ts";
import { literal } from "../syntax/tree.ts";

const BYTES_PER_FOLD = 64 * KiB;
const BYTES_PER_QUERY = 8 * MiB;
/** Stands for the time that it takes to compile even the smallest expression. */
const BYTES_TO_START = KiB;

const NOT_NOW = refusal("RESOURCE_LIMIT", "an expression cannot be evaluated before the query runs");

/** A context with no clock, no randomness and no database. It has no analyzers of users either, so that no plan holds their tokens. */
export function planningContext(parts: Pick<Context, "parameters" | "warn" | "spend">): Context {
  return { ...parts, nowMs: notNow, random: notNow, uuid: notNow, analyzer: notNow };
}

function notNow(): never {
  throw NOT_NOW;
}

export class Folder {
  #spentBytes = 0;

  /** Its children must have been folded. */
  fold(expression: Expression): Expression {
    const shortened = shortCircuit(expression);
    if (shortened !== undefined) return shortened;
    const value = this.#valueOf(expression);
    return value === undefined ? expression : literal(value);
  }

  #valueOf(expression: Expression): Value | undefined {
    // A loop over a range counts instead of building it.
    if (expression.kind === "binary" && expression.operator === "..") return undefined;
    const parts = childrenOf(expression);
    if (!parts.every((part) => part.kind === "literal")) return undefined;
    if (expression.kind === "array") return parts.map(({ value }) => value);
    if (expression.kind === "object") return objectOf(parts.map(({ value }) => value));
    return isVolatile(expression) || needsDatabase(expression) ? undefined : this.#evaluate(expression);
  }

  #evaluate(expression: Expression): Value | undefined {
    const ceiling = Math.min(this.#spentBytes + BYTES_PER_FOLD, BYTES_PER_QUERY);
    if (this.#spentBytes >= ceiling) return undefined;
    const spend = (bytes: number): void => {
      this.#spentBytes = Math.min(this.#spentBytes + bytes, ceiling);
      if (this.#spentBytes === ceiling) notNow();
    };
    try {
      spend(BYTES_TO_START);
      const value = compileExpression(expression)([], planningContext({ parameters: {}, warn: notNow, spend }));
      spend(weigh(value));
      return value;
    } catch (error) {
      if (error instanceof ArangoError) return undefined;
      throw error;
    }
  }
}

function shortCircuit(expression: Expression): Expression | undefined {
  if (expression.kind === "ternary" && expression.condition.kind === "literal") {
    const { condition, ifTrue, ifFalse } = expression;
    return condition.value ? (ifTrue ?? condition) : ifFalse;
  }
  if (expression.kind !== "binary" || expression.left.kind !== "literal") return undefined;
  const { operator, left, right } = expression;
  if (operator === "&&") return left.value ? right : left;
  if (operator === "||") return left.value ? left : right;
  return undefined;
}

function objectOf(namesAndValues: readonly Value[]): ValueObject | undefined {
  const object: ValueObject = {};
  for (let index = 0; index < namesAndValues.length; index += 2) {
    const name = namesAndValues[index];
    if (typeof name !== "string") return undefined;
    assignIfAbsent(object, name, namesAndValues[index + 1] as Value);
  }
  return object;
}
