/** Finds what a graph operator must read of vertices and edges, which may be nothing but the edge index. */

import type { Path } from "../../logical/expressions.ts";
import { attributesIn, ELEMENT, LENGTH, Needs } from "../needs.ts";
import type { Body } from "../operators.ts";
import type { Part } from "./checks.ts";
import type { GraphOperation } from "./operators.ts";
import { FAR_END } from "./sources.ts";

export interface BodyProjector {
  readonly isProjecting: boolean;
  body(body: Body, needs: Needs): Body;
}

/** `needs` holds what is wanted after the operator, and is left holding what it wants before it. */
export function projectGraph<T extends GraphOperation>(operator: T, needs: Needs, projector: BodyProjector): T {
  const step: GraphOperation = operator;
  const traversal = step.kind === "traversal" ? step : undefined;
  const shown = takeReads(step, needs);
  const pruning = takeReads(step, needs.read(traversal?.prune));
  const checks = [...step.edgeChecks, ...step.vertexChecks];
  const checked = takeReads(step, needs.read(...checks.map(({ condition }) => condition)));
  needs.read(step.start, ...(step.kind === "paths" ? [step.target, ...step.bounds.map(({ limit }) => limit)] : []));

  const all = [shown, pruning, checked];
  const vertexPaths = all.flatMap(({ last, onPath }) => [...last, ...onPath]);
  const edgePaths: Path[] = [
    ...all.flatMap(({ edges }) => edges),
    ...step.sources.map(({ direction }) => [FAR_END[direction]]),
    ...(comparesEdges(step) ? [["_id"]] : []),
    ...(step.weightAttribute === undefined ? [] : [[step.weightAttribute]]),
    ...(projector.isProjecting ? [] : [[]]),
  ];
  return {
    ...operator,
    ...(traversal && { prunesByVertex: pruning.last.length + pruning.onPath.length > 0 }),
    path: shown.readsPath || pruning.readsPath ? step.path : undefined,
    shownVertices: shown.onPath.length > 0 ? "all" : shown.last.length > 0 ? "last" : "none",
    vertexAttributes: projector.isProjecting ? attributesIn(vertexPaths) : undefined,
    edgeAttributes: attributesIn(edgePaths),
    sources: step.sources.map((source) => ({
      ...source,
      body: projector.body(source.body, new Needs().add(step.edge, ...edgePaths)),
    })),
  };
}

function takeReads({ vertex, edge, path }: GraphOperation, needs: Needs) {
  const ofPath = needs.take(path);
  return {
    readsPath: ofPath.length > 0,
    last: needs.take(vertex),
    onPath: within("vertices", ofPath),
    edges: [...needs.take(edge), ...within("edges", ofPath)],
  };
}

/** What is read of each of a path's vertices, or of its edges. */
function within(part: Part, paths: readonly Path[]): Path[] {
  return paths
    .filter(([name = part, next]) => name === part && next !== LENGTH)
    .map(([, next, ...rest]) => (next === ELEMENT ? rest : []));
}

function comparesEdges(step: GraphOperation): boolean {
  if (step.kind === "paths") return step.search === "K_SHORTEST_PATHS";
  return step.uniqueEdges === "path" && step.uniqueVertices === "none" && step.maxDepth > 1;
}
