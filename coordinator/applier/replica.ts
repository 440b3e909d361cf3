/** One database that an applier writes to. Everything that it stores there goes through `commit`. */
import { parseKey } from "../../common/documents/key-sequence.ts";
import { isLegalKey, timestampOf } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { GLOBAL_APPLIER, POSITIONS } from "../../common/plan/appliers.ts";
import type { CollectionRecord, DatabaseRecord, ShardId } from "../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Assignment } from "./assignment.ts";
import { Batch } from "./batch.ts";
import { whenClosed } from "./closing.ts";
import { identify, sourceName } from "./identity.ts";
import {
  AS_APPLIER,
  claimPosition,
  type Imported,
  importedKey,
  NO_TOTALS,
  type Place,
  type Position,
  readImported,
  readPosition,
  replacing,
  type StoredPosition,
  type Totals,
  written,
} from "./position.ts";
import { Schema } from "./schema.ts";
import { invalidResponse } from "./source.ts";

/** A generator is moved this many keys past the source's, so that it need seldom be moved. */
const KEYS_AHEAD = 1000;

export class Replica {
  readonly assignment: Assignment;
  readonly database: DatabaseRecord;
  /** The name of the database on the source. */
  readonly origin: string;
  readonly schema: Schema;
  /** What has been counted since the last commit. */
  counts: Totals = { ...NO_TOTALS };
  readonly #place: Place;
  /** By the first shard, which keeps the generator, and is another after each copy. */
  readonly #advancedTo = new Map<ShardId, number>();
  #source: string | null = null;
  #isClosed = false;
  /** `undefined` while we cannot be sure what is stored. */
  #position: StoredPosition | undefined;

  constructor(assignment: Assignment, database: DatabaseRecord, origin: string) {
    this.assignment = assignment;
    this.database = database;
    this.origin = origin;
    this.schema = new Schema(assignment, database);
    this.#place = { applier: assignment.applier.id, database: database.id };
  }

  /**
   * Claims it, the first time and after any failure. That also waits out a commit whose outcome we did not learn, and
   * the last writes of clients.
   */
  async position(): Promise<Position> {
    if (this.#position !== undefined) return this.#position;
    const { cluster, applier } = this.assignment;
    const { task, taskTerm, term } = applier;
    await this.schema.ensureSystemCollection(POSITIONS);
    if (!this.#isClosed) await whenClosed(cluster.inner.links, [this.database.id]);
    this.#isClosed = true;
    const given = task?.kind === "follow" ? task.tick : undefined;
    this.#position = await claimPosition(cluster, this.#place, term, (stored) => {
      if (stored.taskTerm === taskTerm) return {};
      // One tick stands for a copy of all databases, though some may have had to be copied at a later one.
      const least = applier.id === GLOBAL_APPLIER ? Number(stored.copiedAt) : 0;
      const start = given !== undefined && { tick: String(Math.max(given, least)), source: null, scope: null };
      return { taskTerm, failedConnects: 0, ...start };
    });
    return this.#position;
  }

  /** Asks who answers at the endpoint. From then on, that is what commits record. */
  async identifySource(): Promise<void> {
    const { source, plan } = this.assignment;
    this.#source = sourceName(await identify(source, this.origin, plan, this.database.name), this.origin);
  }

  /** The same, and says whether that is where the documents came from. */
  async isOfItsSource(): Promise<boolean> {
    await this.identifySource();
    return (await readPosition(this.assignment.cluster, this.#place)).source === this.#source;
  }

  /** The same, and throws unless that is where the stored tick came from. */
  async checkSource(): Promise<void> {
    const { tick, source } = await this.position();
    await this.identifySource();
    if (tick === null || source === null || source === this.#source) return;
    this.#source = null;
    throw refusal("REPLICATION_LEADER_CHANGE", "the endpoint leads to another database than before: sync again");
  }

  /** `fill` adds the changes, and says what they make of the position. */
  async commit(fill: (batch: Batch) => Promise<Partial<Position>> | Partial<Position>): Promise<void> {
    const { assignment } = this;
    const before = await this.position();
    const batch = new Batch(assignment, this.database.id);
    try {
      const changes = await fill(batch);
      const { includeSystem, restrictType, restrictCollections } = assignment.settings;
      const scope = { includeSystem, restrictType, restrictCollections };
      const ofTick = "tick" in changes && { source: this.#source, scope };
      const after = { ...before, failedConnects: 0, ...changes, ...ofTick, atMs: Date.now() };
      for (const [name, count] of Object.entries(this.counts)) after[name as keyof Totals] += count;
      const positions = this.collection(POSITIONS);
      this.#position = undefined;
      this.#position = await batch.commit(async (write) =>
        written(after, await write(positions, replacing(this.#place, after))),
      );
    } finally {
      this.counts = { ...NO_TOTALS };
      batch.abort();
    }
  }

  /** Only so that `state` shows it. */
  async noteSilence({ message }: Error, failedConnects: number): Promise<void> {
    this.counts.totalFailedConnects++;
    await this.commit(() => ({ message, failedConnects })).catch(ignoreCallFailure);
  }

  /** Checks a document from the source, and adds it to the batch. */
  async put(batch: Batch, collection: CollectionRecord, document: Value | undefined): Promise<void> {
    const { _key: key, _rev: revision } = isObject(document) ? document : ({} as ValueObject);
    if (!isLegalKey(key) || typeof revision !== "string" || timestampOf(revision) === undefined) {
      throw invalidResponse("a document lacks its key or revision");
    }
    await this.#keepGeneratorAhead(collection, key);
    await batch.put(collection, key, document as ValueObject);
  }

  collection(name: string): CollectionRecord {
    const collection = this.assignment.plan.collectionNamed(this.database.id, name);
    if (collection !== undefined) return collection;
    throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `the replica has no collection '${name}': sync it first`);
  }

  imported(): Promise<Imported> {
    return readImported(this.assignment.cluster, this.#place, this.#source);
  }

  /** A name is listed before its object is made, and struck after that has gone. */
  async setImported(kind: keyof Imported, change: (names: readonly string[]) => readonly string[]): Promise<void> {
    const imported = await this.imported();
    const names = [...new Set(change(imported[kind]))];
    if (names.join("/") === imported[kind].join("/")) return;
    const document = { _key: importedKey(this.#place, this.#source), [kind]: names };
    const operations = [{ kind: "insert", document } as const];
    const { documents } = this.assignment.cluster;
    const options = { ...AS_APPLIER, overwriteMode: "update" } as const;
    const [outcome] = await documents.write(this.collection(POSITIONS), operations, options);
    if (outcome?.error !== undefined) throw outcome.error;
  }

  /** So that a replica which takes over from its source makes no key twice. One shard's leader sees to that by itself. */
  async #keepGeneratorAhead(collection: CollectionRecord, key: string): Promise<void> {
    const { keyOptions, shards } = collection;
    if (keyOptions.type !== "autoincrement" || shards.length === 1) return;
    const id = shards[0]?.id ?? 0;
    const value = parseKey(keyOptions, key) ?? 0;
    if (value <= (this.#advancedTo.get(id) ?? 0)) return;
    const ahead = Math.min(value + KEYS_AHEAD * keyOptions.increment, Number.MAX_SAFE_INTEGER);
    await this.assignment.cluster.keys.advance(collection, ahead);
    this.#advancedTo.set(id, ahead);
  }
}
