/** The schema and the documents at a tick: what a reader copies before it follows the feed from there. */
import { keyOf, revisionOf, withId } from "../../../common/documents/stored.ts";
import { refusal } from "../../../common/errors.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { DatabaseId } from "../../../common/plan/records.ts";
import { inPast, viewAt } from "../../changes/events.ts";
import { analyzerDocument, graphDocument, isCatalog } from "../../data/catalog.ts";
import { propertiesOfView } from "../../data/views.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { describeDatabase } from "../databases.ts";
import { describeCollection } from "./describe.ts";
import { currentSelection } from "./selection.ts";
import { readPageBytes, readTick } from "./ticks.ts";

export async function schemaAtTick(request: ApiRequest): Promise<Reply> {
  const { api, plan, database } = request;
  const selection = await currentSelection(request);
  const { wants, wantsGraphs, wantsAnalyzers } = selection;
  const tick = outsideRestore(plan, database.id, await tickOf(request));
  const state = api.cluster.feed.schemaAt(database.id, tick);
  const collections = [...state.collections.values()].filter(wants).sort((a, b) => a.id - b.id);
  return json(200, {
    tick: String(tick),
    database: describeDatabase(request),
    collections: collections.map((collection) => describeCollection(plan, inPast(collection, state))),
    analyzers: wantsAnalyzers ? [...state.analyzers.values()].map(analyzerDocument) : [],
    graphs: wantsGraphs ? [...state.graphs.values()].map((graph) => graphDocument(plan, graph)) : [],
    views: [...state.views.keys()].flatMap((id) => viewAt(state, id, selection) ?? []).map(propertiesOfView),
  });
}

/** A restore is one step, so the database never was as it seems between two of its ticks. Its last is taken instead. */
function outsideRestore({ history: { records } }: Plan, database: DatabaseId, tick: number): number {
  const restore = records.findLast((each) => each.database === database && (each.tick ?? tick + 1) <= tick)?.restore;
  if (restore === undefined) return tick;
  return Math.max(tick, records.findLast((each) => each.restore === restore)?.tick ?? 0);
}

export async function scanPast(request: ApiRequest): Promise<Reply> {
  const { api, collection, query } = request;
  const tick = await tickFor(request);
  const { documents, next } = await api.cluster.past.scan(
    collection,
    tick,
    readPageBytes(query),
    query.string("after"),
  );
  return {
    status: 200,
    body: `{"tick":"${tick}","documents":${listOf(request, documents)},"next":${JSON.stringify(next ?? null)}}`,
  };
}

/** The body is an array of keys. Those that name no document are left out of the reply. */
export async function readPast(request: ApiRequest): Promise<Reply> {
  const { api, collection } = request;
  const keys = request.json();
  if (!Array.isArray(keys) || !keys.every((key) => typeof key === "string")) {
    throw refusal("BAD_PARAMETER", "the request body must be an array of keys");
  }
  const tick = await tickFor(request);
  const documents = await api.cluster.past.read(collection, tick, keys);
  return { status: 200, body: `{"tick":"${tick}","documents":${listOf(request, documents)}}` };
}

function listOf({ query, collection }: ApiRequest, documents: readonly string[]): string {
  const describe = query.flag("keysOnly")
    ? (text: string): string => `{"_key":"${keyOf(text)}","_rev":"${revisionOf(text)}"}`
    : (text: string): string => withId(text, collection.name);
  return `[${documents.map(describe).join(",")}]`;
}

async function tickFor(request: ApiRequest): Promise<number> {
  const { plan, collection } = request;
  if (isCatalog(collection)) throw refusal("BAD_PARAMETER", `'${collection.name}' has no past to read`);
  const tick = await tickOf(request);
  const wasAside = plan.history.records.some(
    ({ table, subject, before, tick: changedAt = Number.POSITIVE_INFINITY }) =>
      table === "collections" &&
      subject === collection.id &&
      changedAt > tick &&
      before?.restoredBy !== collection.restoredBy,
  );
  if (wasAside) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `'${collection.name}' was restored after tick ${tick}`);
  return tick;
}

async function tickOf({ api, database, query }: ApiRequest): Promise<number> {
  const at = readTick(query, "at");
  return at === undefined ? api.cluster.feed.now(database.id) : api.cluster.feed.checked(database.id, at);
}
