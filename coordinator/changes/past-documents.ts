/** Reads documents as they were at a tick, for a reader that needs a state to apply the feed to. It keeps nothing. */

import { shardTarget } from "../../cluster/leaders.ts";
import { getTexts } from "../../cluster/pages.ts";
import { freshTimestamp, Snapshot } from "../../cluster/snapshots.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { Target } from "../../proto/generated/messages.ts";
import type { Links } from "../data/links.ts";
import { keysByShard, lookUp, type ShardReader } from "../data/lookup.ts";
import { checkReplySize } from "../data/reply-size.ts";

export interface Stretch {
  /** Stored texts. */
  readonly documents: readonly string[];
  /** Where to go on from, unless these were the last: a shard's place in the collection, and a key. */
  readonly next: string | undefined;
}

export class PastDocuments {
  readonly #links: Links;

  constructor(links: Links) {
    this.#links = links;
  }

  async scan(collection: CollectionRecord, timestamp: number, maxBytes: number, after = "0/"): Promise<Stretch> {
    const [, place, afterKey = ""] = /^(\d{1,9})\/(.*)$/.exec(after) ?? [];
    const index = Number(place);
    const shard = collection.shards[index];
    if (shard === undefined) throw refusal("BAD_PARAMETER", "'after' must be the 'next' of an earlier reply");
    const request = (target: Target) => ({
      target: shardTarget(target, collection, shard),
      timestamp,
      afterKey,
      maxBytes,
    });
    const { documents, isLast } = await this.#links.leaders.call(shard.group, "ScanShard", request);
    if (!isLast) return { documents, next: `${index}/${keyOf(documents.at(-1) as string)}` };
    return { documents, next: index + 1 < collection.shards.length ? `${index + 1}/` : undefined };
  }

  /** The stored texts, a stretch at a time. Without a timestamp, each stretch is as it is when it is read. */
  async *all(
    collection: CollectionRecord,
    timestamp: number | undefined,
    maxBytes: number,
  ): AsyncGenerator<readonly string[]> {
    const groups = collection.shards.map(({ group }) => group);
    for (let after: string | undefined = "0/"; after !== undefined; ) {
      const at = timestamp ?? (await freshTimestamp(this.#links, groups));
      const stretch: Stretch = await this.scan(collection, at, maxBytes, after);
      yield stretch.documents;
      after = stretch.next;
    }
  }

  /** The stored texts of those that exist. */
  async read(collection: CollectionRecord, timestamp: number, keys: readonly string[]): Promise<string[]> {
    const links = this.#links;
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
}
