/** Compiles the options and conditions of a graph operator to the rules that the algorithms ask about. */
import { refusal } from "../../../common/errors.ts";
import { attribute, type Value } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import { compileExpression } from "../../compile/compile.ts";
import { variablesOf } from "../../compile/walk.ts";
import type { Path } from "../../graph/path.ts";
import type { Weights } from "../../graph/shortest.ts";
import type { Reading } from "../../graph/task.ts";
import type { Walk } from "../../graph/walk.ts";
import type { Check, GraphOperation, Traversal } from "../../plan/graphs/operators.ts";
import type { Expression, Row } from "../../query.ts";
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
    admits: (path) => isAllowed(path) && edgePasses(path, outset),
    examine: (paths) => examine(paths, outset),
    isResult: ({ depth }) => depth >= minDepth,
    canGrow: ({ depth, isPruned }) => depth < maxDepth && !isPruned,
    isWanted,
  });
}

function compileChecks(checks: readonly Check[], traversal: Traversal): Test {
  const tests = checks.map(({ condition, depth }) => ({ depth, passes: compileTest(condition, traversal) }));
  return (path, outset) =>
    tests.every(({ depth = path.depth, passes }) => {
      if (depth !== path.depth || passes(path, outset)) return true;
      outset.run.statistics.filtered++;
      return false;
    });
}

/** It is evaluated in the input row itself, whose places for the traversal's variables are free. */
function compileTest(condition: Expression, traversal: Traversal): Test {
  const evaluate = compileExpression(condition);
  const step = variablesOf(condition).has(traversal.path ?? -1) ? traversal : { ...traversal, path: undefined };
  const vertexOf = ({ vertex }: Path): Value => vertex ?? null;
  return (path, { run, inputs }) => toBool(evaluate(show(path, step, inputs[path.origin] as Row, vertexOf), run));
}
