/** Traversals and path searches. */
import { refusal } from "../../common/errors.ts";
import type { Direction, Expression, GraphSource } from "../query.ts";
import type { GraphTerm, OperationOf, Term } from "../syntax/tree.ts";
import type { Analysis } from "./analysis.ts";
import { lower } from "./expressions.ts";
import { optionsOf } from "./options.ts";
import { assignTo } from "./patterns.ts";

export function lowerTraversal(analysis: Analysis, operation: OperationOf<"traversal">): void {
  const depths = depthsOf(analysis, operation.depth);
  const start = lower(analysis, operation.start);
  const graph = graphOf(analysis, operation.graph, operation.direction);
  const options = optionsOf(analysis, "TRAVERSAL", operation.options);

  analysis.scope.startLoop();
  const [first, ...others] = operation.variables;
  const vertex = analysis.scope.declare(first);
  const [edge, path] = others.map((name) => analysis.scope.declare(name));
  const prune = operation.prune && lower(analysis, operation.prune.condition, { withoutSubqueries: "PRUNE" });
  analysis.emit({ kind: "traversal", vertex, edge, path, ...depths, start, graph, prune, options });

  const name = operation.prune?.name;
  if (prune && name !== undefined) assignTo(analysis, { kind: "variable", name }, prune);
}

export function lowerPaths(analysis: Analysis, operation: OperationOf<"paths">): void {
  const { search } = operation;
  const depths = search === "K_PATHS" ? depthsOf(analysis, operation.depth) : {};
  const start = lower(analysis, operation.start);
  const target = lower(analysis, operation.target);
  const graph = graphOf(analysis, operation.graph, operation.direction);
  const options = optionsOf(analysis, search, operation.options);

  analysis.scope.startLoop();
  const [first, ...others] = operation.variables;
  const variable = analysis.scope.declare(first);
  const [edge] = others.map((name) => analysis.scope.declare(name));
  analysis.emit({ kind: "paths", search, variable, edge, ...depths, start, target, graph, options });
}

function depthsOf(analysis: Analysis, term: Term | undefined): { minDepth: number; maxDepth: number } {
  if (term === undefined) return { minDepth: 1, maxDepth: 1 };
  const depth = lower(analysis, term);
  const isRange = depth.kind === "binary" && depth.operator === "..";
  const minDepth = depthOf(analysis, isRange ? depth.left : depth);
  const maxDepth = isRange ? depthOf(analysis, depth.right) : minDepth;
  if (minDepth > maxDepth) throw refusal("QUERY_PARSE", `invalid traversal depth: ${minDepth} is above ${maxDepth}`);
  return { minDepth, maxDepth };
}

function depthOf(analysis: Analysis, expression: Expression): number {
  const value = analysis.constants.valueOf(expression);
  const depth = typeof value === "bigint" ? Number(value) : value;
  if (typeof depth === "number" && Number.isInteger(depth) && depth >= 0) {
    return Math.min(depth, Number.MAX_SAFE_INTEGER);
  }
  const message = "invalid traversal depth: expecting a whole number of 0 or more that is known at query compile time";
  throw refusal("QUERY_PARSE", message);
}

function graphOf(analysis: Analysis, graph: GraphTerm, usual: Direction): GraphSource {
  analysis.collections.readAny("traversal");
  if (graph.kind === "named") {
    const name = analysis.nameOf(graph.name);
    analysis.collections.mentionGraph(name);
    return { kind: "named", name, direction: usual };
  }

  const directions = new Map<string, Direction>();
  for (const { name: source, direction = usual } of graph.edges) {
    const name = analysis.collections.read(analysis.nameOf(source));
    if ((directions.get(name) ?? direction) !== direction) {
      throw refusal("ARANGO_COLLECTION_TYPE_INVALID", `conflicting directions specified for collection '${name}'`);
    }
    directions.set(name, direction);
  }
  return { kind: "collections", edges: [...directions].map(([name, direction]) => ({ name, direction })) };
}
