/** Reads and changes the collections, indexes, graphs, views and analyzers of a database, or of what a restore has aside. */
import { randomUUID } from "node:crypto";
import { splitAnalyzerName } from "../../../common/plan/analyzers.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isBuiltIn } from "../../../indexes/registry.ts";
import { CommandFailed, Refused } from "../../client/connection.ts";
import { type Database, EDGE_COLLECTION, pathOf } from "../../client/database.ts";
import {
  type DumpedAnalyzer,
  type GraphDefinition,
  type IndexDefinition,
  membersOf,
  type Parameters,
  type ViewDefinition,
} from "../dump-format.ts";
import type { Reporter } from "../report.ts";
import type { RestorePlan } from "./plan.ts";

const COLLECTIONS = "/_api/collection";
const GRAPHS = "/_api/gharial";
const ANALYZERS = "/_api/analyzer";
const VIEWS = "/_api/view";

export class Schema {
  readonly #database: Database;
  readonly #reporter: Reporter;

  constructor(database: Database, reporter: Reporter) {
    this.#database = database;
    this.#reporter = reporter;
  }

  async collections(): Promise<Map<string, Parameters>> {
    const all = new Map<string, Parameters>();
    for (const { name } of await this.#database.collections()) all.set(name, await this.#propertiesOf(name));
    return all;
  }

  async graphs(): Promise<GraphDefinition[]> {
    return (await this.#database.request<{ graphs: GraphDefinition[] }>("GET", GRAPHS)).graphs;
  }

  async indexesOf(name: string): Promise<IndexDefinition[]> {
    return (await this.#database.request<{ indexes: IndexDefinition[] }>("GET", indexesPath(name))).indexes;
  }

  /** Unless it `replaces` them, the database's own stay as they are. */
  async createAnalyzers(analyzers: readonly DumpedAnalyzer[], replaces: boolean): Promise<void> {
    for (const analyzer of analyzers) {
      const name = splitAnalyzerName(analyzer.name).bare;
      if (replaces || (await this.#database.find(pathOf(ANALYZERS, name))) === undefined)
        await this.#attempt(`the analyzer '${name}'`, "POST", ANALYZERS, { ...analyzer, name });
    }
  }

  /** Leaves every collection of the plan in place, empty and with its settings. */
  async prepare({ steps }: RestorePlan): Promise<void> {
    const database = this.#database;
    for (const step of steps) {
      const { name, waitForSync, cacheEnabled, schema = null, computedValues = null } = step.dumped.parameters;
      if (step.kind === "append") continue;
      if (step.kind === "create" && step.parameters.isSmart) await this.#createSmart(step.parameters);
      else if (step.kind === "create")
        await database.request("POST", COLLECTIONS, { ...step.parameters, isSystem: name.startsWith("_") });

      // One at a time, so that a rule that we cannot follow costs neither the documents nor the other rules.
      const path = pathOf(COLLECTIONS, name, "properties");
      if (waitForSync || cacheEnabled) await database.request("PUT", path, { waitForSync, cacheEnabled });
      if (schema !== null) await this.#attempt(`the schema of '${name}'`, "PUT", path, { schema });
      if (computedValues !== null)
        await this.#attempt(`the computed values of '${name}'`, "PUT", path, { computedValues });
    }
  }

  /** One that `isRequired` fails the restore if it cannot be built. Any other is reported, and left out. */
  async createIndexes(
    name: string,
    indexes: readonly IndexDefinition[],
    isRequired: (index: IndexDefinition) => boolean,
  ): Promise<void> {
    for (const index of indexes.filter((each) => !isBuiltIn(each))) {
      const what = `the ${index.type} index of '${name}' on ${stringifyJson([...(index.fields ?? [])])}`;
      if (!isRequired(index)) {
        await this.#attempt(what, "POST", indexesPath(name), index);
        continue;
      }
      await this.#database.request("POST", indexesPath(name), index).catch((cause: unknown) => {
        if (!isRefusedForGood(cause)) throw cause;
        throw new CommandFailed(`${what} cannot be built: ${cause.message}; --force goes on without it`, { cause });
      });
    }
  }

  /** The graph takes its sharding from its collections, which may not be as they were dumped. */
  async createGraph(graph: GraphDefinition, collections: ReadonlyMap<string, Parameters>): Promise<void> {
    const { _key: name, edgeDefinitions, orphanCollections } = graph;
    const members = membersOf(graph).flatMap((member) => collections.get(member) ?? []);
    const smart = members.find(({ smartGraphAttribute }) => smartGraphAttribute !== undefined);
    const isSatellite = graph.replicationFactor === "satellite";
    const model =
      (graph.isSmart && smart) || members.find(({ replicationFactor }) => replicationFactor !== "satellite");
    const { numberOfShards, replicationFactor, writeConcern } = isSatellite
      ? { ...graph, writeConcern: members[0]?.writeConcern }
      : (model ?? graph);
    const { smartGraphAttribute, isDisjoint } =
      graph.isSmart && graph.smartGraphAttribute ? (smart ?? graph) : NOT_SMART;
    const isSmart = smartGraphAttribute !== undefined || (graph.isSmart && (model === undefined || model.isEnterprise));
    const options = { numberOfShards, replicationFactor, writeConcern, isSmart, smartGraphAttribute, isDisjoint };
    await this.#attempt(`the graph '${name}'`, "POST", GRAPHS, { name, edgeDefinitions, orphanCollections, options });
  }

  /** A namesake is changed in place, so that it goes on answering, unless it differs in what cannot be changed. */
  async defineView(view: ViewDefinition, overwrites: boolean): Promise<void> {
    const [what, path] = [`the view '${view.name}'`, pathOf(VIEWS, view.name)];
    const existing = await this.#database.find<ValueObject>(`${path}/properties`);
    if (existing !== undefined && !overwrites) return;
    const fixedPartOf = (properties: object): string =>
      stringifyJson(["type", "primarySort", "storedValues"].map((name) => (properties as ValueObject)[name] ?? null));
    if (existing !== undefined && fixedPartOf(existing) === fixedPartOf(view))
      return this.#attempt(what, "PUT", `${path}/properties`, view);
    if (existing === undefined) await this.#attempt(what, "POST", VIEWS, view);
    else await this.#replaceView(what, view);
  }

  /** The new view is built under another name, so that the old one stays if the cluster refuses it. */
  async #replaceView(what: string, view: ViewDefinition): Promise<void> {
    const name = `restoring-${randomUUID()}`;
    try {
      await this.#database.request("POST", VIEWS, { ...view, name });
    } catch (error) {
      // It is there if it was made and one of its links then failed to build.
      await this.#database.request("DELETE", pathOf(VIEWS, name)).catch(() => {});
      return this.#reportRefusal(what, error);
    }
    await this.#database.request("DELETE", pathOf(VIEWS, view.name));
    await this.#database.request("PUT", pathOf(VIEWS, name, "rename"), { name: view.name });
  }

  /** Only a graph makes smart collections. They outlive it, and the dump may lack theirs, so we use one of our own. */
  async #createSmart(parameters: Parameters): Promise<void> {
    const { name, type, distributeShardsLike: prototype } = parameters;
    const model = prototype === undefined ? parameters : await this.#propertiesOf(prototype);
    const { numberOfShards, replicationFactor, smartGraphAttribute, isDisjoint } = model;
    const options = {
      numberOfShards,
      replicationFactor,
      writeConcern: parameters.writeConcern,
      isSmart: true,
      smartGraphAttribute,
      isDisjoint,
    };
    const scaffold = `restoring-${randomUUID()}`;
    await this.#database.request("POST", GRAPHS, { name: scaffold, orphanCollections: [model.name], options });
    try {
      if (prototype === undefined) return;
      const path = pathOf(GRAPHS, scaffold, type === EDGE_COLLECTION ? "edge" : "vertex");
      await this.#database.request("POST", path, { collection: name, from: [prototype], to: [prototype] });
    } finally {
      await this.#database.request("DELETE", pathOf(GRAPHS, scaffold));
    }
  }

  #propertiesOf(name: string): Promise<Parameters> {
    return this.#database.request("GET", pathOf(COLLECTIONS, name, "properties"));
  }

  async #attempt(what: string, method: string, path: string, body: object): Promise<void> {
    try {
      await this.#database.request(method, path, body);
    } catch (error) {
      this.#reportRefusal(what, error);
    }
  }

  /** What the cluster cannot take is reported, and the restore goes on. A cluster in trouble ends it. */
  #reportRefusal(what: string, error: unknown): void {
    if (!isRefusedForGood(error)) throw error;
    this.#reporter.problem(`not restored: ${what}: ${error.message}`);
  }
}

/** Not because the cluster is in trouble. */
function isRefusedForGood(error: unknown): error is Refused {
  return error instanceof Refused && (error.status < 500 || error.status === 501);
}

function indexesPath(collection: string): string {
  return `/_api/index?${new URLSearchParams({ collection })}`;
}

const NOT_SMART: Pick<Parameters, "smartGraphAttribute" | "isDisjoint"> = {};
