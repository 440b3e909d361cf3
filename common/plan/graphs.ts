import type { Plan } from "./plan.ts";
import type { DatabaseId, GraphRecord } from "./records.ts";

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

export function graphsUsing(plan: Plan, database: DatabaseId, collection: string): GraphRecord[] {
  return plan.graphsIn(database).filter((graph) => collectionsOf(graph).includes(collection));
}

/** A SmartGraph, or an EnterpriseGraph. */
export function isSmartGraph(graph: Pick<GraphRecord, "smartGraphAttribute" | "isEnterprise">): boolean {
  return graph.smartGraphAttribute !== undefined || graph.isEnterprise === true;
}
