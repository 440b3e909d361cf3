/** Carries out one of the feed's changes of the schema. It may be the last one over again. */
import { refusal } from "../../common/errors.ts";
import type { Options } from "../http/options.ts";
import { readAnalyzer, readCollection, readGraph, readIndex } from "./definitions.ts";
import type { Replica } from "./replica.ts";
import { fieldsOf, invalidResponse } from "./source.ts";
import { defineView, dropViews } from "./views.ts";

/** Such a change concerns a replica whatever collections it has. */
export function isOfNoCollection(type: unknown): boolean {
  return /(Graph|View|Analyzer)$/.test(String(type));
}

export async function applySchemaChange(replica: Replica, change: Options): Promise<void> {
  const { assignment, schema } = replica;
  const { limits } = assignment.cluster;
  const [type = "", name = ""] = [change.string("type"), change.string("collection")];
  const [old, current] = [change.value("old"), change.value("new")];
  const oldName = (old && fieldsOf(old).string("name")) || "";
  const without = (names: readonly string[]): string[] => names.filter((other) => other !== oldName);
  if (type === "renameCollection" && assignment.includes(name) && !assignment.includes(oldName)) {
    throw refusal("REPLICATION_START_TICK_NOT_PRESENT", `'${name}' was left out under its earlier name: sync again`);
  }
  if (!isOfNoCollection(type) && !assignment.includes(name)) return void replica.counts.totalOperationsExcluded++;

  switch (type) {
    case "createCollection":
      await replica.setImported("collections", (names) => [...names, name]);
      await schema.defineCollection(readCollection(current, limits));
      await schema.dropIndexes(replica.collection(name), () => true);
      return replica.commit(async (batch) => {
        batch.truncate(replica.collection(name));
        return {};
      });
    case "renameCollection":
      await replica.setImported("collections", (names) => [...names, name]);
      await schema.renameCollection(oldName, name);
      return replica.setImported("collections", without);
    case "changeCollection":
      return schema.changeSettings(replica.collection(name), readCollection(current, limits));
    case "dropCollection":
      await schema.dropCollection(name);
      return replica.setImported("collections", without);
    case "createIndex":
      return schema.defineIndex(replica.collection(name), readIndex(current));
    case "dropIndex":
      return schema.dropIndexes(replica.collection(name), (index) => index === oldName);
    case "createGraph":
    case "changeGraph": {
      const graph = readGraph(current, limits);
      if (!schema.hasAllOf(graph)) return dropImportedGraph(replica, graph.name);
      await replica.setImported("graphs", (names) => [...names, graph.name]);
      return schema.defineGraph(graph);
    }
    case "dropGraph":
      return dropImportedGraph(replica, oldName);
    case "createAnalyzer": {
      const analyzer = readAnalyzer(current);
      await replica.setImported("analyzers", (names) => [...names, analyzer.name]);
      return schema.defineAnalyzer(analyzer);
    }
    case "dropAnalyzer":
      await schema.dropAnalyzer(oldName);
      return replica.setImported("analyzers", without);
    case "createView":
    case "changeView":
      return defineView(replica, fieldsOf(current));
    case "renameView":
      return defineView(replica, fieldsOf(current), oldName);
    case "dropView":
      return dropViews(replica, (view) => view === oldName);
    default:
      throw invalidResponse(`a change has the unknown type '${type.slice(0, 100)}'`);
  }
}

async function dropImportedGraph(replica: Replica, name: string): Promise<void> {
  if ((await replica.imported()).graphs.includes(name)) await replica.schema.dropGraph(name);
  await replica.setImported("graphs", (names) => names.filter((other) => other !== name));
}
