/** The operators that walk a graph. They run on the coordinator or, inside a fragment, on a DB server. */
import type { CollectionId } from "../../../common/plan/records.ts";
import type { EdgeDirection } from "../../../common/sharding/edge-homes.ts";
import type { Expression, StatementOf, Variable } from "../../query.ts";
// biome-ignore lint/suspicious/noImportCycles: a body holds walks, and a walk holds bodies.
import type { Body, CollectionRef, Window } from "../operators.ts";

/** One way to leave a vertex. */
export interface EdgeSource {
  readonly edges: CollectionId;
  readonly direction: EdgeDirection;
  /** Where it reads: `edges`, or its mirror under the same name. */
  readonly collection: CollectionRef;
  /** A scan and its filters. It is given the operator's `near`, and sets its `edge`. */
  readonly body: Body;
  /** The sources of a depth replace those that have none. */
  readonly depth?: number;
  /** It serves the search that starts from the target. */
  readonly backward?: boolean;
}

/** A condition on the last edge or vertex of a path, which no longer path can make up for. */
export interface Check {
  readonly condition: Expression;
  /** Without one, it holds at every depth. */
  readonly depth?: number;
}

/** A filter that refuses every path with more edges, or more weight, than `limit`. */
export interface Bound {
  readonly on: "edges" | "weight";
  readonly limit: Expression;
  /** The limit itself is refused too. */
  readonly isStrict: boolean;
}

interface GraphStep {
  /** Absent if the query lists edge collections. */
  readonly graph?: string;
  readonly start: Expression;
  readonly vertex: Variable;
  readonly edge: Variable;
  readonly path?: Variable;
  /** The id of the vertex whose edges a source reads. */
  readonly near: Variable;
  readonly sources: readonly EdgeSource[];
  /** Those that are not in the sources. The filters that checks and sources serve stay in the plan. */
  readonly edgeChecks: readonly Check[];
  readonly vertexChecks: readonly Check[];
  readonly weightAttribute?: string;
  readonly defaultWeight: number;
  /** The limit that follows, if one does. The first reads are then no larger than it. */
  readonly wanted?: Window;
  /** The vertices that a row shows. Others are not fetched for it. */
  readonly shownVertices: "none" | "last" | "all";
  /** Without these, whole documents are read. */
  readonly vertexAttributes?: readonly string[];
  readonly edgeAttributes?: readonly string[];
}

export interface Traversal extends GraphStep {
  readonly kind: "traversal";
  readonly minDepth: number;
  readonly maxDepth: number;
  readonly order: "dfs" | "bfs" | "weighted";
  readonly uniqueVertices: "none" | "path" | "global";
  readonly uniqueEdges: "none" | "path";
  /** With none, any is allowed. */
  readonly vertexCollections: readonly string[];
  readonly prune?: Expression;
  /** `prune` reads vertices, so each is fetched as soon as it is reached. */
  readonly prunesByVertex: boolean;
}

export interface PathSearch extends GraphStep {
  readonly kind: "paths";
  readonly search: StatementOf<"paths">["search"];
  readonly target: Expression;
  readonly minDepth?: number;
  readonly maxDepth?: number;
  readonly bounds: readonly Bound[];
}

export type GraphOperation = Traversal | PathSearch;
