/** Reads the entries of a global index for a query: which documents have a value, by the hashes that place them. */
import type { EdgesRequest, KeysRequest, Page } from "../../aql/run/dispatch.ts";
import type { Work } from "../../aql/run/work.ts";
import { NO_DOCUMENT } from "../../cluster/pages.ts";
import type { GlobalIndex } from "../../common/plan/companions.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { shardOf } from "../../common/sharding/shard-keys.ts";
import { holderOf } from "../../indexes/global/entries.ts";
import { MOST_HOLDERS } from "../../indexes/global/routes.ts";

/** At the query's snapshot. */
export interface PageSource {
  getDocuments(requests: readonly KeysRequest[]): Work<Page[]>;
  expand(requests: readonly EdgesRequest[]): Work<Page[]>;
}

/** It leaves out a digest that has too many entries to read. */
export function* readHolders(
  source: PageSource,
  index: GlobalIndex,
  collection: CollectionRecord,
  digests: readonly string[],
): Work<Map<string, number[]>> {
  const byShard = new Map<ShardRecord, string[]>();
  for (const digest of digests) {
    const shard = shardOf(collection, digest, {});
    byShard.get(shard)?.push(digest) ?? byShard.set(shard, [digest]);
  }
  const found = new Map<string, number[]>();
  // A page may answer only the first of its digests.
  for (let left = [...byShard]; left.length > 0; left = left.filter(([, some]) => some.length > 0)) {
    const pages = yield* index.unique
      ? source.getDocuments(left.map(([shard, keys]) => ({ collection, shard, keys })))
      : source.expand(left.map(([shard, vertices]) => listsRequest(index, collection, shard, vertices)));
    for (const [i, page] of pages.entries()) {
      const lists = index.unique ? soleHolders(page) : listedHolders(page);
      for (const [place, digest] of (left[i]?.[1].splice(0, lists.length) ?? []).entries()) {
        if (!page.isCut || place < lists.length - 1) found.set(digest, lists[place] as number[]);
      }
    }
  }
  return found;
}

function soleHolders({ text }: Page): number[][] {
  return text === "" ? [] : text.split("\n").map((line) => (line === NO_DOCUMENT ? [] : [holderOf(line).at]));
}

/** Entries are listed by their digest as edges are by their vertex, with `at` in the place of the far end. */
function listsRequest(
  { id: index }: GlobalIndex,
  collection: CollectionRecord,
  shard: ShardRecord,
  vertices: readonly string[],
): EdgesRequest {
  const limit = MOST_HOLDERS + 8 * vertices.length;
  return { collection, shard, index, vertices, after: undefined, limit, usesCache: true };
}

function listedHolders({ text }: Page): number[][] {
  return (JSON.parse(text) as (string | number)[][]).map((list) => list.filter((item) => typeof item === "number"));
}
