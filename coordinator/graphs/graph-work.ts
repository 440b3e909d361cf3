/** The steps that a change to a graph is made of. All are in one transaction, and are checked for permission. */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import { refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord, DatabaseRecord, ShardRecord } from "../../common/plan/records.ts";
import { currentOf } from "../../common/plan/reshards.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { isShardedByKey } from "../../common/sharding/shard-keys.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import { type KeysByShard, keysByShard, lookUp, type Search } from "../data/lookup.ts";
import { WritePlan } from "../data/write-plan.ts";
import type { Permissions, Queries } from "../queries/queries.ts";
import { groupsOf } from "../queries/statement-run.ts";
import type { Operation, WriteOptions, Written } from "../services.ts";
import { runWrite } from "../transactions/atomic-writer.ts";
import type { StatementHost, StreamTransaction } from "../transactions/stream-transaction.ts";
import type { Transaction } from "../transactions/transaction.ts";

export interface GraphParts {
  readonly links: Links;
  readonly keys: KeySupply;
  readonly queries: Queries;
}

export interface GraphRequest {
  readonly database: DatabaseRecord;
  readonly permissions: Permissions;
  readonly stream: StreamTransaction | undefined;
}

export interface DocumentRef {
  readonly collection: CollectionRecord;
  readonly key: string;
}

export class GraphWork {
  /** Whether it has written to a collection that asks for this. */
  waitsForSync = false;
  readonly #parts: GraphParts;
  readonly #request: GraphRequest;
  readonly #transaction: Transaction;

  constructor(parts: GraphParts, request: GraphRequest, transaction: Transaction) {
    this.#parts = parts;
    this.#request = request;
    this.#transaction = transaction;
  }

  get plan(): Plan {
    return this.#parts.links.membership.plan;
  }

  /** Throws unless the document exists. */
  async pin({ collection: named, key }: DocumentRef): Promise<void> {
    const collection = this.#use(named, "read");
    const [shard] = (await this.#locate(collection, [key])).keys();
    if (shard === undefined || !(await this.#transaction.pin(collection, shard, key))) {
      throw refusal("ARANGO_DOCUMENT_NOT_FOUND", `document not found: ${collection.name}/${key}`);
    }
  }

  /** Waits for the edges that are being attached to these documents, and keeps further ones out. */
  async claim(named: CollectionRecord, keys: readonly string[]): Promise<void> {
    const collection = this.#use(named, "write");
    const located = await this.#locate(collection, keys);
    await allEnded([...located].map(([shard, some]) => this.#transaction.claim(collection, shard, some)));
  }

  /** Throws the first refusal. */
  async write(named: CollectionRecord, operations: readonly Operation[], options: WriteOptions): Promise<Written[]> {
    const { links, keys } = this.#parts;
    const collection = this.#use(named, "write");
    const plan = await WritePlan.of(links, keys, { collection, operations, options }, this.#searchIn(collection));
    await runWrite(this.#transaction, collection, { plan, truncateFirst: false }, false);
    this.waitsForSync ||= collection.waitForSync;
    return plan.outcomes.map((outcome) => {
      if (outcome.error !== undefined) throw outcome.error;
      return outcome;
    });
  }

  /** Until this is called, it works on the latest version of what it locks. A client's transaction has one already. */
  async takeSnapshot(collections: readonly CollectionRecord[]): Promise<void> {
    this.#transaction.snapshot ??= await freshTimestamp(this.#parts.links, groupsOf(collections));
  }

  /** The results are JSON texts. It sees what has been written so far. */
  query(text: string, parameters: ValueObject): Promise<string[]> {
    const { database, permissions, stream } = this.#request;
    const transaction: StatementHost = {
      readsFreely: false,
      declareUse: (collection, access) => stream?.declareUse(collection, access),
      statement: (_waitForSync, work) => work(this.#transaction),
    };
    return this.#parts.queries.all({ database, text, parameters, options: {}, user: null, permissions, transaction });
  }

  /** Gives the collection with the shards that serve now. */
  #use(collection: CollectionRecord, access: "read" | "write"): CollectionRecord {
    const { permissions, stream } = this.#request;
    if (!permissions.allows(collection, access)) throw permissions.denial(collection, access);
    stream?.declareUse(collection, access);
    return currentOf(this.plan, collection);
  }

  /** Each key under the one shard that can have it. Where only a search can tell, those that it misses are left out. */
  async #locate(collection: CollectionRecord, keys: readonly string[]): Promise<KeysByShard> {
    if (collection.shards.length === 1 || isShardedByKey(collection)) return keysByShard(collection, keys);
    const located = new Map<ShardRecord, string[]>();
    await this.#searchIn(collection)(keys, (key, { shard }) =>
      located.set(shard, [...(located.get(shard) ?? []), key]),
    );
    return located;
  }

  #searchIn(collection: CollectionRecord): Search {
    return (keys, visit) =>
      lookUp(keysByShard(collection, keys), (shard, some) => this.#transaction.read(collection, shard, some), visit);
  }
}
