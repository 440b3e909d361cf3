import type { GraphRecord } from "./records.ts";

type Members = Pick<GraphRecord, "edgeDefinitions" | "orphans">;

/** Those of the edge definitions in their order, then the orphans. */
export function vertexCollectionsOf({ edgeDefinitions, orphans }: Members): string[] {
  return [...new Set([...edgeDefinitions.flatMap(({ from, to }) => [...from, ...to]), ...orphans])];
}

export function edgeCollectionsOf({ edgeDefinitions }: Members): string[] {
  return edgeDefinitions.map(({ collection }) => collection);
}

export function collectionsOf(graph: Members): string[] {
  return [...new Set([...vertexCollectionsOf(graph), ...edgeCollectionsOf(graph)])];
}
