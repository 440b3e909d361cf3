/** Reads and plans all of a restore first, and then loads each database aside, so that one that fails changes nothing. */
import { join } from "node:path";
import { defaultWriteConcern } from "../../../common/plan/default-copies.ts";
import { SYSTEM_DATABASE } from "../../../common/plan/records.ts";
import { isExpanded } from "../../../indexes/fields.ts";
import { CommandFailed } from "../../client/connection.ts";
import { type Database, EDGE_COLLECTION, pathOf } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { RestoreOptions } from "../../commands/restore.ts";
import {
  ANALYZERS,
  type DatabaseProperties,
  directoryOf,
  GRAPHS,
  type IndexDefinition,
  type Parameters,
  USERS,
} from "../dump-format.ts";
import type { Report } from "../report.ts";
import type { ToolContext } from "../tool.ts";
import { loadAside } from "./aside.ts";
import { CollectionLoad } from "./documents.ts";
import { overrideFor, planRestore, type RestorePlan, type Step } from "./plan.ts";
import { type Dump, databasesIn, readDump } from "./read-dump.ts";
import { Schema } from "./schema.ts";
import { SmartKeys } from "./smart-keys.ts";
import { checkIsAdministrator, restoreUsers } from "./users.ts";

interface Job {
  readonly database: Database;
  readonly dump: Dump;
  readonly plan: RestorePlan;
  /** Present if the database is yet to be made. */
  readonly properties: DatabaseProperties | undefined;
}

export async function restore(context: ToolContext, options: RestoreOptions): Promise<void> {
  const { database, report } = context;
  if (options.allDatabases && database.name !== SYSTEM_DATABASE) {
    throw new CommandFailed("give either --all-databases or --server.database");
  }
  await checkIsAdministrator(database);
  const jobs: Job[] = [];
  for (const name of options.allDatabases ? await databasesIn(options.directory, report) : [undefined]) {
    const dump = await readDump(join(options.directory, name ?? ""), options, report);
    const target = name === undefined ? database : database.sibling(databaseIn(name, dump));
    jobs.push(await planJob(target, dump, options, report));
  }
  checkNamesInFlags(jobs, options);

  let documents = 0;
  // The indexes of any database may use the analyzers of `_system`.
  const isSystem = (job: Job): number => Number(job.database.name === SYSTEM_DATABASE);
  for (const job of jobs.toSorted((a, b) => isSystem(b) - isSystem(a)))
    documents += await carryOut(job, options, report);
  for (const { database: target, dump } of jobs.filter(({ dump }) => dump.users.length > 0)) {
    if (target.name === SYSTEM_DATABASE) await restoreUsers(context, dump.users);
    else report.problem(`not restored: the users, which can only go into ${SYSTEM_DATABASE}`);
  }
  const collections = jobs.reduce((sum, { plan }) => sum + plan.steps.length, 0);
  const leftOut = report.problems === 0 ? "" : ` Left out: ${counted(report.problems, "item")}, listed above.`;
  report.summary(`Restored ${counted(collections, "collection")} with ${counted(documents, "document")}.${leftOut}`);
}

/** A directory can be renamed, to restore under another name. arangodump calls that of an extended name by an id. */
function databaseIn(directory: string, { manifest }: Dump): string {
  return directoryOf(directory) === directory ? directory : (manifest.database ?? directory);
}

async function planJob(database: Database, dump: Dump, options: RestoreOptions, report: Report): Promise<Job> {
  const origin = dump.manifest.database;
  if (options.forcesSameDatabase && origin !== database.name) {
    throw new CommandFailed(`the dump is of '${origin ?? "?"}', not of '${database.name}' (--force-same-database)`);
  }
  const current = await database.find<{ result: DatabaseProperties }>("/_api/database/current");
  if (current === undefined && !options.createsDatabase) {
    throw new CommandFailed(`there is no database '${database.name}'; --create-database makes it`);
  }
  const dbServers = await countDbServers(database);
  const properties = current === undefined ? propertiesFor(dump, dbServers, options) : undefined;
  const schema = new Schema(database, report);
  const target = {
    collections: current === undefined ? new Map<string, Parameters>() : await schema.collections(),
    graphs: current === undefined ? [] : await schema.graphs(),
    isOneShard: (current?.result ?? properties)?.sharding === "single",
    dbServers,
  };
  const plan = planRestore(dump, target, options);
  for (const { kind, dumped } of options.forces ? [] : plan.steps) {
    const { name } = dumped.parameters;
    if (dumped.lacksData && kind !== "append" && target.collections.has(name)) await checkIsEmpty(database, name);
  }
  return { database, dump, properties, plan };
}

/** A dump of ArangoDB's that has lost a data file looks like one that was made without data. */
async function checkIsEmpty(database: Database, name: string): Promise<void> {
  const { count } = await database.request<{ count: number }>("GET", pathOf("/_api/collection", name, "count"));
  if (count === 0) return;
  const advice = "if that is meant, pass --force or --import-data false";
  throw new CommandFailed(
    `the dump has no data file for '${name}', which would lose its ${counted(count, "document")}: ${advice}`,
  );
}

async function countDbServers(database: Database): Promise<number> {
  type Health = { Health: Record<string, { Role: string; Status: string }> };
  const { Health } = await database.system.request<Health>("GET", "/_admin/cluster/health");
  return Object.values(Health).filter(({ Role, Status }) => Role === "DBServer" && Status !== "FAILED").length;
}

/** These are only defaults for later collections, so they yield to a smaller cluster. */
function propertiesFor({ manifest }: Dump, dbServers: number, { copies }: RestoreOptions): DatabaseProperties {
  const { sharding, replicationFactor: dumped, writeConcern = 1 } = manifest.properties ?? {};
  const replicationFactor =
    overrideFor(undefined, copies) ??
    (typeof dumped === "number" && dumped > 0 ? Math.min(dumped, dbServers) : undefined);
  // A dump reports a write concern even where nobody chose one.
  if (writeConcern === defaultWriteConcern(Number(dumped ?? 1))) return { sharding, replicationFactor };
  return { sharding, replicationFactor, writeConcern: replicationFactor && Math.min(writeConcern, replicationFactor) };
}

function checkNamesInFlags(
  jobs: readonly Job[],
  { collections, views, shards, copies, writeConcerns }: RestoreOptions,
): void {
  const unknownView = views.find((name) => !jobs.some(({ dump }) => dump.views.some((view) => view.name === name)));
  if (unknownView !== undefined) throw new CommandFailed(`'${unknownView}' is not among the views to restore`);
  const known = new Set([
    GRAPHS,
    ANALYZERS,
    USERS,
    ...jobs.flatMap(({ dump }) => dump.collections.map(({ parameters }) => parameters.name)),
  ]);
  const overridden = [...shards, ...copies, ...writeConcerns].flatMap(({ collection }) => collection ?? []);
  const unknown = [...collections, ...overridden].find((name) => !known.has(name));
  if (unknown !== undefined) throw new CommandFailed(`'${unknown}' is not among the collections to restore`);
}

async function carryOut(job: Job, options: RestoreOptions, report: Report): Promise<number> {
  const { database, plan, properties } = job;
  for (const note of plan.notes) report.note(note);
  for (const problem of plan.problems) report.problem(problem);
  if (properties !== undefined) await database.create(properties);
  const terms = { forces: options.forces, reporter: report };
  const documents = await loadAside(database, plan.scope, terms, (aside) => load(job, aside, options, report));
  // The views that were there have kept their links through the switch.
  for (const view of options.createsCollections ? job.dump.views : [])
    await new Schema(database, report).defineView(view, options.overwrites);
  return documents;
}

/** The dump's indexes come after the documents, since they are built faster than kept up. */
async function load(
  { database, dump, plan }: Job,
  aside: Database,
  options: RestoreOptions,
  report: Report,
): Promise<number> {
  const [inService, schema] = [new Schema(database, report), new Schema(aside, report)];
  const isWhole = options.createsCollections && options.collections.length === 0;
  await schema.createAnalyzers(dump.analyzers, isWhole || options.collections.includes(ANALYZERS));
  await schema.prepare(plan);
  const deferred = new Map<string, IndexDefinition[]>();
  for (const name of [...plan.scope.refill, ...plan.scope.append]) {
    const indexes = await inService.indexesOf(name);
    const early = indexes.filter((index) => !canWaitForDocuments(index));
    await schema.createIndexes(name, early, () => true);
    deferred.set(name, indexes.filter(canWaitForDocuments));
  }
  const collections = await schema.collections();
  for (const graph of plan.graphs) await schema.createGraph(graph, collections);

  const holdsEdges = ({ dumped }: Step): number => Number(dumped.parameters.type === EDGE_COLLECTION);
  const expected = plan.steps.reduce((sum, { dumped }) => sum + dumped.documents, 0);
  const smartKeys = new SmartKeys(aside, collections);
  let [read, written] = [0, 0];
  for (const { kind, dumped } of plan.steps.toSorted((a, b) => holdsEdges(a) - holdsEdges(b))) {
    const { name } = dumped.parameters;
    const onLines = (count: number): void => {
      read += count;
      report.progress(read / Math.max(expected, 1), `${database.name}/${name}`);
    };
    const context = { database: aside, options, reporter: report, smartKeys, onLines };
    written += await new CollectionLoad(context, dumped, collections.get(name) as Parameters).run();
    await schema.createIndexes(name, deferred.get(name) ?? [], () => true);
    if (kind !== "append")
      await schema.createIndexes(name, dumped.indexes ?? [], ({ unique }) => unique === true && !options.forces);
  }
  await smartKeys.close();
  return written;
}

/** Only a build can take a document's many array entries in steps. A unique index must be there to refuse documents. */
function canWaitForDocuments({ fields = [], unique }: IndexDefinition): boolean {
  return unique !== true && fields.some((field) => typeof field === "string" && isExpanded(field));
}
