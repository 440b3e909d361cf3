import { join } from "node:path";
import { formatBytes, MiB } from "../../../common/limits.ts";
import { splitAnalyzerName } from "../../../common/plan/analyzers.ts";
import { SYSTEM_DATABASE } from "../../../common/plan/records.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { VERSION } from "../../../common/version.ts";
import { isBuiltIn } from "../../../indexes/registry.ts";
import { CommandFailed } from "../../client/connection.ts";
import { type CollectionSummary, type Database, pathOf } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { DumpOptions } from "../../commands/dump.ts";
import {
  ANALYZERS,
  collectionsOfView,
  DATABASES_FILE,
  type DatabaseList,
  DUMP_FORMAT,
  type DumpedAnalyzer,
  directoryOf,
  ENCRYPTION_FILE,
  GRAPHS,
  type GraphDefinition,
  type IndexDefinition,
  MANIFEST_FILE,
  MARKERS,
  type Manifest,
  membersOf,
  STRUCTURE_SUFFIX,
  type Structure,
  stemOf,
  USERS,
  VIEW_SUFFIX,
  type ViewDefinition,
} from "../dump-format.ts";
import { OWNER_ONLY, writeOutput } from "../output.ts";
import type { Report } from "../report.ts";
import type { ToolContext } from "../tool.ts";
import { type CountedCollection, Snapshot } from "./snapshot.ts";
import { makeMarked, staged } from "./staging.ts";

/** Under `--split-files`, before compression. */
const PART_LENGTH = 256 * MiB;

interface Totals {
  collections: number;
  documents: number;
  bytes: number;
}

export async function dump({ database, report }: ToolContext, options: DumpOptions): Promise<void> {
  if (options.allDatabases && database.name !== SYSTEM_DATABASE) {
    throw new CommandFailed("give either --all-databases or --server.database");
  }
  if (options.collections.length > 0 && options.ignored.length > 0) {
    throw new CommandFailed("give either --collection or --ignore-collection");
  }
  const totals = { collections: 0, documents: 0, bytes: 0 };
  const found = new Set([GRAPHS, ANALYZERS, USERS]);
  const dumpOne = async (source: Database, directory: string): Promise<void> => {
    for (const name of await new DatabaseDump(source, directory, options, report, totals).run()) found.add(name);
  };
  await staged(options.directory, options.overwrites, async (directory) => {
    if (options.allDatabases) {
      const { result: databases } = await database.request<{ result: string[] }>("GET", "/_api/database");
      for (const name of databases) {
        const own = join(directory, directoryOf(name));
        await makeMarked(own);
        await dumpOne(database.sibling(name), own);
      }
      const list: DatabaseList = { zutano: { format: DUMP_FORMAT, databases } };
      await writeJson(join(directory, DATABASES_FILE), list);
    } else {
      await dumpOne(database, directory);
    }
    checkFound(options.collections, found);
  });
  const contents = `${counted(totals.collections, "collection")} with ${counted(totals.documents, "document")}`;
  report.summary(`Dumped ${contents} to ${options.directory} (${formatBytes(totals.bytes)}).`);
}

class DatabaseDump {
  readonly #database: Database;
  readonly #directory: string;
  readonly #options: DumpOptions;
  readonly #report: Report;
  readonly #totals: Totals;

  constructor(database: Database, directory: string, options: DumpOptions, report: Report, totals: Totals) {
    this.#database = database;
    this.#directory = directory;
    this.#options = options;
    this.#report = report;
    this.#totals = totals;
  }

  /** Gives the names of the collections that it dumped. */
  async run(): Promise<string[]> {
    const database = this.#database;
    const { result: properties } = await database.request<{ result: ValueObject }>("GET", "/_api/database/current");
    const createdAt = new Date().toISOString().replace(/\.\d+/, "");
    const snapshot = await Snapshot.open(database, (all) => this.#choose(all));
    const names = snapshot.collections.map(({ name }) => name);
    const views: string[] = [];
    try {
      // The Plan has no snapshots, so all that it says is read now, as close to the documents' instant as can be.
      for (const collection of snapshot.collections) await this.#writeStructure(collection, names);
      if (this.#options.dumpsViews) views.push(...(await this.#writeViews(names)));
      names.push(...(await this.#writeGraphs(names)), ...(await this.#writeAnalyzers()), ...(await this.#writeUsers()));
      if (this.#options.dumpsData) await this.#writeDocuments(snapshot);
    } finally {
      await snapshot.close();
    }
    const manifest: Manifest = {
      database: database.name,
      createdAt,
      useEnvelope: this.#options.usesEnvelope,
      useVPack: false,
      properties,
      zutano: { format: DUMP_FORMAT, version: VERSION, collections: names, views },
    };
    await writeOutput(join(this.#directory, ENCRYPTION_FILE), ["none"]);
    await writeJson(join(this.#directory, MANIFEST_FILE), manifest);
    this.#totals.collections += snapshot.collections.length;
    return names;
  }

  #choose(all: readonly CollectionSummary[]): CollectionSummary[] {
    const { collections, allDatabases } = this.#options;
    if (!allDatabases) checkFound(collections, new Set([GRAPHS, ANALYZERS, USERS, ...all.map(({ name }) => name)]));
    return all.filter(({ name }) => this.#wants(name));
  }

  #wants(name: string): boolean {
    const { collections, ignored, includesSystem } = this.#options;
    if (collections.length > 0) return collections.includes(name);
    return !ignored.includes(name) && (includesSystem || !name.startsWith("_"));
  }

  async #writeStructure({ count, ...reply }: CountedCollection, dumped: readonly string[]): Promise<void> {
    const { error, code, ...parameters } = reply as typeof reply & { error: boolean; code: number };
    const { name, distributeShardsLike: prototype } = parameters;
    if (prototype !== undefined && !dumped.includes(prototype) && !this.#options.ignoresPrototypes) {
      const advice = "dump both, or pass --ignore-distribute-shards-like-errors";
      throw new CommandFailed(`the collection '${name}' is distributed like '${prototype}': ${advice}`);
    }
    const path = `/_api/index?collection=${parameters.id}`;
    const { indexes } = await this.#database.request<{ indexes: (IndexDefinition & ValueObject)[] }>("GET", path);
    await this.#writeStructureFile({
      indexes: indexes
        .filter((index) => !isBuiltIn(index))
        .map(({ selectivityEstimate, id, ...index }) => ({ id: String(id).split("/")[1], ...index })),
      parameters,
      zutano: { documents: this.#options.dumpsData ? count : undefined },
    });
  }

  /** Graphs are part of the schema here, so each goes along if all its collections do. */
  async #writeGraphs(dumped: readonly string[]): Promise<string[]> {
    if (this.#options.ignored.includes(GRAPHS)) return [];
    const { graphs } = await this.#database.request<{ graphs: GraphDefinition[] }>("GET", "/_api/gharial");
    const whole = graphs.filter(
      (graph) => this.#options.collections.includes(GRAPHS) || membersOf(graph).every((name) => dumped.includes(name)),
    );
    for (const graph of graphs) {
      if (whole.includes(graph) || !membersOf(graph).some((name) => dumped.includes(name))) continue;
      this.#report.note(`the graph '${graph._key}' is left out, since some of its collections are`);
    }
    return whole.length > 0 ? [await this.#writeCatalog(GRAPHS, whole)] : [];
  }

  /** Likewise. One without collections goes along unless only some are asked for. */
  async #writeViews(dumped: readonly string[]): Promise<string[]> {
    const { result } = await this.#database.request<{ result: { id: string }[] }>("GET", "/_api/view");
    const written: string[] = [];
    for (const { id } of result) {
      const path = pathOf("/_api/view", id, "properties");
      const { error, code, ...view } = await this.#database.request<ViewDefinition & { error: boolean; code: number }>(
        "GET",
        path,
      );
      const members = collectionsOfView(view);
      const found = members.filter((name) => dumped.includes(name)).length;
      if (found === members.length && (found > 0 || this.#options.collections.length === 0)) {
        await writeJson(join(this.#directory, stemOf(view.name) + VIEW_SUFFIX), view);
        written.push(view.name);
      } else if (found > 0) {
        this.#report.note(`the view '${view.name}' is left out, since some of its collections are`);
      }
    }
    return written;
  }

  /** They go along with any collection, since its indexes may need them. */
  async #writeAnalyzers(): Promise<string[]> {
    if (this.#options.ignored.includes(ANALYZERS)) return [];
    const { result } = await this.#database.request<{ result: DumpedAnalyzer[] }>("GET", "/_api/analyzer");
    const own = result.flatMap((analyzer) => {
      const { database, bare } = splitAnalyzerName(analyzer.name);
      return database === this.#database.name ? { _key: bare, ...analyzer, name: bare } : [];
    });
    return own.length > 0 ? [await this.#writeCatalog(ANALYZERS, own)] : [];
  }

  async #writeUsers(): Promise<string[]> {
    if (this.#database.name !== SYSTEM_DATABASE || !this.#wants(USERS)) return [];
    const { result } = await this.#database.request<{ result: object[] }>("GET", "/_admin/dump/users");
    return [await this.#writeCatalog(USERS, result, OWNER_ONLY)];
  }

  async #writeCatalog(name: string, documents: readonly object[], mode?: number): Promise<string> {
    const parameters = { name, type: 2, isSystem: true };
    await this.#writeStructureFile({ indexes: [], parameters, zutano: { documents: documents.length } });
    const lines = this.#linesOf(documents.map((document) => stringifyJson(document as Value)));
    await writeOutput(this.#dataFile(name), [lines], mode);
    return name;
  }

  async #writeDocuments(snapshot: Snapshot): Promise<void> {
    const { splitsFiles } = this.#options;
    const expected = snapshot.collections.reduce((sum, { count }) => sum + count, 0);
    let done = 0;
    for (const collection of snapshot.collections) {
      const pages = snapshot.documents(collection, this.#options);
      let page = await pages.next();
      const onePart = async function* (this: DatabaseDump): AsyncGenerator<string> {
        for (let length = 0; !page.done && !(splitsFiles && length >= PART_LENGTH); page = await pages.next()) {
          const lines = this.#linesOf(page.value);
          length += lines.length;
          done += page.value.length;
          this.#report.progress(done / expected, `${this.#database.name}/${collection.name}`);
          yield lines;
        }
      };
      for (let part = 0; part === 0 || !page.done; part++) {
        const path = this.#dataFile(collection.name, splitsFiles ? part : undefined);
        this.#totals.bytes += await writeOutput(path, onePart.call(this));
      }
    }
    this.#totals.documents += done;
  }

  #linesOf(texts: readonly string[]): string {
    const { usesEnvelope } = this.#options;
    return texts.map((text) => (usesEnvelope ? `{"type":${MARKERS.document},"data":${text}}\n` : `${text}\n`)).join("");
  }

  #dataFile(name: string, part?: number): string {
    const suffix = `${part === undefined ? "" : `.${part}`}.data.json${this.#options.compresses ? ".gz" : ""}`;
    return join(this.#directory, stemOf(name) + suffix);
  }

  #writeStructureFile(structure: Structure): Promise<void> {
    return writeJson(join(this.#directory, stemOf(structure.parameters.name) + STRUCTURE_SUFFIX), structure);
  }
}

function checkFound(wanted: readonly string[], found: ReadonlySet<string>): void {
  const missing = wanted.find((name) => !found.has(name));
  if (missing !== undefined) throw new CommandFailed(`there is no collection '${missing}' that you may read`);
}

async function writeJson(path: string, value: object): Promise<void> {
  await writeOutput(path, [`${stringifyJson(value as Value)}\n`]);
}
