/**
 * Lets a client's transaction outlast the making of a global index.
 *
 * A transaction that first wrote to a collection before an index was filled writes none of that index's entries as it goes.
 * It *owes* them, and works them all out at each attempt to commit, when it is sure to hold its documents' locks. If it wrote
 * them earlier, it might lose its branch and those locks, and the filling would give its documents entries that it knows
 * nothing of. The server's own transactions owe nothing: one that loses a branch is run again.
 */
import { isLegalKey } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { type GlobalIndex, globalIndexesOf, isFilling } from "../../common/plan/companions.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, IndexId, ShardRecord } from "../../common/plan/records.ts";
import type { ShardWriter } from "../transactions/shard-writes.ts";
import { reindex, truncateEntries } from "./entry-writes.ts";

export class OwedEntries {
  readonly #plan: Plan;
  /** For each collection that it has written: the global indexes that were filled when it began to. */
  readonly #prompt = new Map<CollectionId, readonly IndexId[]>();

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  get isEmpty(): boolean {
    return [...this.#prompt.keys()].every((owner) => this.#owedIndexesOf(owner).length === 0);
  }

  noteWrite(owner: CollectionId): void {
    if (this.#prompt.has(owner)) return;
    this.#prompt.set(
      owner,
      this.#indexesOf(owner).flatMap((index) => (isFilling(index) ? [] : index.id)),
    );
  }

  isOwedTo(owner: CollectionId, index: IndexId): boolean {
    return this.#prompt.get(owner)?.includes(index) === false;
  }

  /** Those whose entries it writes along with its documents. */
  promptIndexesOf(owner: CollectionId): GlobalIndex[] {
    return this.#indexesOf(owner).filter(({ id }) => !this.isOwedTo(owner, id));
  }

  /** `writtenIn` gives the keys of a shard's journal, where "" is a truncate. */
  async settle(writer: ShardWriter, writtenIn: (shard: ShardRecord) => readonly string[]): Promise<void> {
    for (const id of this.#prompt.keys()) {
      const indexes = this.#owedIndexesOf(id);
      if (indexes.length === 0) continue;
      const owner = this.#plan.collections.get(id) as CollectionRecord;
      const written = owner.shards.map((shard) => ({ shard, keys: new Set(writtenIn(shard)) }));
      if (written.some(({ keys }) => keys.has(""))) await truncateEntries(writer, id, indexes, false);
      const documents = new Map(written.map(({ shard, keys }) => [shard, [...keys].filter(isLegalKey)]));
      const objection = await reindex(writer, owner, indexes, documents);
      if (objection !== undefined) throw refusal("ARANGO_CONFLICT", `write-write conflict: ${objection.message}`);
    }
  }

  #owedIndexesOf(owner: CollectionId): GlobalIndex[] {
    return this.#indexesOf(owner).filter(({ id }) => this.isOwedTo(owner, id));
  }

  #indexesOf(owner: CollectionId): GlobalIndex[] {
    const collection = this.#plan.collections.get(owner);
    return collection === undefined ? [] : globalIndexesOf(collection);
  }
}
