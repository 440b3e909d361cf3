/** What workloads do on MongoDB. A write is answered once both copies have it in their journals on disk. */
import assert from "node:assert/strict";
import { type Document, Long, serialize, UUID } from "bson";
import { CommandError, type Connection } from "./connection.ts";

export const DATABASE = "bench";
export const SHARDS = 3;

/** A majority of two is both. Unlike `w: 2`, this does not wait for the secondary to apply the write. */
const DURABLE = { writeConcern: { w: "majority", j: true } };
const KEY_LENGTH = 12;
/** Where the text of `_id` begins, if that is a document's first attribute. */
const KEY_OFFSET = 13;
/** A new key begins with one of these. They are also where a table that starts empty is split. */
export const KEY_PREFIXES = ["a", "b", "c"];

let lastKey = 0;

/**
 * Encodes the documents once, as wrk does its body. Each call of the result gives them new keys, which go to the shards
 * in turn and ascend on each: the order in which a B-tree takes them fastest.
 */
export function withNewKeys(documents: readonly object[]): () => Buffer {
  const encoded = documents.map((document) => serialize({ _id: "0".repeat(KEY_LENGTH), ...document }));
  const all = Buffer.concat(encoded);
  return () => {
    let offset = 0;
    for (const { length } of encoded) {
      const key = KEY_PREFIXES[++lastKey % SHARDS] + String(lastKey).padStart(KEY_LENGTH - 1, "0");
      all.write(key, offset + KEY_OFFSET, "latin1");
      offset += length;
    }
    return all;
  };
}

export const randomUpTo = (last: number): number => 1 + Math.floor(Math.random() * last);

/** One client of one table. */
export class Session {
  /** Among those of a run, from 0. */
  readonly number: number;
  readonly #connection: Connection;
  readonly #table: string;
  readonly #splits: readonly string[];
  readonly #lsid = { id: new UUID() };
  #transactions = 0;
  /** What the next command says about its transaction. */
  #transaction: Document | undefined;

  /** `splits` are the first keys of the second and later shards. */
  constructor(connection: Connection, table: string, splits: readonly string[], number: number) {
    this.#connection = connection;
    this.#table = table;
    this.#splits = splits;
    this.number = number;
  }

  shardOf(key: number): number {
    return this.#splits.filter((split) => split <= String(key)).length;
  }

  async get(key: number | string): Promise<Document> {
    const [document] = await this.find({ _id: String(key) }, { limit: 1 });
    assert(document !== undefined, `${this.#table} lacks ${key}`);
    return document;
  }

  find(filter: Document, options: Document = {}): Promise<Document[]> {
    return this.#rows({ find: this.#table, filter, ...options });
  }

  aggregate(pipeline: readonly Document[]): Promise<Document[]> {
    return this.#rows({ aggregate: this.#table, pipeline, cursor: {} });
  }

  /** Unordered, so the router sends to the shards at the same time. */
  async insert(documents: Buffer): Promise<void> {
    await this.#run({ insert: this.#table, ordered: false, ...DURABLE }, documents);
  }

  async update(...changes: readonly (readonly [key: number, change: Document])[]): Promise<void> {
    const updates = changes.map(([key, u]) => ({ q: { _id: String(key) }, u }));
    const concern = this.#transaction === undefined && DURABLE;
    const { n } = await this.#run({ update: this.#table, updates, ordered: false, ...concern });
    assert.equal(n, changes.length);
  }

  /** Under snapshot isolation. Like the drivers, it starts again when MongoDB says to. */
  async transaction(work: () => Promise<void>): Promise<void> {
    for (;;) {
      const inside = { lsid: this.#lsid, txnNumber: Long.fromNumber(++this.#transactions), autocommit: false };
      this.#transaction = { ...inside, startTransaction: true, readConcern: { level: "snapshot" } };
      try {
        await work();
        await this.#connection.run("admin", { commitTransaction: 1, ...inside, ...DURABLE });
        return;
      } catch (error) {
        const isTransient =
          error instanceof CommandError && error.reply.errorLabels?.includes("TransientTransactionError");
        if (!isTransient) throw error;
      } finally {
        this.#transaction = undefined;
      }
    }
  }

  async #rows(command: Document): Promise<Document[]> {
    const { cursor } = await this.#run(command);
    assert.equal(Number(cursor.id), 0, "the answer must fit in one batch");
    return cursor.firstBatch;
  }

  #run(command: Document, documents?: Buffer): Promise<Document> {
    const transaction = this.#transaction;
    if (transaction?.startTransaction) {
      const { startTransaction, readConcern, ...inside } = transaction;
      this.#transaction = inside;
    }
    return this.#connection.run(DATABASE, { ...command, ...transaction }, documents);
  }
}
