/**
 * Applies the source's feed to one database.
 *
 * A page holds whole transactions, and is committed as one, with its last tick as the position. A change of the schema
 * cuts the page in two. So the replica always shows what the source showed at some tick, but for what clients wrote while
 * the applier was stopped.
 *
 * A restore is the exception on the source: it happens in one step, but the feed tells it over several ticks. The applier
 * stops just before it, reads on only to learn which collections it concerns, and copies those as they were at its end.
 */
import { type ArangoError, isRefusal, refusal } from "../../common/errors.ts";
import { covers } from "../../common/plan/appliers.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Options } from "../http/options.ts";
import type { Batch } from "./batch.ts";
import { copyDatabase, copyRestored, type Restored } from "./copy.ts";
import { findDivergence } from "./divergence.ts";
import type { Position } from "./position.ts";
import type { Replica } from "./replica.ts";
import { applySchemaChange, isOfNoCollection } from "./schema-change.ts";
import { fieldsOf, invalidResponse } from "./source.ts";

/** `chunkSize` is what bounds a page. */
const PAGE_CHANGES = 20_000;
const EARLY_PAUSE_SECONDS = 0.1;
const OF_DOCUMENTS = ["insert", "update", "remove", "truncate"];

/** Runs until it fails. With `copiesIfNew`, a database that has no position here, or is younger than that, is copied. */
export async function follow(replica: Replica, copiesIfNew: boolean): Promise<never> {
  const { assignment } = replica;
  const { autoResync, autoResyncRetries, skipsGaps } = assignment.settings;
  const follower = new Follower(replica);
  for (let resyncs = 0; ; ) {
    const outcome = await assignment
      .persistently(
        (progressed) =>
          follower.run(() => {
            resyncs = 0;
            progressed();
          }),
        (silence, inARow) => replica.noteSilence(silence, inARow),
      )
      .catch((thrown: unknown) => {
        if (isRefusal(thrown, "REPLICATION_START_TICK_NOT_PRESENT") || isRefusal(thrown, "REPLICATION_NO_START_TICK"))
          return thrown as ArangoError;
        throw thrown;
      });
    if (!(outcome instanceof Error)) {
      if (!(await copyRestored(replica, outcome))) await resync(replica, "a restore can no longer be read at its tick");
      continue;
    }
    const { oldestTick, isYounger } = outcome.extra ?? {};
    const isNew = isYounger === true || isRefusal(outcome, "REPLICATION_NO_START_TICK");
    if (typeof oldestTick === "string" && !isNew && skipsGaps) {
      await assignment.persistently(() => skipTo(replica, oldestTick));
    } else if ((isNew && copiesIfNew) || (autoResync && resyncs++ < autoResyncRetries)) {
      await resync(replica, outcome.message);
    } else {
      throw outcome;
    }
  }
}

async function resync(replica: Replica, reason: string): Promise<void> {
  const { assignment } = replica;
  assignment.warn({ database: replica.database.name, reason }, "the applier copies its source anew");
  replica.counts.totalResyncs++;
  await assignment.persistently(() => replica.commit(() => ({})));
  await copyDatabase(replica);
}

async function skipTo(replica: Replica, tick: string): Promise<void> {
  const message = `the source no longer has the changes up to tick ${tick}, and they were skipped`;
  replica.assignment.warn({ database: replica.database.name }, message);
  replica.counts.totalGaps++;
  await replica.commit(() => ({ tick, message }));
}

class Follower {
  readonly #replica: Replica;
  #idleSeconds: number;

  constructor(replica: Replica) {
    this.#replica = replica;
    this.#idleSeconds = replica.assignment.settings.idleMinWaitTime;
  }

  /**
   * Runs until it meets a restore. It starts afresh after every failure, since another cluster may answer at the same
   * address by then.
   */
  async run(onPage: () => void): Promise<Restored> {
    const replica = this.#replica;
    const { adaptivePolling, idleMinWaitTime, idleMaxWaitTime } = replica.assignment.settings;
    await replica.checkSource();
    const { tick, scope } = await replica.position();
    if (tick !== null && scope !== null && !covers(scope, replica.assignment.settings)) {
      throw refusal(
        "REPLICATION_NO_START_TICK",
        "the stored tick is for fewer collections: sync again, or give a tick",
      );
    }
    if (tick !== null) await replica.commit(() => findDivergence(replica));
    for (;;) {
      const startedAtMs = performance.now();
      const { count, restoreEnd } = await this.#applyPage();
      if (restoreEnd !== undefined) return this.#readRestore(restoreEnd);
      // A source that is stopping answers at once.
      const earlySeconds = this.#idleSeconds - (performance.now() - startedAtMs) / 1000;
      if (count === 0 && earlySeconds > 0) await replica.assignment.pause(Math.min(earlySeconds, EARLY_PAUSE_SECONDS));
      const longer = Math.max(idleMinWaitTime, Math.min(1.5 * this.#idleSeconds + 0.01, idleMaxWaitTime));
      this.#idleSeconds = count === 0 && adaptivePolling ? longer : idleMinWaitTime;
      onPage();
    }
  }

  /** The source holds the request for the idle time, so waiting delays no change. */
  async #applyPage(): Promise<{ readonly count: number; readonly restoreEnd?: number }> {
    const replica = this.#replica;
    const page = this.#page(await this.#tick(), this.#idleSeconds);
    try {
      let count = 0;
      let next = await page.next();
      /** Leaves `next` at a change of the schema, at a restore, or at the end. */
      const fill = async (batch: Batch): Promise<Partial<Position>> => {
        for (; !next.done && isOfDocuments(next.value) && !this.#restoreEndOf(next.value); count++) {
          await this.#add(batch, this.#counted(next.value));
          next = await page.next();
        }
        const tick = next.done ? next.value : String(tickOf(next.value) - 1);
        return { tick, message: `applied the source's changes up to tick ${tick}` };
      };
      for (;;) {
        await replica.commit(fill);
        if (next.done) return { count };
        const restoreEnd = this.#restoreEndOf(next.value);
        if (restoreEnd !== undefined) return { count, restoreEnd };
        for (
          const tick = tickOf(next.value);
          !next.done && tickOf(next.value) === tick && !isOfDocuments(next.value);
          count++
        ) {
          await applySchemaChange(replica, this.#counted(next.value)).catch((error: unknown) => {
            if (isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT")) throw error;
            replica.assignment.tolerate(error);
          });
          next = await page.next();
        }
      }
    } finally {
      await page.return("");
    }
  }

  /** A commit whose tick falls among the restore's own has its collections copied too, so that the copy is of one tick. */
  async #readRestore(end: number): Promise<Restored> {
    const restored = { end: String(end), changed: new Set<string>(), created: new Set<string>() };
    for (let from = await this.#tick(); Number(from) < end; ) {
      const page = this.#page(from, 0);
      let next = await page.next();
      for (; !next.done; next = await page.next()) {
        if (tickOf(next.value) > end) continue;
        for (const name of this.#replicatedIn(next.value)) {
          restored.changed.add(name);
          if (next.value.type === "createCollection") restored.created.add(name);
        }
      }
      from = next.value;
    }
    return restored;
  }

  /** Nothing unless the change is part of a restore, and may concern the replica. */
  #restoreEndOf(change: ValueObject): number | undefined {
    const { restoreEnd: tick } = change;
    if (tick === undefined) return undefined;
    return isOfNoCollection(change.type) || this.#replicatedIn(change).length > 0 ? tickOf({ tick }) : undefined;
  }

  #replicatedIn(change: ValueObject): string[] {
    if (isOfNoCollection(change.type)) return [];
    const oldName = change.type === "renameCollection" ? fieldsOf(change.old).string("name") : undefined;
    return [String(change.collection), oldName ?? []].flat().filter((name) => this.#replica.assignment.includes(name));
  }

  async #tick(): Promise<string> {
    const { tick } = await this.#replica.position();
    if (tick === null) throw refusal("REPLICATION_NO_START_TICK", "no start tick: sync first, or give one");
    return tick;
  }

  #page(from: string, wait: number): AsyncGenerator<ValueObject, string> {
    const { assignment, origin: database, counts } = this.#replica;
    const chunkSize = assignment.settings.chunkSize || undefined;
    const parameters = { from, wait, limit: PAGE_CHANGES, chunkSize, restoredDocuments: false };
    counts.totalRequests++;
    return assignment.source.page({ database, path: "/_api/changes", parameters, wait });
  }

  #counted(change: ValueObject): Options {
    const { assignment, counts, database } = this.#replica;
    const { tick, type, collection, key } = change;
    counts.totalEvents++;
    assignment.note({ database: database.name, tick, type, collection, key }, "applying a change");
    return fieldsOf(change);
  }

  async #add(batch: Batch, change: Options): Promise<void> {
    const replica = this.#replica;
    const { assignment, counts } = replica;
    const [type, name = ""] = [change.string("type"), change.string("collection")];
    if (!assignment.includes(name)) return void counts.totalOperationsExcluded++;
    let collection: CollectionRecord;
    try {
      collection = replica.collection(name);
    } catch (error) {
      return assignment.tolerate(error);
    }
    if (type === "truncate") return batch.truncate(collection);
    counts[type === "remove" ? "totalRemovals" : "totalDocuments"]++;
    if (type === "remove") await batch.put(collection, change.string("key") ?? "", undefined);
    else await replica.put(batch, collection, change.value("new"));
  }
}

function isOfDocuments({ type }: ValueObject): boolean {
  return OF_DOCUMENTS.includes(type as string);
}

function tickOf({ tick }: ValueObject): number {
  if (typeof tick === "string" && Number.isSafeInteger(Number(tick))) return Number(tick);
  throw invalidResponse("a change has no tick");
}
