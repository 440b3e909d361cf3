/**
 * Finds what a dump holds, ours or arangodump's.
 *
 * A restore drops collections, so it must not find out halfway that its dump is no good. Every data file that it will
 * load is first read to its end here.
 */
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { FUNCTIONS_COLLECTION } from "../../../aql/functions/user-defined.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { CommandFailed } from "../../client/connection.ts";
import { counted } from "../../cluster/format.ts";
import type { RestoreOptions } from "../../commands/restore.ts";
import {
  ANALYZERS,
  DATABASES_FILE,
  DUMP_FORMAT,
  type DumpedAnalyzer,
  directoryOf,
  ENCRYPTION_FILE,
  GRAPHS,
  type GraphDefinition,
  INCOMPLETE_FILE,
  MANIFEST_FILE,
  type Manifest,
  membersOf,
  STAGING_PREFIX,
  STRUCTURE_SUFFIX,
  type Structure,
  USERS,
  VIEW_SUFFIX,
  type ViewDefinition,
} from "../dump-format.ts";
import { Source } from "../input/source.ts";
import type { Report } from "../report.ts";
import { readAll, survey } from "./data-files.ts";
import { type FoundCollection, findCollections, type ReportGap } from "./find-collections.ts";
import { ANALYZER, DATABASE_LIST, GRAPH, MANIFEST, readJson, VIEW } from "./shapes.ts";

/** ArangoDB's own system collections. Those that hold something of the user's say what it is. */
const ARANGODB_INTERNALS = /^_(frontend|queues|jobs|modules|routing|fishbowl|pregel_queries|statistics\w*|appbundles)$/;
const ARANGODB_FEATURES = new Map([["_apps", "Foxx service"]]);
/** They are restored without being asked for. */
const SCHEMA_CATALOGS = [GRAPHS, ANALYZERS];

export interface DumpedCollection extends Structure {
  readonly files: readonly string[];
  readonly documents: number;
  /** If so, it may be a journal, whose lines must be applied in their order. */
  readonly hasEnvelopes: boolean;
  /** Whether one key may come twice: in a journal, or in two parts of a smart edge collection. */
  readonly mayRepeatKeys: boolean;
  /** It has no data file, and the dump does not say whether it should. */
  readonly lacksData: boolean;
}

/** As much of one database as is to be restored. */
export interface Dump {
  readonly manifest: Manifest;
  readonly collections: readonly DumpedCollection[];
  readonly graphs: readonly GraphDefinition[];
  readonly analyzers: readonly DumpedAnalyzer[];
  readonly views: readonly ViewDefinition[];
  readonly users: readonly ValueObject[];
}

/** The names of the directories in a dump of all databases. */
export async function databasesIn(directory: string, report: Report): Promise<string[]> {
  const names = await listWhole(directory, report);
  if (names.includes(DATABASES_FILE)) {
    const { zutano } = await readJson(join(directory, DATABASES_FILE), DATABASE_LIST);
    checkFormat(directory, zutano.format);
    return zutano.databases.map(directoryOf);
  }
  const found: string[] = [];
  for (const name of names.filter((each) => !each.startsWith(".") && each !== "lost+found")) {
    if ((await stat(join(directory, name))).isDirectory()) found.push(name);
  }
  if (found.length === 0) throw new CommandFailed(`${directory} holds no dump of --all-databases`);
  return found;
}

export async function readDump(directory: string, options: RestoreOptions, report: Report): Promise<Dump> {
  const names = await listWhole(directory, report);
  const manifest = await readManifest(directory, names);
  const reportGap: ReportGap = (reason) => {
    if (!options.forces) throw new CommandFailed(`${reason}, so the dump is not whole; --force restores what there is`);
    report.problem(reason);
  };
  const found = await findCollections(directory, names, options.collections, reportGap);
  const pathsOf = (name: string): string[] => found.get(name)?.files.map(({ path }) => path) ?? [];
  if (manifest.zutano === undefined && [...found.values()].some(({ zutano }) => zutano !== undefined)) {
    reportGap(`${directory} lacks its ${MANIFEST_FILE}`);
  }
  const isChosen = (name: string): boolean =>
    options.collections.length > 0
      ? options.collections.includes(name)
      : options.includesSystem || !name.startsWith("_");
  for (const name of manifest.zutano?.collections ?? []) {
    const isNeeded = isChosen(name) || (SCHEMA_CATALOGS.includes(name) && options.collections.length === 0);
    if (isNeeded && !found.has(name)) reportGap(`${directory} lacks the structure of '${name}'`);
  }

  const collections: DumpedCollection[] = [];
  for (const [name, structure] of found) {
    const isOfSchema = SCHEMA_CATALOGS.includes(name);
    if (!isChosen(name) && !isOfSchema && !(ARANGODB_FEATURES.has(name) && options.collections.length === 0)) continue;
    const isLoaded = options.importsData || name.startsWith("_");
    const collection = await surveyed(structure, isLoaded, report);
    const { documents, zutano } = collection;
    if (isLoaded && zutano?.documents !== undefined && zutano.documents !== documents) {
      reportGap(`the files of '${name}' hold ${counted(documents, "document")} of ${zutano.documents}`);
    }
    if (isLoaded && zutano?.documents === undefined && collection.files.length === 0) {
      report.note(`the dump has no data file for '${name}'`);
    }
    const feature = ARANGODB_FEATURES.get(name);
    if (feature !== undefined && documents > 0)
      report.problem(`not restored: ${counted(documents, feature)} in '${name}'`);
    // ArangoDB has this collection in every database, whether it is used or not.
    const isUnused = name === FUNCTIONS_COLLECTION && documents === 0 && zutano === undefined;
    if (feature === undefined && !isOfSchema && name !== USERS && !ARANGODB_INTERNALS.test(name) && !isUnused) {
      collections.push(collection);
    }
  }
  const views = await readViews(directory, names, options);
  for (const name of options.collections.length + options.views.length > 0 ? [] : (manifest.zutano?.views ?? [])) {
    if (!views.some((view) => view.name === name)) reportGap(`${directory} lacks the view '${name}'`);
  }

  const graphs = (await readAll(pathsOf(GRAPHS))).map((graph) => GRAPH(graph, `a graph in ${directory}`));
  const takesAll = options.collections.length === 0 || isChosen(GRAPHS);
  if (found.has(USERS) && !isChosen(USERS) && options.collections.length === 0) {
    report.note("the dump has users, which only --include-system-collections restores");
  }
  if (
    !isChosen(FUNCTIONS_COLLECTION) &&
    options.collections.length === 0 &&
    (await readAll(pathsOf(FUNCTIONS_COLLECTION))).length > 0
  ) {
    report.note("the dump has user-defined AQL functions, which only --include-system-collections restores");
  }
  return {
    manifest,
    collections,
    graphs: graphs.filter((graph) => takesAll || (membersOf(graph).length > 0 && membersOf(graph).every(isChosen))),
    analyzers: (await readAll(pathsOf(ANALYZERS))).map((each) => ANALYZER(each, `an analyzer in ${directory}`)),
    views,
    users: isChosen(USERS) ? await readAll(pathsOf(USERS)) : [],
  };
}

/** As in arangorestore, naming some collections leaves out every view that is not named too. */
async function readViews(
  directory: string,
  files: readonly string[],
  { collections, views }: RestoreOptions,
): Promise<ViewDefinition[]> {
  if (collections.length > 0 && views.length === 0) return [];
  const all = await Promise.all(
    files.filter((file) => file.endsWith(VIEW_SUFFIX)).map((file) => readJson(join(directory, file), VIEW)),
  );
  return all.filter(({ name }) => views.length === 0 || views.includes(name));
}

async function listWhole(directory: string, report: Report): Promise<string[]> {
  const names = (await readdir(directory)).sort();
  const leftovers = names.filter((name) => name.startsWith(STAGING_PREFIX));
  if (names.includes(INCOMPLETE_FILE) || (leftovers.length > 0 && leftovers.length === names.length)) {
    throw new CommandFailed(`the dump in ${directory} was cut short, or is still being written`);
  }
  if (leftovers.length > 0) report.note(`a later dump into ${directory} has not finished; this is the one before it`);
  return names;
}

/** The oldest dumps have none. */
async function readManifest(directory: string, names: readonly string[]): Promise<Manifest> {
  const encryption = names.includes(ENCRYPTION_FILE) ? await readFile(join(directory, ENCRYPTION_FILE), "utf8") : "";
  if (!["", "none"].includes(encryption.trim())) {
    throw new CommandFailed(
      `the dump in ${directory} is encrypted (${encryption.trim()}): dump again without --encryption.keyfile`,
    );
  }
  const hasManifest = names.includes(MANIFEST_FILE);
  if (!hasManifest && !names.some((name) => name.endsWith(STRUCTURE_SUFFIX))) {
    throw new CommandFailed(
      `${directory} holds no dump; if it has a directory for each database, pass --all-databases`,
    );
  }
  const manifest = hasManifest ? await readJson(join(directory, MANIFEST_FILE), MANIFEST) : {};
  checkFormat(directory, manifest.zutano?.format ?? DUMP_FORMAT);
  return manifest;
}

function checkFormat(directory: string, format: number): void {
  if (format <= DUMP_FORMAT) return;
  throw new CommandFailed(`the dump in ${directory} has format ${format}, and this version reads up to ${DUMP_FORMAT}`);
}

async function surveyed(found: FoundCollection, isLoaded: boolean, report: Report): Promise<DumpedCollection> {
  const { files: all, hasSmartParts, ...structure } = found;
  const files = isLoaded ? all : [];
  const surveyFile = (path: string) => {
    const source = new Source(path);
    return survey(source, () => report.progress(source.share, `checking ${found.parameters.name}`));
  };
  let [documents, hasEnvelopes] = [0, false];
  for (const { path, packedCopy } of files) {
    const result = await surveyFile(path);
    if (packedCopy !== undefined && (await surveyFile(packedCopy)).lines !== result.lines) {
      throw new CommandFailed(`${path} and ${packedCopy} do not hold the same: remove one of them`);
    }
    documents += result.lines;
    hasEnvelopes ||= result.hasEnvelopes;
  }
  return {
    ...structure,
    files: files.map(({ path }) => path),
    documents,
    hasEnvelopes,
    mayRepeatKeys: hasEnvelopes || hasSmartParts,
    lacksData: isLoaded && files.length === 0 && found.zutano === undefined,
  };
}
