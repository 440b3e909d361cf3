/** What there is to say about a traversal or a path search. Where it runs is its node's `site`. */
import type { ValueObject } from "../../common/values/value.ts";
import { printExpression, printName } from "../compile/print.ts";
import type { Check, EdgeSource, GraphOperation, PathSearch, Traversal } from "../plan/graphs/operators.ts";
import type { Expression, Variable } from "../query.ts";
import type { Node } from "./description.ts";

const FETCHING = {
  none: "fetching no vertex for its rows",
  last: "fetching each last vertex",
  all: "fetching every vertex",
};

export function graphNode(step: GraphOperation, names: readonly string[]): Node {
  const text = (expression: Expression): string => printExpression(expression, names);
  const variable = (id: Variable): ValueObject => ({ id, name: names[id] ?? `#${id}` });
  const check = ({ condition, depth }: Check): ValueObject => ({ expression: text(condition), depth: depth ?? null });
  const set = [step.vertex, step.edge, step.path].flatMap((id) => names[id ?? -1] ?? []);
  const forward = step.sources.filter(({ backward }) => !backward);
  const ways = new Set(
    forward.map(({ direction, collection }) => `${direction.toUpperCase()} ${printName(collection.name)}`),
  );
  const { type, summary, ...own } = step.kind === "traversal" ? traversal(step, text) : search(step, text);
  return {
    type,
    summary: `FOR ${set.filter((name) => !name.startsWith("#")).join(", ")} IN ${summary} over ${[...ways].join(", ")}, ${FETCHING[step.shownVertices]}`,
    graph: step.graph ?? null,
    edgeCollections: [...new Set(forward.map(({ collection }) => collection.name))],
    start: text(step.start),
    vertexOutVariable: variable(step.vertex),
    edgeOutVariable: variable(step.edge),
    ...(step.path !== undefined && { pathOutVariable: variable(step.path) }),
    fetchesVertices: step.shownVertices,
    ...(step.vertexAttributes && { vertexProjections: [...step.vertexAttributes] }),
    ...(step.edgeAttributes && { edgeProjections: [...step.edgeAttributes] }),
    conditions: [...step.edgeChecks, ...step.vertexChecks].map(check),
    edgeReads: step.sources.map((source) => edgeRead(source, text)),
    ...own,
  };
}

type Text = (expression: Expression) => string;

function traversal(step: Traversal, text: Text): Node {
  const { minDepth, maxDepth, order, uniqueVertices, uniqueEdges, prune } = step;
  return {
    type: "TraversalNode",
    summary: `${minDepth}..${maxDepth} from ${text(step.start)} (${order})`,
    options: { minDepth, maxDepth, order, uniqueVertices, uniqueEdges },
    ...(prune && { prune: text(prune) }),
  };
}

function search(step: PathSearch, text: Text): Node {
  const { minDepth, maxDepth, weightAttribute = null, defaultWeight } = step;
  return {
    type: step.search === "SHORTEST_PATH" ? "ShortestPathNode" : "EnumeratePathsNode",
    summary: `${step.search} ${text(step.start)} TO ${text(step.target)}`,
    shortestPathType: step.search,
    target: text(step.target),
    bounds: step.bounds.map(({ on, limit, isStrict }) => `${on} ${isStrict ? "<" : "<="} ${text(limit)}`),
    options:
      minDepth !== undefined && maxDepth !== undefined ? { minDepth, maxDepth } : { weightAttribute, defaultWeight },
  };
}

function edgeRead({ edges, collection, direction, depth, backward, body }: EdgeSource, text: Text): ValueObject {
  const scan = body.operators.find((operator) => operator.kind === "scan");
  return {
    collection: collection.name,
    direction,
    depth: depth ?? null,
    fromTarget: backward === true,
    isMirror: collection.id !== edges,
    indexes: [...new Set(scan?.lookups.map(({ index }) => index.name))],
    indexCoversProjections: scan?.covering !== undefined,
    filters: body.operators.flatMap((operator) => (operator.kind === "filter" ? text(operator.condition) : [])),
  };
}
