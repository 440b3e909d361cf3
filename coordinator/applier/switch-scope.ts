/** Works out what the switch at the end of a copy makes, refills and drops. It changes nothing. */
import { refusal } from "../../common/errors.ts";
import { collectionsOf } from "../../common/plan/graphs.ts";
import type { AnalyzerDefinition, CollectionId, GraphRecord, RestoreScope } from "../../common/plan/records.ts";
import type { CollectionDefinition, GraphDefinition } from "./definitions.ts";
import type { Replica } from "./replica.ts";

export interface Wanted {
  /** Those that are being copied. */
  readonly collections: readonly CollectionDefinition[];
  /** Collections that came from the source, and that it no longer has. */
  readonly gone: readonly string[];
  /** Collections that the source has made anew, so that the replica's namesakes do not keep their number of shards. */
  readonly created: ReadonlySet<string>;
  /** All that the source has. */
  readonly graphs: readonly GraphDefinition[];
  readonly importedGraphs: readonly string[];
  readonly analyzers: readonly AnalyzerDefinition[];
  readonly importedAnalyzers: readonly string[];
}

export interface SwitchScope {
  readonly scope: RestoreScope;
  /** The source's graphs whose collections are all replicated. */
  readonly graphs: readonly GraphDefinition[];
}

/** A graph that has a collection which is left out is not touched, unless it loses one of the others. */
export function switchScope(replica: Replica, wanted: Wanted): SwitchScope {
  const { assignment, database, schema } = replica;
  const { plan } = assignment;
  const { collections, gone: drop } = wanted;
  const replace = namesToMake(replica, wanted);
  const leaving = [...replace, ...drop];
  const isLeaving = (id: CollectionId | undefined): boolean => isAmong(leaving, plan.collections.get(id ?? 0)?.name);
  const staying = plan.collectionsIn(database.id).filter(({ name }) => !leaving.includes(name));
  const stranded = staying.find(({ distributeShardsLike }) => isLeaving(distributeShardsLike));
  if (stranded !== undefined) {
    const message = `the replica's own '${stranded.name}' is distributed like a collection that the copy has to drop`;
    throw refusal("CLUSTER_MUST_NOT_DROP_COLL_OTHER_DISTRIBUTESHARDSLIKE", message);
  }

  const after = new Set([...staying.map(({ name }) => name), ...replace].filter((name) => assignment.includes(name)));
  const graphs = wanted.graphs.filter((graph) => collectionsOf(graph).every((name) => after.has(name)));
  const isOutdated = (graph: GraphRecord): boolean => {
    if (isLeaving(graph.initial) || collectionsOf(graph).some((name) => leaving.includes(name))) return true;
    const theirs = graphs.find(({ name }) => name === graph.name);
    return theirs ? !schema.hasGraph(theirs) : wanted.importedGraphs.includes(graph.name) && schema.hasAllOf(graph);
  };
  const current = new Set(plan.graphsIn(database.id).flatMap((graph) => (isOutdated(graph) ? [] : graph.name)));
  const replaceGraphs = [...new Set([...plan.graphsIn(database.id), ...graphs].map(({ name }) => name))].filter(
    (name) => !current.has(name),
  );

  const refill = collections.flatMap(({ name }) => (replace.includes(name) ? [] : name));
  const named = new Set([
    ...collections.map(({ prototypeName }) => prototypeName),
    ...graphs.filter(({ name }) => !current.has(name)).flatMap(collectionsOf),
  ]);
  // Where a smart edge is kept depends on the collections of its ends, even if those are not copied.
  const refer = staying
    .filter(({ name, isSmart, isSatellite }) => (isSmart || isSatellite || named.has(name)) && !refill.includes(name))
    .map(({ name }) => name);
  const dropAnalyzers = [
    ...wanted.importedAnalyzers.filter((name) => !wanted.analyzers.some((analyzer) => analyzer.name === name)),
    ...wanted.analyzers.flatMap((analyzer) => (replica.schema.hasAnalyzer(analyzer) ? [] : analyzer.name)),
  ];
  return { scope: { replace, refill, append: [], refer, drop, replaceGraphs, dropAnalyzers }, graphs };
}

/** Those that the replica lacks, or has in a form that cannot hold the same documents, and what is distributed like them. */
function namesToMake({ assignment, database, schema }: Replica, { collections, created, gone }: Wanted): string[] {
  const isUnfit = (definition: CollectionDefinition): boolean => {
    const existing = assignment.plan.collectionNamed(database.id, definition.name);
    if (existing === undefined || !schema.fits(definition)) return true;
    return created.has(definition.name) && existing.shards.length !== definition.numberOfShards;
  };
  const unfit = [...collections.filter(isUnfit).map(({ name }) => name), ...gone];
  return collections
    .filter(({ name, prototypeName }) => unfit.includes(name) || isAmong(unfit, prototypeName))
    .map(({ name }) => name);
}

function isAmong(names: readonly string[], name: string | undefined): boolean {
  return name !== undefined && names.includes(name);
}
