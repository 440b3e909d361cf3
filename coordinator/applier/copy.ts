/**
 * Makes a database what its source was at one tick: all of it, or the collections that a restore there has changed.
 *
 * Invariant: clients see the replica as it was before, until one switch shows them the source at that tick. An
 * incremental copy is no exception: it loads aside too, and takes from the old collections what they have right.
 *
 * The switch is a step of the Plan, and the position is stored after it. A failure in between only makes the applier copy
 * again: during a whole copy the position has no tick, and during that of a restore it has the tick just before.
 */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import { keyOf, revisionOf } from "../../common/documents/stored.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, isRefusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { parseInTurns } from "../data/in-turns.ts";
import type { Options } from "../http/options.ts";
import { groupsOf } from "../queries/statement-run.ts";
import { Aside } from "./aside.ts";
import type { Batch } from "./batch.ts";
import { type CollectionDefinition, readAnalyzer, readCollection, readGraph } from "./definitions.ts";
import { findDivergence } from "./divergence.ts";
import type { Replica } from "./replica.ts";
import { type Call, fieldsOf, invalidResponse, listIn } from "./source.ts";
import { switchScope, type Wanted } from "./switch-scope.ts";
import { defineView, dropViews } from "./views.ts";

const STRETCH_BYTES = 2 * MiB;
const MAX_ATTEMPTS = 5;

/** A restore on the source, as its feed tells it. */
export interface Restored {
  /** The tick of its last step. */
  readonly end: string;
  /** The replicated collections that changed between the applier's tick and that one. */
  readonly changed: ReadonlySet<string>;
  readonly created: ReadonlySet<string>;
}

/** Resolves to the tick, which is `at` or just after if the source can still be read there. */
export async function copyDatabase(replica: Replica, at?: string): Promise<string> {
  await replica.assignment.persistently(() => replica.identifySource());
  for (let attempt = 1; ; attempt++) {
    const copy = new Copy(replica, undefined);
    try {
      return await copy.run(attempt === 1 ? at : undefined);
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(isOvertaken(error) || copy.hasLostAside)) throw error;
    }
  }
}

/** Takes the replica past a restore. Resolves to false if the source can no longer be read at its end. */
export async function copyRestored(replica: Replica, restored: Restored): Promise<boolean> {
  const copy = new Copy(replica, restored);
  try {
    await copy.run(restored.end);
    return true;
  } catch (error) {
    if (isOvertaken(error) || copy.hasLostAside) return false;
    throw error;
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
  /** Without it, the whole database is copied. */
  readonly #restored: Restored | undefined;
  readonly #stretchBytes: number;
  #tick: string | undefined;

  constructor(replica: Replica, restored: Restored | undefined) {
    const { settings, cluster } = replica.assignment;
    this.#replica = replica;
    this.#restored = restored;
    // Each stretch is stored in one transaction.
    this.#stretchBytes = Math.min(settings.chunkSize || STRETCH_BYTES, Math.ceil(cluster.limits.transactionBytes / 2));
  }

  async run(at: string | undefined): Promise<string> {
    const replica = this.#replica;
    const { assignment } = replica;
    this.#tick = at;
    const inventory = await this.#ask({ path: "/_api/changes/schema" });
    const tick = inventory.string("tick");
    if (tick === undefined) throw invalidResponse("its schema has no tick");
    this.#tick = tick;
    await this.#commit("copying the schema", async () => {});
    const wanted = await assignment.persistently(() => this.#wanted(inventory));
    // Views are not loaded aside. Those that the replica has keep their links through the switch.
    const views = (inventory.array("views") ?? []).map(fieldsOf);
    await assignment.persistently(() =>
      dropViews(replica, (name) => !views.some((view) => view.value("name") === name)),
    );
    await this.#copyAside(wanted);
    for (const view of views) await assignment.persistently(() => defineView(replica, view));
    const [copied, what] = this.#restored === undefined ? [{ copiedAt: tick }, "the source"] : [{}, "a restore"];
    const position = { tick, ...copied, message: `copied ${what} at tick ${tick}` };
    await assignment.persistently(() =>
      replica.commit(async () => ({ ...position, ...(await findDivergence(replica)) })),
    );
    return tick;
  }

  async #wanted(inventory: Options): Promise<Wanted> {
    const { assignment } = this.#replica;
    const { limits } = assignment.cluster;
    const restored = this.#restored;
    const imported = await this.#replica.imported();
    const isCopied = (name: string): boolean => restored?.changed.has(name) ?? assignment.includes(name);
    const all = listIn(inventory, "collections").map((each) => readCollection(each, limits));
    const isGone = (name: string): boolean => isCopied(name) && !all.some((each) => each.name === name);
    return {
      collections: all.filter(({ name }) => isCopied(name)),
      gone: [...(restored?.changed ?? imported.collections)].filter(isGone),
      created: restored?.created ?? new Set(),
      graphs: listIn(inventory, "graphs").map((each) => readGraph(each, limits)),
      importedGraphs: imported.graphs,
      // A source of an earlier release has no such list.
      analyzers: (inventory.array("analyzers") ?? []).map(readAnalyzer),
      importedAnalyzers: imported.analyzers,
    };
  }

  async #copyAside(wanted: Wanted): Promise<void> {
    const replica = this.#replica;
    const { assignment, database } = replica;
    const { scope, graphs } = switchScope(replica, wanted);
    const aside = await assignment.persistently(() => Aside.begin(assignment, database.id, scope));
    try {
      for (const analyzer of wanted.analyzers)
        await assignment.persistently(() => aside.schema.defineAnalyzer(analyzer));
      // Prototypes come first on the source.
      for (const definition of wanted.collections)
        await assignment.persistently(() => aside.schema.defineCollection(definition));
      for (const graph of graphs.filter(({ name }) => scope.replaceGraphs.includes(name)))
        await assignment.persistently(() => aside.schema.defineGraph(graph));
      for (const definition of wanted.collections)
        await this.#load(aside, definition, scope.refill.includes(definition.name));
      await this.#list("collections", wanted.collections);
      await this.#list("graphs", graphs);
      await this.#list("analyzers", wanted.analyzers);
      await aside.switchOver();
    } catch (error) {
      this.hasLostAside = aside.isGone;
      throw error;
    } finally {
      aside.close();
    }
    await assignment.persistently(async () => {
      const hasGraph = (name: string): boolean => assignment.plan.graphNamed(database.id, name) !== undefined;
      await replica.setImported("collections", (names) => names.filter((name) => !wanted.gone.includes(name)));
      await replica.setImported("graphs", (names) => names.filter(hasGraph));
      await replica.setImported("analyzers", () => wanted.analyzers.map(({ name }) => name));
    });
  }

  #list(kind: "collections" | "graphs" | "analyzers", imported: readonly { readonly name: string }[]): Promise<void> {
    const replica = this.#replica;
    const add = (names: readonly string[]): string[] => [...names, ...imported.map(({ name }) => name)];
    return replica.assignment.persistently(() => replica.setImported(kind, add));
  }

  async #load(aside: Aside, definition: CollectionDefinition, hasNamesake: boolean): Promise<void> {
    const replica = this.#replica;
    const { assignment } = replica;
    const { name, indexes } = definition;
    const isIncremental = hasNamesake && assignment.settings.incremental;
    for await (const listed of this.#scan(definition, isIncremental)) {
      if (listed.length === 0) continue;
      const { kept, fetched } = isIncremental ? await this.#compare(definition, listed) : { kept: [], fetched: listed };
      await this.#commit(`copying '${name}'`, async (batch) => {
        const standIn = aside.collection(name);
        for (const document of [...kept, ...fetched]) await replica.put(batch, standIn, document);
        replica.counts.totalDocuments += fetched.length;
      });
    }
    for (const index of indexes)
      await assignment.persistently(() => aside.schema.defineIndex(aside.collection(name), index));
  }

  /** `listed` has keys and revisions. The source is asked only for the documents that the replica does not have so. */
  async #compare({ id, name }: CollectionDefinition, listed: readonly Value[]) {
    const { assignment } = this.#replica;
    const { past, inner } = assignment.cluster;
    const wanted = new Map(listed.map(fieldsOf).map((each) => [each.string("_key") ?? "", each.string("_rev")]));
    const ours = await assignment.persistently(async () => {
      const collection = this.#replica.collection(name);
      return past.read(collection, await freshTimestamp(inner.links, groupsOf([collection])), [...wanted.keys()]);
    });
    const kept = ours.filter((text) => wanted.get(keyOf(text)) === revisionOf(text));
    for (const text of kept) wanted.delete(keyOf(text));
    const reply = wanted.size > 0 && (await this.#ask({ path: documentsPath(id), body: [...wanted.keys()] }));
    const parsed: Value[] = [];
    for (const text of kept) parsed.push(await parseInTurns(inner.links.runtime.clock, text, { forWriting: true }));
    return { kept: parsed, fetched: reply ? listIn(reply, "documents") : [] };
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

  #commit(message: string, fill: (batch: Batch) => Promise<void>): Promise<void> {
    const replica = this.#replica;
    replica.assignment.note({ database: replica.database.name }, message);
    return replica.assignment.persistently(() =>
      replica.commit(async (batch) => {
        await fill(batch);
        return this.#restored === undefined ? { tick: null, message } : { message };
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
