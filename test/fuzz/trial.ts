/**
 * One trial of the fuzzer: a query is made from a seed, and goes through the parser, analysis, the planner and the
 * compiler, and each of its expressions is evaluated. Any step may refuse it with a numbered error. Anything else is a bug.
 */
import assert from "node:assert/strict";
import { analyze } from "../../aql/analysis/analyze.ts";
import { compileExpression } from "../../aql/compile/compile.ts";
import { printExpression } from "../../aql/compile/print.ts";
import { needsDatabase, variablesOf } from "../../aql/compile/walk.ts";
import { describePlan } from "../../aql/explain/describe.ts";
import { Facts } from "../../aql/explain/facts.ts";
import { Estimator } from "../../aql/optimizer/estimator.ts";
import { planQuery } from "../../aql/plan/plan.ts";
import type { Expression, Query, Statement, Variable } from "../../aql/query.ts";
import { describeParsed } from "../../aql/syntax/describe.ts";
import { parse } from "../../aql/syntax/parse.ts";
import { ArangoError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { CollectionRecord, GraphRecord } from "../../common/plan/records.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { Random } from "../sim/world/random.ts";
import { collectionSpec } from "../unit/agency/scene.ts";
import { CASE_FILES, casesIn } from "../unit/aql/language/cases.ts";
import { COLLECTIONS, frozen, LIMITS, Recorder } from "../unit/aql/language/harness.ts";
import { Grammar, randomValue } from "./grammar.ts";
import { mutate } from "./mutate.ts";

/** How far the query got. */
export type Outcome = "refused by the parser" | "refused by analysis" | "compiled";

const CORPUS = CASE_FILES.flatMap(({ path }) => casesIn(path));

const RECORDS = COLLECTIONS.map((name, i): CollectionRecord => {
  const shards = [0, 1].map((n) => ({ id: 10 * i + n, group: n, firstHash: n * 2 ** 31 }));
  const type = name === "knows" || name === "likes" ? "edge" : "document";
  return { ...collectionSpec(name, { type }), id: 100 + i, version: 1, shards };
});

export function runTrial(seed: number): Outcome {
  const random = new Random(seed);
  const grammar = new Grammar(random);
  const origin = random.chance(0.2) ? random.pick(CORPUS) : { query: grammar.query(), parameters: grammar.parameters };
  let text = origin.query;
  while (random.chance(0.45)) text = mutate(random, text, random.pick(CORPUS).query);
  try {
    return exercise(random, text, origin.parameters);
  } catch (cause) {
    throw new Error(`seed ${seed} fails on this query:\n${text.slice(0, 2000)}`, { cause });
  }
}

function exercise(random: Random, text: string, suggested: ValueObject): Outcome {
  const tree = unlessRefused(() => parse(text, LIMITS));
  if (tree === undefined) return "refused by the parser";
  stringifyJson(describeParsed(tree).ast);

  const valueFor = (name: string): Value => (random.chance(0.97) && attribute(suggested, name)) || randomValue(random);
  const parameters = frozen(Object.fromEntries([...tree.parameters].map((name) => [name, valueFor(name)])));
  const query = unlessRefused(() =>
    analyze(
      tree,
      parameters,
      (name) => COLLECTIONS.includes(name),
      () => ({ edgeDefinitions: [], orphans: [] }),
    ),
  );
  if (query === undefined) return "refused by analysis";

  unlessRefused(() => describe(query, parameters));

  const row = frozen(query.variableNames.map(() => randomValue(random)));
  for (const expression of expressionsIn(query.statements, new Set())) {
    printExpression(expression, query.variableNames);
    const evaluate = compileExpression(expression);
    if (!needsDatabase(expression)) unlessRefused(() => assertValue(evaluate(row, new Recorder(parameters, MiB))));
  }
  return "compiled";
}

function describe(query: Query, parameters: ValueObject): void {
  const graphs = query.graphs.map((name) => ({ name, edgeDefinitions: [], orphans: [] }) as unknown as GraphRecord);
  const schema = { collections: RECORDS, companions: [], graphs };
  const plan = planQuery(query, schema, { rules: [], fullCount: true }, new Estimator(new Map(), parameters));
  const { nodes } = describePlan(plan, new Facts(RECORDS, new Map(), parameters));
  for (const node of nodes)
    assert(node.estimatedCost >= 0 && Number.isFinite(node.estimatedCost + node.estimatedNrItems));
}

function unlessRefused<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof ArangoError) return undefined;
    throw error;
  }
}

function assertValue(value: Value | undefined): void {
  assert.notEqual(value, undefined);
  if (typeof value === "number") assert(Number.isFinite(value) && !Object.is(value, -0), `${value} is no AQL number`);
  assert.notEqual(typeof value, "function");
  if (typeof value !== "object" || value === null) return;
  assert.equal(Object.getPrototypeOf(value), Array.isArray(value) ? Array.prototype : Object.prototype);
  for (const part of Array.isArray(value) ? value : Object.values(value)) assertValue(part);
}

/** Asserts on the way that no expression reads a variable before it is set. */
function* expressionsIn(statements: readonly Statement[], outer: ReadonlySet<Variable>): Generator<Expression> {
  const isSet = new Set(outer);
  for (const statement of statements) {
    if (statement.kind === "subquery") yield* expressionsIn(statement.body, isSet);
    for (const step of stepsOf(statement)) {
      if (typeof step === "number") isSet.add(step);
      else if (step !== undefined && "kind" in step) {
        for (const variable of variablesOf(step)) assert(isSet.has(variable), `variable ${variable} is not set`);
        yield step;
      } else if (step !== undefined) {
        yield* expressionsIn(step, isSet);
        for (const inner of step) if ("variable" in inner) isSet.add(inner.variable);
      }
    }
  }
}

/** What a statement evaluates and sets, in order. */
function stepsOf(s: Statement): (Expression | Variable | readonly Statement[] | undefined)[] {
  switch (s.kind) {
    case "forCollection":
      return [s.variable];
    case "forArray":
      return [s.array, s.variable];
    case "let":
      return [s.value, s.variable];
    case "subquery":
      return [s.guard, s.variable];
    case "filter":
      return [s.condition];
    case "sort":
      return s.keys.map(({ value }) => value);
    case "limit":
      return [s.offset, s.count];
    case "collect":
    case "window": {
      const groups = s.kind === "collect" ? s.groups : [];
      const outputs = [...groups, ...s.aggregates].map(({ variable }) => variable);
      return [...groups.map(({ value }) => value), ...s.aggregates.map(({ argument }) => argument), ...outputs];
    }
    case "return":
      return [s.value];
    case "insert":
      return [s.document, s.old, s.new];
    case "update":
    case "replace":
      return [s.key, s.document, s.old, s.new];
    case "remove":
      return [s.key, s.old];
    case "upsert":
      return [s.insert, s.candidate, s.match, s.old, s.beforeChange, s.change, s.new];
    case "traversal":
      return [s.start, s.vertex, s.edge, s.path, s.prune];
    case "paths":
      return [s.start, s.target, s.variable, s.edge];
  }
}
