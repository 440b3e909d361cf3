/**
 * Makes a database what its source was at one tick. The position has no tick until the end.
 *
 * The schema is copied in place. Documents and indexes are loaded aside, and put in service all at once, so a collection
 * that the replica already had stays whole if the source is lost meanwhile. Only an incremental copy works on the
 * collections in service. The position lists each collection that is not whole, from before it is touched.
 */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import { keyOf, revisionOf } from "../../common/documents/stored.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, isRefusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { Value } from "../../common/values/value.ts";
import type { Options } from "../http/options.ts";
import { groupsOf } from "../queries/statement-run.ts";
import { Aside } from "./aside.ts";
import type { Batch } from "./batch.ts";
import { type CollectionDefinition, type GraphDefinition, readCollection, readGraph } from "./definitions.ts";
import type { Replica } from "./replica.ts";
import { type Call, fieldsOf, invalidResponse, listIn } from "./source.ts";

const STRETCH_BYTES = 2 * MiB;
const MAX_ATTEMPTS = 5;

/** Resolves to the tick, which is `at` if the source can still be read there. */
export async function copyDatabase(replica: Replica, at?: string): Promise<string> {
  await replica.assignment.persistently(() => replica.identifySource());
  for (let attempt = 1; ; attempt++) {
    const copy = new Copy(replica);
    try {
      return await copy.run(attempt === 1 ? at : undefined);
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(isOvertaken(error) || copy.hasLostAside)) throw error;
    }
  }
}

/** The source has dropped a collection meanwhile, or changed more than it can look back over. */
function isOvertaken(error: unknown): boolean {
  const cause = error instanceof ArangoError ? error.extra?.sourceErrorNum : undefined;
  const causes: unknown[] = [ERRORS.ARANGO_DATA_SOURCE_NOT_FOUND.errorNum, ERRORS.RESOURCE_LIMIT.errorNum];
  return isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT") || causes.includes(cause);
}

class Copy {
  /** It failed since what it had loaded was given up, as after a long absence of the agency. */
  hasLostAside = false;
  readonly #replica: Replica;
  #aside: Aside | undefined;
  readonly #stretchBytes: number;
  #tick: string | undefined;

  constructor(replica: Replica) {
    const { settings, cluster } = replica.assignment;
    this.#replica = replica;
    // Each stretch is stored in one transaction.
    this.#stretchBytes = Math.min(settings.chunkSize || STRETCH_BYTES, Math.ceil(cluster.limits.transactionBytes / 2));
  }

  async run(at: string | undefined): Promise<string> {
    const { assignment } = this.#replica;
    const { limits } = assignment.cluster;
    this.#tick = at;
    const inventory = await this.#ask({ path: "/_api/changes/schema" });
    const tick = inventory.string("tick");
    if (tick === undefined) throw invalidResponse("its schema has no tick");
    this.#tick = tick;
    const all = listIn(inventory, "collections").map((each) => readCollection(each, limits));
    const collections = all.filter(({ name }) => assignment.includes(name));
    const graphs = listIn(inventory, "graphs").map((each) => readGraph(each, limits));

    await this.#copySchema(collections);
    await (assignment.settings.incremental ? this.#copyInPlace(collections) : this.#copyAside(collections));
    await assignment.persistently(async () => {
      await this.#defineGraphs(graphs);
      await this.#replica.commit((_batch, before) => ({
        tick,
        copiedAt: tick,
        incomplete: before.incomplete.filter(({ name }) => !assignment.includes(name)),
        message: `copied the source at tick ${tick}`,
      }));
    });
    return tick;
  }

  /** Which collections survive it is known only afterwards, so all count as incomplete until then. */
  async #copySchema(definitions: readonly CollectionDefinition[]): Promise<void> {
    const replica = this.#replica;
    const { assignment, database } = replica;
    const idOf = (name: string): number | undefined => assignment.plan.collectionNamed(database.id, name)?.id;
    const { incomplete: earlier } = await assignment.persistently(() => replica.position());
    const list = (names: readonly string[]): Promise<void> => {
      const incomplete = [...new Set([...earlier.map(({ name }) => name), ...names])].map((name) => ({ name }));
      return assignment.persistently(() =>
        replica.commit(() => ({ tick: null, incomplete, message: "copying the schema" })),
      );
    };
    const names = definitions.map(({ name }) => name);
    const idsBefore = names.map(idOf);
    await list(names);
    await assignment.persistently(() => this.#defineCollections(definitions));
    if (!assignment.settings.incremental) await list(names.filter((name, index) => idOf(name) !== idsBefore[index]));
  }

  /** Prototypes come first on the source, so they are made first and dropped last. */
  async #defineCollections(definitions: readonly CollectionDefinition[]): Promise<void> {
    const replica = this.#replica;
    const { schema, assignment, database } = replica;
    const names = definitions.map(({ name }) => name);
    const gone = (await this.#goneFrom("collections", definitions)).filter((name) => assignment.includes(name));
    const doomed = new Set([...gone, ...definitions.filter((each) => !schema.fits(each)).map(({ name }) => name)]);
    const existing = assignment.plan.collectionsIn(database.id).sort((a, b) => b.id - a.id);
    for (const { name, distributeShardsLike = 0 } of existing) {
      const losesPrototype =
        names.includes(name) && doomed.has(assignment.plan.collections.get(distributeShardsLike)?.name ?? "");
      if (doomed.has(name) || losesPrototype) await schema.dropCollection(name);
    }
    await replica.setImported("collections", (before) => [...before.filter((name) => !gone.includes(name)), ...names]);
    for (const definition of definitions) await schema.defineCollection(definition);
  }

  /** A graph that has a collection which is left out is not touched. */
  async #defineGraphs(all: readonly GraphDefinition[]): Promise<void> {
    const replica = this.#replica;
    const { schema, assignment, database } = replica;
    const graphs = all.filter((graph) => schema.hasAllOf(graph));
    await replica.setImported("graphs", (names) => [...names, ...graphs.map(({ name }) => name)]);
    for (const graph of graphs) await schema.defineGraph(graph);
    const gone = (await this.#goneFrom("graphs", all)).filter((name) => {
      const graph = assignment.plan.graphNamed(database.id, name);
      return graph === undefined || schema.hasAllOf(graph);
    });
    for (const name of gone) await schema.dropGraph(name);
    await replica.setImported("graphs", (names) => names.filter((name) => !gone.includes(name)));
  }

  async #goneFrom(kind: "collections" | "graphs", present: readonly { name: string }[]): Promise<string[]> {
    return (await this.#replica.imported())[kind].filter((name) => !present.some((each) => each.name === name));
  }

  async #copyAside(definitions: readonly CollectionDefinition[]): Promise<void> {
    const { assignment, database } = this.#replica;
    const names = definitions.map(({ name }) => name);
    const aside = await assignment.persistently(() => Aside.begin(assignment, database.id, names));
    this.#aside = aside;
    try {
      for (const definition of definitions) {
        for await (const documents of this.#scan(definition, false)) await this.#store(definition.name, documents);
        await this.#defineIndexes(definition);
      }
      await aside.switchOver();
    } catch (error) {
      this.hasLostAside = aside.isGone;
      throw error;
    } finally {
      aside.close();
    }
  }

  async #copyInPlace(definitions: readonly CollectionDefinition[]): Promise<void> {
    const { assignment, schema } = this.#replica;
    for (const definition of definitions) {
      await assignment.persistently(() => schema.dropStrayIndexes(this.#target(definition.name), definition));
      await this.#copyDifferences(definition);
      await this.#defineIndexes(definition);
    }
  }

  async #defineIndexes({ name, indexes }: CollectionDefinition): Promise<void> {
    const { assignment, schema } = this.#replica;
    for (const index of indexes) await assignment.persistently(() => schema.defineIndex(this.#target(name), index));
  }

  /** The collection that is being loaded. */
  #target(name: string): CollectionRecord {
    return (this.#aside ?? this.#replica).collection(name);
  }

  /** What differs is removed before anything is added, so no unique index meets an old value beside a new one. */
  async #copyDifferences(definition: CollectionDefinition): Promise<void> {
    const { assignment } = this.#replica;
    const { past, inner } = assignment.cluster;
    const { name } = definition;
    const collection = this.#replica.collection(name);
    const now = (): Promise<number> => freshTimestamp(inner.links, groupsOf([collection]));
    let hasKeptAny = false;
    for (let after: string | undefined = "0/"; after !== undefined; ) {
      const from: string = after;
      const ours = await assignment.persistently(async () =>
        past.scan(collection, await now(), this.#stretchBytes, from),
      );
      const theirs = await this.#documents(definition, ours.documents.map(keyOf), true);
      const revisions = new Map(theirs.map(fieldsOf).map((each) => [each.string("_key"), each.string("_rev")]));
      const outdated = ours.documents.filter((text) => revisions.get(keyOf(text)) !== revisionOf(text)).map(keyOf);
      hasKeptAny ||= outdated.length < ours.documents.length;
      await this.#commit(`comparing '${name}'`, async (batch) => {
        for (const key of outdated) await batch.put(collection, key, undefined);
      });
      after = ours.next;
    }
    for await (const listed of this.#scan(definition, hasKeptAny)) {
      if (!hasKeptAny) {
        await this.#store(name, listed);
        continue;
      }
      const keys = listed.map((each) => fieldsOf(each).string("_key") ?? "");
      const kept = new Set(
        (await assignment.persistently(async () => past.read(collection, await now(), keys))).map(keyOf),
      );
      await this.#store(
        name,
        await this.#documents(
          definition,
          keys.filter((key) => !kept.has(key)),
          false,
        ),
      );
    }
  }

  async *#scan({ id }: CollectionDefinition, keysOnly: boolean): AsyncGenerator<Value[]> {
    const chunkSize = this.#stretchBytes;
    let after: string | undefined;
    do {
      const reply: Options = await this.#ask({ path: documentsPath(id), parameters: { after, keysOnly, chunkSize } });
      yield listIn(reply, "documents");
      after = reply.string("next");
    } while (after !== undefined);
  }

  async #documents({ id }: CollectionDefinition, keys: string[], keysOnly: boolean): Promise<Value[]> {
    if (keys.length === 0) return [];
    return listIn(await this.#ask({ path: documentsPath(id), parameters: { keysOnly }, body: keys }), "documents");
  }

  async #store(name: string, documents: readonly Value[]): Promise<void> {
    if (documents.length === 0) return;
    const replica = this.#replica;
    await this.#commit(`copying '${name}'`, async (batch) => {
      const collection = this.#target(name);
      for (const document of documents) await replica.put(batch, collection, document);
      replica.counts.totalDocuments += documents.length;
    });
  }

  #commit(message: string, fill: (batch: Batch) => Promise<void>): Promise<void> {
    const replica = this.#replica;
    replica.assignment.note({ database: replica.database.name }, message);
    return replica.assignment.persistently(() =>
      replica.commit(async (batch) => {
        await fill(batch);
        return { tick: null, message };
      }),
    );
  }

  #ask({ parameters, ...call }: Omit<Call, "database">): Promise<Options> {
    const replica = this.#replica;
    const { assignment, origin: database } = replica;
    return assignment.persistently(
      () => {
        replica.counts.totalRequests++;
        return assignment.source.json({ ...call, database, parameters: { ...parameters, at: this.#tick } });
      },
      (error, inARow) => replica.noteSilence(error, inARow),
    );
  }
}

function documentsPath(id: string): string {
  return `/_api/changes/documents/${encodeURIComponent(id)}`;
}
