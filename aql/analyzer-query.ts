/**
 * Runs the query of an `aql` analyzer, which makes tokens of the string `@param`.
 *
 * Every copy of a shard must get the same tokens from it, in this release and the next. So it has no clock, no randomness
 * and no database, its limits count work and never time, and it runs as it is written, without the planner.
 */
import { refusal } from "../common/errors.ts";
import { compareValues, valueKey } from "../common/values/order.ts";
import type { Value, ValueObject } from "../common/values/value.ts";
import { type Accumulator, type AggregateFunction, findAggregate } from "./aggregates.ts";
import { analyze } from "./analysis/analyze.ts";
import { planningContext } from "./analysis/fold.ts";
import { toBool } from "./casts.ts";
import { compileExpression } from "./compile/compile.ts";
import { compileElements, compileWindow } from "./compile/loops.ts";
import { visit } from "./compile/walk.ts";
import { STORED_QUERY_LIMITS } from "./computed-value.ts";
import type { Context } from "./context.ts";
import { ELEMENT_BYTES, weigh } from "./functions/cost.ts";
import { findFunction } from "./functions/registry.ts";
import type { Expression, Row, Statement, StatementOf } from "./query.ts";
import { parse } from "./syntax/parse.ts";
import { windowValues } from "./window.ts";

/** The work that a row is for a statement, besides its expressions. */
const ROW_BYTES = 64;
/** Each runs within the one after it, on the stack. */
const MOST_STATEMENTS = 200;
/** They are volatile only so that the planner leaves them alone. */
const REPEATABLE_FUNCTIONS = ["ASSERT", "WARN", "FAIL", "NOOPT"];

interface Evaluation extends Context {
  /** Counts a value that is kept against the analyzer's `memoryLimit`, and returns it. */
  hold<T extends Value>(value: T): T;
}

/** `seed` is the row that the body began with. It has the variables that are set before the first loop. */
type Step = (rows: Iterable<Row>, run: Evaluation, seed: Row) => Iterable<Row>;

export type AnalyzerQuery = (param: string, memoryLimit: number, spend: Context["spend"]) => Value[];

export function compileAnalyzerQuery(text: string): AnalyzerQuery {
  const tree = parse(text, STORED_QUERY_LIMITS);
  const parameters: ValueObject = tree.parameters.has("param") ? { param: "" } : {};
  const query = analyze(tree, parameters, () => false);
  if (query.builtInParameters.length > 0) throw refusal("BAD_PARAMETER", "@param can only be used as a value");
  const resultsOf = compileBody(query.statements);
  return (param, memoryLimit, spend) => {
    const check = (bytes: number): void => {
      if (bytes <= memoryLimit) return;
      throw refusal("RESOURCE_LIMIT", `the query of an analyzer would use more than its memoryLimit of ${memoryLimit}`);
    };
    let heldBytes = 0;
    const hold = <T extends Value>(value: T): T => {
      const bytes = weigh(value);
      spend(bytes);
      heldBytes += bytes;
      check(heldBytes);
      return value;
    };
    const checkAndSpend = (bytes: number): void => {
      check(bytes);
      spend(bytes);
    };
    return resultsOf([], { ...planningContext({ parameters: { param }, warn() {}, spend: checkAndSpend }), hold });
  };
}

function compileBody(statements: readonly Statement[]): (outer: Row, run: Evaluation) => Value[] {
  if (statements.length > MOST_STATEMENTS) throw refusal("BAD_PARAMETER", `it may have ${MOST_STATEMENTS} operations`);
  const last = statements.at(-1);
  if (last?.kind !== "return") throw refusal("BAD_PARAMETER", "it must end with RETURN");
  const steps = statements.slice(0, -1).map(compileStep);
  const evaluate = compile(last.value);
  return (outer, run) => {
    const seed = outer.slice();
    const results: Value[] = [];
    for (const row of steps.reduce((rows: Iterable<Row>, step) => step(rows, run, seed), [seed]))
      results.push(run.hold(evaluate(row, run)));
    return last.distinct ? [...new Map(results.map((value) => [valueKey(value), value])).values()] : results;
  };
}

/** Refuses functions whose results could differ, and pays for the size of the expression at each evaluation. */
function compile(expression: Expression): (row: Row, run: Context) => Value {
  const bytes = checkedBytes(expression);
  const evaluate = compileExpression(expression);
  return (row, run) => {
    run.spend(bytes);
    return evaluate(row, run);
  };
}

function checkedBytes(expression: Expression): number {
  let bytes = ROW_BYTES;
  visit(expression, (part) => {
    bytes += ELEMENT_BYTES;
    const called = part.kind === "call" ? findFunction(part.name) : undefined;
    if (called === undefined || REPEATABLE_FUNCTIONS.includes(called.name)) return;
    if (called.volatile || called.needsDatabase || called.usesAnalyzer)
      throw refusal("BAD_PARAMETER", `the result of ${called.name}() depends on more than its arguments`);
  });
  return bytes;
}

function compileStep(statement: Statement): Step {
  switch (statement.kind) {
    case "let":
      return assigning(statement.variable, compile(statement.value));
    case "subquery": {
      const [resultsOf, guard] = [compileBody(statement.body), statement.guard && compile(statement.guard)];
      return assigning(statement.variable, (row, run) =>
        !guard || toBool(guard(row, run)) ? resultsOf(row, run) : [],
      );
    }
    case "filter": {
      const passes = compile(statement.condition);
      return function* (rows, run) {
        for (const row of rows) if (toBool(passes(row, run))) yield row;
      };
    }
    case "forArray":
      return loopStep(statement);
    case "limit":
      return limitStep(statement);
    case "sort":
      return sortStep(statement);
    case "collect":
      return collectStep(statement);
    case "window":
      return windowStep(statement);
    default:
      throw refusal("BAD_PARAMETER", "it must not read or change the database");
  }
}

function assigning(variable: number, evaluate: (row: Row, run: Evaluation) => Value): Step {
  return function* (rows, run) {
    for (const row of rows) {
      row[variable] = evaluate(row, run);
      yield row;
    }
  };
}

function copyWith(row: Row, bindings: readonly { variable: number }[], values: readonly Value[], run: Context): Row {
  run.spend(ROW_BYTES + row.length);
  const copy = row.slice();
  for (const [place, { variable }] of bindings.entries()) copy[variable] = values[place] as Value;
  return copy;
}

function loopStep(loop: StatementOf<"forArray">): Step {
  const bytes = checkedBytes(loop.array);
  const elementsOf = compileElements(loop.array, compileExpression);
  return function* (rows, run) {
    for (const row of rows) {
      run.spend(bytes);
      for (const element of elementsOf(row, run)) yield copyWith(row, [loop], [element], run);
    }
  };
}

function limitStep(limit: StatementOf<"limit">): Step {
  const bytes = checkedBytes(limit.offset) + checkedBytes(limit.count);
  const windowOf = compileWindow(limit);
  return function* (rows, run) {
    run.spend(bytes);
    const { start, end } = windowOf(run);
    let seen = 0;
    for (const row of rows) {
      if (++seen > start && seen <= end) yield row;
      if (seen >= end) return;
    }
  };
}

/** Evaluates several expressions, whose values are kept. */
function compileHeld(expressions: readonly Expression[]): (row: Row, run: Evaluation) => Value[] {
  const evaluators = expressions.map(compile);
  return (row, run) => run.hold(evaluators.map((evaluate) => evaluate(row, run)));
}

function sortStep({ keys }: StatementOf<"sort">): Step {
  const keysOf = compileHeld(keys.map(({ value }) => value));
  return (rows, run) => {
    const keyed = Array.from(rows, (row) => ({ row, values: keysOf(row, run) }));
    keyed.sort((a, b) => {
      for (const [place, { descending }] of keys.entries()) {
        const order = compareValues(a.values[place] as Value, b.values[place] as Value);
        if (order !== 0) return descending ? -order : order;
      }
      return 0;
    });
    return keyed.map(({ row }) => row);
  };
}

function collectStep({ groups, aggregates }: StatementOf<"collect">): Step {
  const keysOf = compileHeld(groups.map(({ value }) => value));
  const argumentsOf = compileHeld(aggregates.map(({ argument }) => argument));
  const functions = aggregates.map(({ name }) => findAggregate(name) as AggregateFunction);
  const newGroup = (keys: Value[]): [Value[], Accumulator[]] => [keys, functions.map((each) => each.start())];
  return (rows, run, seed) => {
    const found = new Map(groups.length === 0 ? [[valueKey([]), newGroup([])]] : []);
    for (const row of rows) {
      const keys = keysOf(row, run);
      const group = found.get(valueKey(keys)) ?? newGroup(keys);
      found.set(valueKey(keys), group);
      for (const [place, value] of argumentsOf(row, run).entries()) group[1][place]?.add(value);
    }
    return [...found.values()]
      .sort(([a], [b]) => compareValues(a, b))
      .map(([keys, sums]) =>
        copyWith(seed, [...groups, ...aggregates], [...keys, ...sums.map((sum) => sum.result())], run),
      );
  };
}

function windowStep({ frame, aggregates }: StatementOf<"window">): Step {
  const rangeOf = frame.kind === "range" ? compile(frame.value) : undefined;
  const argumentsOf = compileHeld(aggregates.map(({ argument }) => argument));
  const names = aggregates.map(({ name }) => name);
  return (input, run) => {
    const held = Array.from(input, (row) => ({ row, args: argumentsOf(row, run) }));
    const [ranges, args] = [held.map(({ row }) => rangeOf?.(row, run) ?? null), held.map(({ args }) => args)];
    return Array.from(windowValues(frame, names, ranges, args, run), (results, place) =>
      copyWith(held[place]?.row as Row, aggregates, results, run),
    );
  };
}
