/** Plans how edges are read: as the loop `FOR e IN edges FILTER e._from == near`, with the checks that it can take. */
import { refusal } from "../../../common/errors.ts";
import { edgeCollectionsOf } from "../../../common/plan/graphs.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { EdgeDirection } from "../../../common/sharding/edge-homes.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { reading } from "../../logical/expressions.ts";
import { chooseAccess } from "../../optimizer/access.ts";
import { Loop } from "../../optimizer/loop.ts";
import type { Direction, Expression, GraphStatement, Statement, Variable } from "../../query.ts";
import type { Step } from "../operators.ts";
import type { Planning } from "../planning.ts";
import type { EdgeSource } from "./operators.ts";
import { indexHintIn, namesIn } from "./options.ts";

export const NEAR_END = { outbound: "_from", inbound: "_to" } as const;
export const FAR_END = { outbound: "_to", inbound: "_from" } as const;

const DIRECTIONS: Record<Direction, readonly EdgeDirection[]> = {
  OUTBOUND: ["outbound"],
  INBOUND: ["inbound"],
  ANY: ["outbound", "inbound"],
};

export interface Way {
  readonly edges: CollectionRecord;
  readonly direction: EdgeDirection;
}

/** The edge collections that the statement follows, once for each direction. */
export function waysOf(planning: Planning, { graph, options }: GraphStatement): Way[] {
  const listed =
    graph.kind === "named"
      ? edgeCollectionsOf(planning.graph(graph.name)).map((name) => ({ name, direction: graph.direction }))
      : graph.edges;
  const allowed = namesIn(options, "edgeCollections");
  return listed.flatMap(({ name, direction }) => {
    const edges = planning.collection(name);
    if (edges.type !== "edge") throw refusal("ARANGO_COLLECTION_TYPE_INVALID", `'${name}' is not an edge collection`);
    if (allowed.length > 0 && !allowed.includes(name)) return [];
    return DIRECTIONS[direction].map((each) => ({ edges, direction: each }));
  });
}

export function reversed({ edges, direction }: Way): Way {
  return { edges, direction: direction === "outbound" ? "inbound" : "outbound" };
}

export interface SourceRequest extends Pick<EdgeSource, "depth" | "backward"> {
  readonly near: Variable;
  readonly edge: Variable;
  readonly options: ValueObject;
  /** They read nothing but the edge. */
  readonly conditions: readonly Expression[];
  /** They decide which path gets to a vertex, so they must be exact. Otherwise they only drop edges early. */
  readonly areSteering?: boolean;
}

export function sourcesFor(planning: Planning, ways: readonly Way[], request: SourceRequest): EdgeSource[] {
  return ways.flatMap((way) => {
    const mirror = way.direction === "inbound" ? planning.mirrorOf(way.edges) : undefined;
    return [way.edges, ...(mirror ? [mirror] : [])].map((holder) => sourceIn(planning, way, holder, request));
  });
}

function sourceIn(planning: Planning, way: Way, holder: CollectionRecord, request: SourceRequest): EdgeSource {
  const { near, edge, options, conditions, depth, backward } = request;
  const { edges, direction } = way;
  const end: Expression = { kind: "attribute", of: reading(edge), name: NEAR_END[direction] };
  const isNear: Expression = { kind: "binary", operator: "==", left: end, right: reading(near) };
  const filters = [isNear, ...conditions].map((condition) => ({ kind: "filter", condition }) satisfies Statement);
  const loop = new Loop(edge, filters, planning.allowance);
  // An index that does not start with the vertex would be gone through again for each.
  const indexes = holder.indexes?.filter(({ fields }) => fields[0] === NEAR_END[direction]);
  const { lookups } = chooseAccess(planning, {
    collection: { ...holder, indexes },
    options: { indexHint: indexHintIn(options, edges.name, direction, depth) },
    loop,
    filters: loop.filters,
    order: undefined,
  });
  const collection = { id: holder.id, name: edges.name };
  const usesCache = options.useCache !== false;
  const scan: Step = { kind: "scan", variable: edge, collection, lookups, reverse: false, needsId: true, usesCache };
  const operators = [scan, ...filters.map((filter) => ({ ...filter, isEarly: !request.areSteering }))].map((step) =>
    planning.operator(step),
  );
  const body = { scope: planning.newVariable(), operators };
  return { edges: edges.id, direction, collection, body, depth, backward };
}
