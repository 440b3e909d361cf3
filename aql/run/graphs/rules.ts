/** Compiles the options and conditions of a graph operator to the rules that the algorithms ask about. */
import { refusal } from "../../../common/errors.ts";
import { LargeMap } from "../../../common/large-map.ts";
import { attribute, type Value } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import { compileExpression } from "../../compile/compile.ts";
import { compileEarlyTest, compileKey } from "../../compile/muted.ts";
import { variablesOf } from "../../compile/walk.ts";
import type { Path } from "../../graph/path.ts";
import type { PathFilter, Step } from "../../graph/path-filter.ts";
import type { Weights } from "../../graph/shortest.ts";
import { chunksOf, READ_VERTICES, type Reading, VertexRead } from "../../graph/task.ts";
import type { Walk } from "../../graph/walk.ts";
import type { Check, GraphOperation, PathSearch, Traversal } from "../../plan/graphs/operators.ts";
import type { Expression, Row } from "../../query.ts";
import { holdEntry } from "../hashing.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";
import { fetchVertices, type Outset, show } from "./rows.ts";

export function weightsOf({ weightAttribute, defaultWeight }: GraphOperation): Weights {
  if (weightAttribute === undefined) return { areEqual: true, weightOf: () => defaultWeight };
  return {
    areEqual: false,
    weightOf(edge) {
      const weight = attribute(edge, weightAttribute);
      if (typeof weight !== "number" && typeof weight !== "bigint") return defaultWeight;
      if (weight < 0) throw refusal("GRAPH_NEGATIVE_EDGE_WEIGHT", "negative edge weight found");
      return Number(weight);
    },
  };
}

type Test = (path: Path, outset: Outset) => boolean;

export function compileWalk(traversal: Traversal): (outset: Outset, isWanted: Walk["isWanted"]) => Walk {
  const { minDepth, maxDepth, uniqueVertices, uniqueEdges, prune, prunesByVertex, vertexChecks } = traversal;
  const { weightOf } = weightsOf(traversal);
  const edgePasses = compileChecks(traversal.edgeChecks, traversal);
  const vertexPasses = compileChecks(vertexChecks, traversal);
  const prunes = prune && compileTest(prune, traversal);
  const allowed = new Set(traversal.vertexCollections);
  const isAllowed = ({ id }: Path): boolean => allowed.size === 0 || allowed.has(id.slice(0, id.indexOf("/")));
  const admitsAll = allowed.size === 0 && traversal.edgeChecks.length === 0;
  // Nothing goes on from the greatest depth, so there is nothing to prune there.
  const needsVertex = ({ depth }: Path): boolean =>
    (prunesByVertex && depth < maxDepth) || vertexChecks.some((check) => (check.depth ?? depth) === depth);

  function* examine(paths: Path[], outset: Outset): Reading<Path[]> {
    if (prunes === undefined && vertexChecks.length === 0) return paths;
    const fetched = yield* fetchVertices(paths.filter(needsVertex), outset.run);
    const admitted: Path[] = [];
    for (const path of paths) {
      yield;
      path.vertex ??= fetched.get(path.id);
      if (!vertexPasses(path, outset)) continue;
      path.isPruned = path.depth < maxDepth && prunes?.(path, outset) === true;
      admitted.push(path);
    }
    return admitted;
  }

  return (outset, isWanted) => ({
    uniqueVertices,
    uniqueEdges,
    weightOf,
    admits: admitsAll ? undefined : (path) => isAllowed(path) && edgePasses(path, outset),
    examine: (paths) => examine(paths, outset),
    isResult: ({ depth }) => depth >= minDepth,
    canGrow: ({ depth, isPruned }) => depth < maxDepth && !isPruned,
    isWanted,
  });
}

/**
 * Gives the filter for one input row's search, unless there is nothing to check. A vertex that does not exist is `null`
 * to it, without a warning: most that it looks at are on no path.
 */
export function compilePathFilter(
  search: PathSearch,
): ((row: Row, run: Run, memory: Memory) => PathFilter) | undefined {
  const { edgeChecks, vertexChecks } = search;
  if (edgeChecks.length + vertexChecks.length === 0) return undefined;
  const compile = (checks: readonly Check[], variable: number) => {
    const tests = checks.map(({ condition, depth }) => ({ depth, evaluate: compileEarlyTest(condition) }));
    return (value: Value, at: number | undefined, row: Row, run: Run): boolean => {
      row[variable] = value;
      return tests.every(({ depth = at, evaluate }) => depth !== at || toBool(evaluate(row, run)));
    };
  };
  const [edgePasses, vertexPasses] = [compile(edgeChecks, search.edge), compile(vertexChecks, search.vertex)];
  const needsVertex = (at: number | undefined): boolean => vertexChecks.some(({ depth = at }) => depth === at);

  function* check(
    steps: readonly Step[],
    row: Row,
    run: Run,
    vertices: LargeMap<Value>,
    memory: Memory,
  ): Reading<boolean[]> {
    const passes: boolean[] = [];
    for (const { edge, depth } of steps) yield void passes.push(edge === null || edgePasses(edge, depth, row, run));
    const missing = steps.filter(({ id, depth }, i) => passes[i] && needsVertex(depth) && !vertices.has(id));
    for (const ids of chunksOf([...new Set(missing.map(({ id }) => id))], READ_VERTICES)) {
      const read = new VertexRead(ids);
      yield read;
      for (const id of ids) {
        const vertex = read.documents.get(id) ?? null;
        holdEntry(memory, id);
        memory.holdValue(vertex);
        vertices.set(id, vertex);
      }
    }
    for (const [i, { id, depth }] of steps.entries()) {
      passes[i] &&= vertexPasses(vertices.get(id) ?? null, depth, row, run);
      if (!passes[i]) run.statistics.filtered++;
      yield;
    }
    return passes;
  }

  return (row, run, memory) => {
    const vertices = new LargeMap<Value>();
    return (steps) => check(steps, row, run, vertices, memory);
  };
}

/** Sums of weights are rounded, so a later path can be lighter than an earlier one by about this share. */
const ROUNDING = 1e-9;

export interface SearchBounds {
  readonly maxDepth: number;
  /** For a search whose paths get ever longer or heavier: whether this one and all after it are refused. */
  isPast(path: Path): boolean;
}

/** A limit that is no number bounds nothing here, and is left to the filter. */
export function compileBounds(search: PathSearch): (row: Row, run: Run) => SearchBounds {
  const bounds = search.bounds.map((bound) => ({ ...bound, evaluate: compileKey(bound.limit) }));
  const { areEqual } = weightsOf(search);
  const growsLonger = search.search === "ALL_SHORTEST_PATHS" || (areEqual && search.defaultWeight > 0);
  return (row, run) => {
    const limits = bounds.flatMap(({ on, isStrict, evaluate }) => {
      const limit = evaluate(row, run);
      return typeof limit === "number" ? [{ on, isStrict, limit }] : [];
    });
    const depths = limits.flatMap(({ on, isStrict, limit }) =>
      on === "edges" ? (isStrict ? Math.ceil(limit) - 1 : Math.floor(limit)) : [],
    );
    const maxDepth = Math.min(...depths);
    const isTooHeavy = (weight: number): boolean =>
      limits.some(({ on, isStrict, limit }) => {
        if (on !== "weight") return false;
        return areEqual ? weight > limit || (isStrict && weight === limit) : weight * (1 - ROUNDING) > limit;
      });
    return { maxDepth, isPast: ({ depth, weight }) => (growsLonger && depth > maxDepth) || isTooHeavy(weight) };
  };
}

function compileChecks(checks: readonly Check[], traversal: Traversal): Test {
  // Under global uniqueness the checks decide which path gets to a vertex, so they are no mere shortcut.
  const compile = traversal.uniqueVertices === "global" ? compileExpression : compileEarlyTest;
  const tests = checks.map(({ condition, depth }) => ({ depth, passes: compileTest(condition, traversal, compile) }));
  return (path, outset) =>
    tests.every(({ depth = path.depth, passes }) => {
      if (depth !== path.depth || passes(path, outset)) return true;
      outset.run.statistics.filtered++;
      return false;
    });
}

/** It is evaluated in the input row itself, whose places for the traversal's variables are free. */
function compileTest(condition: Expression, traversal: Traversal, compile = compileExpression): Test {
  const evaluate = compile(condition);
  const step = variablesOf(condition).has(traversal.path ?? -1) ? traversal : { ...traversal, path: undefined };
  const vertexOf = ({ vertex }: Path): Value => vertex ?? null;
  return (path, { run, inputs }) => toBool(evaluate(show(path, step, inputs[path.origin] as Row, vertexOf), run));
}
