/** Reads documents as they were at a tick, for a reader that needs a state to apply the feed to. It keeps nothing. */

import { shardTarget } from "../../cluster/leaders.ts";
import { getTexts } from "../../cluster/pages.ts";
import { freshTimestamp, Snapshot } from "../../cluster/snapshots.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import type { PlacedShard } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { currentOf, earlierShards, firstShardOf, isSuperseded } from "../../common/plan/reshards.ts";
import type { Target } from "../../proto/generated/messages.ts";
import type { Links } from "../data/links.ts";
import { keysByShard, lookUp, type ShardReader } from "../data/lookup.ts";
import { checkReplySize } from "../data/reply-size.ts";
import type { EarlyReaders } from "../data/resharded.ts";

export interface Stretch {
  /** Stored texts. */
  readonly documents: readonly string[];
  /** Where to go on from, unless these were the last: a shard's id, and a key. */
  readonly next: string | undefined;
}

export class PastDocuments {
  readonly #links: Links;
  readonly #readers: EarlyReaders | undefined;

  constructor(links: Links, readers?: EarlyReaders) {
    this.#links = links;
    this.#readers = readers;
  }

  /** A scan goes on in the layout that it began in, even if a reshard has replaced that. */
  async scan(named: CollectionRecord, timestamp: number, maxBytes: number, after?: string): Promise<Stretch> {
    const { collection, shard, afterKey } = this.#placeOf(named, after);
    this.#noteRead(collection, timestamp);
    const request = (target: Target) => ({
      target: shardTarget(target, collection, shard),
      timestamp,
      afterKey,
      maxBytes,
    });
    const { documents, isLast } = await this.#links.leaders.call(shard.group, "ScanShard", request);
    if (!isLast) return { documents, next: `${shard.id}/${keyOf(documents.at(-1) as string)}` };
    const next = collection.shards[collection.shards.indexOf(shard) + 1];
    return { documents, next: next && `${next.id}/` };
  }

  /** The stored texts, a stretch at a time. Without a timestamp, each stretch is as it is when it is read. */
  async *all(
    collection: CollectionRecord,
    timestamp: number | undefined,
    maxBytes: number,
  ): AsyncGenerator<readonly string[]> {
    const groups = collection.shards.map(({ group }) => group);
    let after: string | undefined;
    do {
      const at = timestamp ?? (await freshTimestamp(this.#links, groups));
      const stretch: Stretch = await this.scan(collection, at, maxBytes, after);
      yield stretch.documents;
      after = stretch.next;
    } while (after !== undefined);
  }

  /** The stored texts of those that exist. */
  async read(collection: CollectionRecord, timestamp: number, keys: readonly string[]): Promise<string[]> {
    const links = this.#links;
    this.#noteRead(collection, timestamp);
    const reader = { links, snapshot: new Snapshot(links, { start: timestamp }), keepSnapshot: false };
    const readShard: ShardReader = (shard, some) => getTexts(reader, { collection, shard, keys: some });
    const documents: string[] = [];
    let bytes = 0;
    await lookUp(keysByShard(collection, keys), readShard, (_key, { text }) => {
      bytes += text.length;
      checkReplySize(bytes, links.limits);
      documents.push(text);
    });
    return documents;
  }

  #placeOf(named: CollectionRecord, after: string | undefined): PlacedShard & { readonly afterKey: string } {
    const { plan } = this.#links.membership;
    if (after === undefined) {
      const collection = currentOf(plan, named);
      return { collection, shard: firstShardOf(collection), afterKey: "" };
    }
    const [, id, afterKey = ""] = /^(\d{1,15})\/(.*)$/.exec(after) ?? [];
    const placed = plan.shard(Number(id));
    if (placed?.collection.id !== named.id || plan.reshardInto(placed.shard.group)?.phase === "copying")
      throw refusal("BAD_PARAMETER", "'after' must be the 'next' of an earlier reply, from shards that are still kept");
    return { ...placed, afterKey };
  }

  /** Old shards are needed for their documents, and by the new ones for their logs. */
  #noteRead(collection: CollectionRecord, timestamp: number): void {
    const { plan } = this.#links.membership;
    if (isSuperseded(plan, collection) || earlierShards(plan, collection.shards, timestamp).length > 0)
      this.#readers?.noteRead(collection.database);
  }
}
