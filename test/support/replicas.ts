/** Comparing a replica with its source. */
import type { Client, Json } from "./client.ts";
import { tickNow } from "./feed.ts";
import { waitFor } from "./waiting.ts";

export interface ApplierState {
  readonly running: boolean;
  readonly divergedCollections: readonly string[];
  readonly lastAppliedContinuousTick: string | null;
  readonly lastError: { readonly errorNum: number; readonly errorMessage?: string };
  readonly progress: { readonly message: string; readonly failedConnects: number };
  readonly [total: `total${string}`]: number;
}

export async function applierState(replica: Client, query = ""): Promise<ApplierState> {
  return (await replica.ok<{ state: ApplierState }>("GET", `/_api/replication/applier-state?${query}`)).state;
}

export async function caughtUp(source: Client, replica: Client, query = ""): Promise<ApplierState> {
  const tick = Number(await tickNow(source));
  return waitFor("the replica to catch up", async () => {
    const state = await applierState(replica, query);
    if (!state.running) throw new Error(`the applier has stopped: ${JSON.stringify(state.lastError)}`);
    return Number(state.lastAppliedContinuousTick) >= tick && state;
  });
}

export function stopped(replica: Client, query = ""): Promise<ApplierState> {
  return waitFor("the applier to stop", async () => {
    const state = await applierState(replica, query);
    return !state.running && state;
  });
}

/** All that should be the same on both sides: checksums with data and revisions, properties, indexes, graphs, views and analyzers. */
export async function contentsOf(db: Client): Promise<Json> {
  const schema = await db.ok<Record<"collections" | "graphs" | "views" | "analyzers", Json[]>>(
    "GET",
    "/_api/changes/schema",
  );
  const portable = ({ id, globallyUniqueId, _rev, initialCid, ...rest }: Json): Json => {
    const { replicationFactor, writeConcern, minReplicationFactor, indexes, ...kept } = rest;
    return { ...kept, indexes: (indexes as Json[] | undefined)?.map(portable) };
  };
  const collections = schema.collections.map(async (collection) => {
    const path = `/_api/collection/${encodeURIComponent(String(collection.name))}/checksum?withData=true&withRevisions=true`;
    return [collection.name, { ...portable(collection), checksum: (await db.ok("GET", path)).checksum }];
  });
  const graphs = schema.graphs.map((graph) => [`graph ${graph.name}`, portable(graph)]);
  const views = schema.views.map(({ id, globallyUniqueId, ...view }) => [`view ${view.name}`, view]);
  const analyzers = schema.analyzers.map((analyzer) => [`analyzer ${analyzer.name}`, portable(analyzer)]);
  return Object.fromEntries([...(await Promise.all(collections)), ...graphs, ...views, ...analyzers]);
}
