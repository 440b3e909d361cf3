/** Turns a traversal or a path search into its operator, wherever that is to run. */
import { refusal } from "../../../common/errors.ts";
import { needsDatabase, variablesOf } from "../../compile/walk.ts";
import { isSteeredByFilters } from "../../logical/statements.ts";
import type { Loop } from "../../optimizer/loop.ts";
import type { GraphStatement, StatementOf } from "../../query.ts";
import type { Window } from "../operators.ts";
import type { Planning } from "../planning.ts";
import { boundsOn, checksOn, type Part } from "./checks.ts";
import type { Check, GraphOperation, PathSearch, Traversal } from "./operators.ts";
import { traversalOptionsOf, weighingOf } from "./options.ts";
import { reversed, sourcesFor, waysOf } from "./sources.ts";

/** `loop` is that of the statement's first variable. */
export function planGraph(planning: Planning, statement: GraphStatement, loop: Loop, wanted?: Window): GraphOperation {
  const common = {
    graph: statement.graph.kind === "named" ? statement.graph.name : undefined,
    start: statement.start,
    edge: statement.edge ?? planning.newVariable(),
    near: planning.newVariable(),
    wanted,
    shownVertices: "all",
  } as const;
  return statement.kind === "traversal"
    ? planTraversal(planning, statement, common, loop)
    : planSearch(planning, statement, common, loop);
}

type Common = Pick<GraphOperation, "graph" | "start" | "edge" | "near" | "wanted" | "shownVertices">;

function planTraversal(planning: Planning, statement: StatementOf<"traversal">, common: Common, loop: Loop): Traversal {
  const { vertex, path, minDepth, maxDepth, prune, options } = statement;
  if (prune !== undefined && needsDatabase(prune))
    throw refusal("QUERY_PARSE", "PRUNE cannot call functions that use the database, such as DOCUMENT()");
  const traversal = { ...common, ...traversalOptionsOf(options), vertex, path, minDepth, maxDepth, prune };

  const checksOf = (part: Part): Check[] => {
    const checks = checksOn(part, traversal, loop).filter(({ depth = 0 }) => depth <= maxDepth);
    // Under global uniqueness they decide which path gets to a vertex, so they are more than an optimization.
    const isOn =
      checks.length > 0 && (planning.applies("optimize-traversals") || traversal.uniqueVertices === "global");
    return isOn ? checks : [];
  };
  const onEdges = checksOf("edges");
  const pushed = onEdges.filter(({ condition }) => variablesOf(condition).size === 1);
  const depths = new Set(pushed.flatMap(({ depth }) => (depth ? depth : [])));
  const ways = waysOf(planning, statement);
  const sources = [...(depths.size < maxDepth ? [undefined] : []), ...depths].flatMap((depth) => {
    const conditions = pushed.filter((check) => (check.depth ?? depth) === depth).map(({ condition }) => condition);
    return sourcesFor(planning, ways, {
      ...common,
      options,
      conditions,
      depth,
      areSteering: isSteeredByFilters(statement),
    });
  });
  return {
    kind: "traversal",
    ...traversal,
    sources,
    edgeChecks: onEdges.filter((check) => !pushed.includes(check)),
    vertexChecks: checksOf("vertices"),
    prunesByVertex: prune !== undefined,
  };
}

function planSearch(planning: Planning, statement: StatementOf<"paths">, common: Common, loop: Loop): PathSearch {
  const { search, variable, target, minDepth, maxDepth, options } = statement;
  const shown = search === "SHORTEST_PATH" ? { vertex: variable } : { vertex: planning.newVariable(), path: variable };
  const subject = {
    ...common,
    ...shown,
    maxDepth: maxDepth ?? Number.POSITIVE_INFINITY,
    uniqueVertices: "path",
  } as const;
  const applied = <T>(found: T[]): T[] =>
    search !== "SHORTEST_PATH" && found.length > 0 && planning.applies("optimize-enumerate-path-filters") ? found : [];
  const checksOf = (part: Part): Check[] => applied(checksOn(part, subject, loop));
  // Only the paths of K_SHORTEST_PATHS have a weight.
  const bounds = applied(boundsOn(variable, loop).filter(({ on }) => on === "edges" || search === "K_SHORTEST_PATHS"));
  const onEdges = checksOf("edges");
  // ALL_SHORTEST_PATHS must see every edge to learn how long its paths are.
  const pushed = onEdges.filter(
    ({ condition, depth }) =>
      search !== "ALL_SHORTEST_PATHS" && depth === undefined && variablesOf(condition).size === 1,
  );
  const checks = { edgeChecks: onEdges.filter((check) => !pushed.includes(check)), vertexChecks: checksOf("vertices") };
  const ways = waysOf(planning, statement);
  const request = { ...common, options, conditions: pushed.map(({ condition }) => condition) };
  const sources = [
    ...sourcesFor(planning, ways, request),
    ...sourcesFor(planning, ways.map(reversed), { ...request, backward: true }),
  ];
  const ends = { search, target, minDepth, maxDepth, bounds };
  return { kind: "paths", ...common, ...shown, ...checks, ...weighingOf(options), ...ends, sources };
}
