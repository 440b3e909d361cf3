/** Removes a document and its edges, in every graph that it is part of. An edge may have edges too. */
import { edgeCollectionsOf, graphsUsing, vertexCollectionsOf } from "../../common/plan/graphs.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { WriteOptions, Written } from "../services.ts";
import type { DocumentRef, GraphWork } from "./graph-work.ts";

const IDS_PER_ROUND = 1000;
const SEARCHES = ["_from", "_to"].map((end) => `FOR edge IN @@edges FILTER edge.${end} IN @ids RETURN edge._key`);

export async function removeWithEdges(
  work: GraphWork,
  { collection, key }: DocumentRef,
  ifRevision: string | undefined,
  options: WriteOptions,
): Promise<Written> {
  await claimIfVertices(work, collection, [key]);
  const [removed] = await work.write(collection, [{ kind: "remove", key, ifRevision }], options);
  const edgeCollections = edgeCollectionsAround(work.plan, collection);
  // Taken after the claim, it holds every edge that was attached before.
  await work.takeSnapshot([collection, ...edgeCollections]);

  for (const gone = [`${collection.name}/${key}`]; gone.length > 0; ) {
    const ids = gone.splice(-IDS_PER_ROUND);
    for (const edges of edgeCollections) {
      for (const search of SEARCHES) {
        const found = await work.query(search, { "@edges": edges.name, ids });
        const keys = found.map((text): string => JSON.parse(text));
        await removeEdges(work, edges, keys);
        for (const each of keys) gone.push(`${edges.name}/${each}`);
      }
    }
  }
  return removed as Written;
}

async function removeEdges(work: GraphWork, edges: CollectionRecord, keys: readonly string[]): Promise<void> {
  if (keys.length === 0) return;
  await claimIfVertices(work, edges, keys);
  await work.write(
    edges,
    keys.map((key) => ({ kind: "remove", key })),
    {},
  );
}

/** Nothing pins the documents of a collection that no graph takes vertices from. */
async function claimIfVertices(work: GraphWork, collection: CollectionRecord, keys: readonly string[]): Promise<void> {
  const graphs = work.plan.graphsIn(collection.database);
  if (graphs.some((graph) => vertexCollectionsOf(graph).includes(collection.name))) await work.claim(collection, keys);
}

/** Those of the graphs that use the collection, and of the graphs that use these in turn. */
function edgeCollectionsAround(plan: Plan, { database, name }: CollectionRecord): CollectionRecord[] {
  const edgesNear = (used: string): string[] => graphsUsing(plan, database, used).flatMap(edgeCollectionsOf);
  const names = new Set(edgesNear(name));
  for (const reached of names) for (const further of edgesNear(reached)) names.add(further);
  return [...names].flatMap((each) => plan.collectionNamed(database, each) ?? []);
}
