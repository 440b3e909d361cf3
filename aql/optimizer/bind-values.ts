/**
 * Lets the optimizer look at bind values, without tying its plan to those very values.
 *
 * Invariant: the optimizer learns about a bind value only through this class, which records the *class* of each answer:
 * "is null", "about a hundred elements", "matches about ten documents". A cached plan serves other values exactly if
 * they fall in the same classes. So a plan that dropped `@city == null OR …` is never run with a null, and one chosen
 * for a rare value is not used for a common one, while a million user ids all share one plan.
 */
import { ArangoError, refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { planningContext } from "../analysis/fold.ts";
import { toBool } from "../casts.ts";
import { compileExpression } from "../compile/compile.ts";
import { endsOfRange, visit } from "../compile/walk.ts";
import { isConstant } from "../logical/expressions.ts";
import type { Expression } from "../query.ts";

/** Every use of a cached plan may repeat an evaluation, so none may take more than this. */
const EVALUATION_BYTES = 16 * KiB;
/** Amounts within about this factor of each other are in one class. */
const CLASS_RATIO = 4;

/** Past this many assumptions, estimates add no more. The plan would seldom fit again, and be slow to check. */
const MOST_ASSUMPTIONS = 16;

const LEFT_FOR_THE_RUN = refusal("RESOURCE_LIMIT", "the expression is left for the query's run");

/** The value that an expression has under some bind values. `undefined` if only the query's run can tell. */
export type Peek = (parameters: ValueObject) => Value | undefined;

type Class = string | number | boolean | undefined;

type Measure<T> = (values: readonly (Value | undefined)[]) => T;

/** Something that a plan relies on. */
export interface Assumption {
  readonly classOf: (parameters: ValueObject) => Class;
  readonly expected: Class;
}

export function holdFor(assumptions: readonly Assumption[], parameters: ValueObject): boolean {
  for (const { classOf, expected } of assumptions) if (classOf(parameters) !== expected) return false;
  return true;
}

/** The class of an amount. All up to 1 are in the lowest. */
export function magnitudeOf(amount: number | undefined): number | undefined {
  return amount === undefined ? undefined : Math.round(Math.log(Math.max(1, amount)) / Math.log(CLASS_RATIO));
}

export class BindValues {
  /** All that the answers so far rely on. */
  readonly assumptions: Assumption[] = [];
  readonly #parameters: ValueObject;
  readonly #answers = new Map<string, unknown>();
  readonly #names = new Map<Expression, string>();

  constructor(parameters: ValueObject) {
    this.#parameters = parameters;
  }

  /** Whether the expression is true or false in every row, as `@city == null` is. A plan may depend on the answer. */
  truthOf(expression: Expression): boolean | undefined {
    return this.#exactly("truth", expression, toBool);
  }

  /** `undefined` if only the run can tell. A plan may depend on the answer. */
  isNull(expression: Expression): boolean | undefined {
    return this.#exactly("null", expression, (value) => value === null);
  }

  /** For estimates only, as of a `LIMIT`: the plan will also be used for other numbers of about this size. */
  numberOf(expression: Expression): number | undefined {
    const measure = ([value]: readonly (Value | undefined)[]) => (typeof value === "number" ? value : undefined);
    return this.estimate("number", [expression], measure, magnitudeOf);
  }

  /** The length of a list or a range. Likewise for estimates only. */
  lengthOf(list: Expression): number | undefined {
    if (list.kind === "array") return list.items.length;
    const ends = endsOfRange(list);
    const measure = ([first, last]: readonly (Value | undefined)[]): number | undefined => {
      if (ends === undefined) return first === undefined ? undefined : Array.isArray(first) ? first.length : 0;
      return typeof first === "number" && typeof last === "number" ? Math.floor(Math.abs(last - first)) + 1 : undefined;
    };
    return this.estimate(ends === undefined ? "length" : "span", ends ?? [list], measure, magnitudeOf);
  }

  /** As `ask`, for an answer that can make a plan slow but never wrong. */
  estimate<T>(
    topic: string,
    expressions: readonly Expression[],
    measure: Measure<T>,
    classify: (answer: T) => Class,
  ): T {
    const before = this.assumptions.length;
    const answer = this.ask(topic, expressions, measure, classify);
    if (before >= MOST_ASSUMPTIONS) this.assumptions.length = before;
    return answer;
  }

  /**
   * Works out an answer from the values of some expressions, and records its class if any of them has a bind value.
   * `topic` must differ for each `measure`: the same topic and expressions get the same answer again.
   */
  ask<T>(topic: string, expressions: readonly Expression[], measure: Measure<T>, classify: (answer: T) => Class): T {
    const question = `${topic} ${expressions.map((expression) => this.#nameOf(expression)).join()}`;
    if (this.#answers.has(question)) return this.#answers.get(question) as T;
    const peeks = expressions.map(compilePeek);
    const answerFor = (parameters: ValueObject): T => measure(peeks.map((peek) => peek?.(parameters)));
    const answer = answerFor(this.#parameters);
    this.#answers.set(question, answer);
    if (expressions.some((expression, i) => peeks[i] !== undefined && hasParameter(expression))) {
      this.assumptions.push({ classOf: (parameters) => classify(answerFor(parameters)), expected: classify(answer) });
    }
    return answer;
  }

  #exactly(topic: string, expression: Expression, test: (value: Value) => boolean): boolean | undefined {
    const measure = ([value]: readonly (Value | undefined)[]) => (value === undefined ? undefined : test(value));
    return this.ask(topic, [expression], measure, (answer) => answer);
  }

  #nameOf(expression: Expression): string {
    if (expression.kind === "parameter") return `@${expression.name}`;
    if (expression.kind === "array") return `[${expression.items.map((item) => this.#nameOf(item))}]`;
    const name = this.#names.get(expression) ?? String(this.#names.size);
    this.#names.set(expression, name);
    return name;
  }
}

/** What would warn, fail, grow large or read the clock is left for the run. */
function compilePeek(expression: Expression): Peek | undefined {
  if (expression.kind === "literal") return () => expression.value;
  if (expression.kind === "parameter") return (parameters) => attribute(parameters, expression.name);
  if (!isConstant(expression)) return undefined;
  if (expression.kind === "array" && expression.items.every(({ kind }) => kind === "literal" || kind === "parameter")) {
    const items = expression.items.map((item) => compilePeek(item) as Peek);
    return (parameters) => items.map((peek) => peek(parameters) ?? null);
  }
  const evaluate = compileExpression(expression);
  return (parameters) => {
    let spentBytes = 0;
    const spend = (bytes: number): void => {
      spentBytes += bytes + 1;
      if (spentBytes > EVALUATION_BYTES) giveUp();
    };
    try {
      return evaluate([], planningContext({ parameters, warn: giveUp, spend }));
    } catch (error) {
      if (error instanceof ArangoError) return undefined;
      throw error;
    }
  };
}

function giveUp(): never {
  throw LEFT_FOR_THE_RUN;
}

function hasParameter(expression: Expression): boolean {
  let found = false;
  visit(expression, ({ kind }) => {
    found ||= kind === "parameter";
  });
  return found;
}
