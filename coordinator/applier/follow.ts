/**
 * Applies the source's feed to one database.
 *
 * A page holds whole transactions, and is committed as one, with its last tick as the position. A change of the schema
 * cuts the page in two. So the replica always shows what the source showed at some tick, except during a restore. That takes
 * several ticks, and until the last the position lists its collections as incomplete. A large one is committed in pieces,
 * under the tick before it: its changes begin by emptying it, so they can be repeated.
 */
import { weigh } from "../../aql/functions/cost.ts";
import { type ArangoError, isRefusal, refusal } from "../../common/errors.ts";
import { covers } from "../../common/plan/appliers.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { SCHEMA_TRANSACTION } from "../changes/events.ts";
import type { Options } from "../http/options.ts";
import type { Batch } from "./batch.ts";
import { copyDatabase } from "./copy.ts";
import type { Position } from "./position.ts";
import type { Replica } from "./replica.ts";
import { applySchemaChange } from "./schema-change.ts";
import { fieldsOf, invalidResponse } from "./source.ts";

/** `chunkSize` is what bounds a page. */
const PAGE_CHANGES = 20_000;
/** Of the largest transaction. */
const RESTORED_PIECE_SHARE = 1 / 8;
const EARLY_PAUSE_SECONDS = 0.1;
const OF_DOCUMENTS = ["insert", "update", "remove", "truncate"];

/** Runs until it fails. With `copiesIfNew`, a database that has no position here, or is younger than that, is copied. */
export async function follow(replica: Replica, copiesIfNew: boolean): Promise<never> {
  const { assignment } = replica;
  const { autoResync, autoResyncRetries, skipsGaps } = assignment.settings;
  const follower = new Follower(replica);
  for (let resyncs = 0; ; ) {
    const error = await assignment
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
    const { oldestTick, isYounger, wasRestored } = error.extra ?? {};
    const isNew = isYounger === true || isRefusal(error, "REPLICATION_NO_START_TICK");
    if (typeof oldestTick === "string" && !isNew && !wasRestored && skipsGaps) {
      await assignment.persistently(() => skipTo(replica, oldestTick));
    } else if (wasRestored || (isNew && copiesIfNew) || (autoResync && resyncs++ < autoResyncRetries)) {
      assignment.warn({ database: replica.database.name, reason: error.message }, "the applier copies its source anew");
      replica.counts.totalResyncs++;
      await assignment.persistently(() => replica.commit(() => ({})));
      await copyDatabase(replica);
    } else {
      throw error;
    }
  }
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

  /** It starts afresh after every failure, since another cluster may answer at the same address by then. */
  async run(onPage: () => void): Promise<never> {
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
    for (;;) {
      const startedAtMs = performance.now();
      const count = await this.#applyPage();
      // A source that is stopping answers at once.
      const earlySeconds = this.#idleSeconds - (performance.now() - startedAtMs) / 1000;
      if (count === 0 && earlySeconds > 0) await replica.assignment.pause(Math.min(earlySeconds, EARLY_PAUSE_SECONDS));
      const longer = Math.max(idleMinWaitTime, Math.min(1.5 * this.#idleSeconds + 0.01, idleMaxWaitTime));
      this.#idleSeconds = count === 0 && adaptivePolling ? longer : idleMinWaitTime;
      onPage();
    }
  }

  /** The source holds the request for the idle time, so waiting delays no change. */
  async #applyPage(): Promise<number> {
    const replica = this.#replica;
    const { assignment, origin: database } = replica;
    const { tick: from } = await replica.position();
    if (from === null) throw refusal("REPLICATION_NO_START_TICK", "no start tick: sync first, or give one");
    const wait = this.#idleSeconds;
    const parameters = { from, wait, limit: PAGE_CHANGES, chunkSize: assignment.settings.chunkSize || undefined };
    const page = assignment.source.page({ database, path: "/_api/changes", parameters, wait });
    const pieceBytes = assignment.cluster.limits.transactionBytes * RESTORED_PIECE_SHARE;
    replica.counts.totalRequests++;
    try {
      let count = 0;
      let next = await page.next();
      /** Leaves `next` at a change of the schema, or at the end. */
      const fill = async (batch: Batch, before: Position): Promise<Partial<Position>> => {
        const ends = new Map(before.incomplete.map(({ name, until }) => [name, until]));
        let restoredBytes = 0;
        for (; !next.done; next = await page.next(), count++) {
          this.#noteRestore(ends, next.value);
          if (!isOfDocuments(next.value)) break;
          const isRestored = String(next.value.transaction).startsWith(SCHEMA_TRANSACTION);
          if (isRestored && restoredBytes > pieceBytes) break;
          if (isRestored) restoredBytes += weigh(next.value);
          await this.#add(batch, this.#counted(next.value));
        }
        const tick = next.done ? next.value : String(tickOf(next.value) - 1);
        const incomplete = [...ends].flatMap(([name, until]) =>
          until === undefined ? { name } : until > Number(tick) ? { name, until } : [],
        );
        return { tick, incomplete, message: `applied the source's changes up to tick ${tick}` };
      };
      for (;;) {
        await replica.commit(fill);
        if (next.done) return count;
        for (
          const tick = tickOf(next.value);
          !next.done && tickOf(next.value) === tick && !isOfDocuments(next.value);
          count++
        ) {
          await applySchemaChange(replica, this.#counted(next.value)).catch((error: unknown) => {
            if (isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT")) throw error;
            assignment.tolerate(error);
          });
          next = await page.next();
        }
      }
    } finally {
      await page.return("");
    }
  }

  /** `ends` says, by name, at which tick each incomplete collection will be whole. */
  #noteRestore(ends: Map<string, number | undefined>, { restoreEnd, type, collection }: ValueObject): void {
    if (restoreEnd === undefined || String(type).endsWith("Graph")) return;
    const name = String(collection);
    if (this.#replica.assignment.includes(name)) ends.set(name, tickOf({ tick: restoreEnd }));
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
