/** Answers the reads that need no plan, for one shard: documents by key, and the edges of vertices. */
import type { EdgesRequest, KeysRequest, Page } from "../../aql/run/dispatch.ts";
import type { IndexEntry } from "../../aql/storage.ts";
import { WHOLE_RANGE } from "../../aql/storage.ts";
import { NO_DOCUMENT } from "../../cluster/pages.ts";
import { attributePicker, textPicker } from "../../common/documents/pick.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { keyAfter } from "../../common/storage/key-value.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { farEndIn } from "../../indexes/edge/edge.ts";
import { CUT_BYTES, keyIn, secondValueIn } from "../indexes/entries.ts";
import { documentKey } from "../storage/document-key.ts";
import type { ListFormat } from "./cache.ts";
import type { ShardReader } from "./group-reader.ts";

/** What the pages of one reply may take. */
export const PAGES_BYTES = 4 * MiB;
const STEP_BYTES = 16 * KiB;
/** What reading a key counts for in a step, besides its document. */
const KEY_BYTES = 256;
const LONGEST_SLICED = KiB;

/** Yields after each step of work, when the event loop may have a turn. */
export type Paging = Generator<undefined, Page, undefined>;

/** What the pages of one reply may still take. */
export interface PageBudget {
  bytes: number;
}

export function* documentsPage(
  shard: ShardReader,
  { keys, attributes }: Pick<KeysRequest, "keys" | "attributes">,
  budget: PageBudget,
): Paging {
  const pick = textPicker(attributes);
  const lines: string[] = [];
  let stepBytes = 0;
  for (const key of keys) {
    if (budget.bytes <= 0) break;
    const text = shard.document(key);
    const line = text === "" ? NO_DOCUMENT : pick(text);
    // What was picked is made of slices of the document, and would keep all of it alive until the page is complete.
    lines.push(text.length > LONGEST_SLICED && line.length < text.length ? structuredClone(line) : line);
    budget.bytes -= line.length;
    stepBytes += KEY_BYTES + text.length;
    if (stepBytes < STEP_BYTES) continue;
    stepBytes = 0;
    yield;
  }
  return { text: lines.join("\n"), isCut: false, cacheHits: 0, cacheMisses: 0 };
}

/** Stands for a list in which an entry was too large to keep its far end. */
const UNKNOWN_ENDS = "?";

/** The number of edges, and then the JSON that is sent: each one's key and far end. */
const AS_NEIGHBOURS: ListFormat = (rows) => {
  if (rows.length === 0) return "";
  const parts = [`${rows.length}[`];
  for (const row of rows) {
    const farEnd = secondValueIn(row);
    if (farEnd === undefined) return UNKNOWN_ENDS;
    // No key has a character that JSON escapes.
    parts.push(`${parts.length > 1 ? "," : ""}"${keyIn(row)}",${farEnd}`);
  }
  parts.push("]");
  return parts.join("");
};

export function* edgesPage(
  shard: ShardReader,
  { index, vertices, after, limit }: Pick<EdgesRequest, "index" | "vertices" | "after" | "limit">,
  budget: PageBudget,
): Paging {
  const { cacheUse } = shard;
  const { hits, misses } = cacheUse;
  const lists: string[] = [];
  let left = limit;
  let isCut = false;
  for (const vertex of vertices) {
    if (left <= 0 || budget.bytes <= 0) break;
    const values = encodeIndexValue(vertex);
    const resumeAfter = lists.length === 0 ? after : undefined;
    const missesBefore = cacheUse.misses;
    const known = resumeAfter === undefined ? shard.list(index, values, AS_NEIGHBOURS) : undefined;
    let list: string;
    if (known === "") {
      list = "[]";
    } else if (known !== undefined && known !== UNKNOWN_ENDS) {
      list = known.slice(known.indexOf("["));
      left -= Number.parseInt(known, 10);
    } else {
      const found = yield* scanEdges(shard, index, values, resumeAfter, left);
      list = JSON.stringify(found);
      left -= found.length / 2;
      isCut = left <= 0;
    }
    lists.push(list);
    budget.bytes -= list.length;
    if (known === undefined || cacheUse.misses > missesBefore) yield;
  }
  // The page reports what the cache did for it, so its reader must not.
  const [cacheHits, cacheMisses] = [cacheUse.hits - hits, cacheUse.misses - misses];
  cacheUse.hits = hits;
  cacheUse.misses = misses;
  return { text: `[${lists.join(",")}]`, isCut, cacheHits, cacheMisses };
}

/** The keys and far ends of at most `limit` edges. */
function* scanEdges(
  shard: ShardReader,
  index: number,
  values: string,
  after: string | undefined,
  limit: number,
): Generator<undefined, string[], undefined> {
  const [from, to] = [after === undefined ? values : keyAfter(values + documentKey(after)), values + WHOLE_RANGE.to];
  // Entries whose values are cut can only be read from their first.
  const cursor = shard.placedEntries(index, { from: values.length < CUT_BYTES ? from : values, to }, false);
  const found: string[] = [];
  for (let left = limit; left > 0; yield) {
    const entries = cursor.next(left);
    if (entries === undefined) break;
    for (const { place, read } of entries) {
      if (place < from || place >= to) continue;
      const entry = read();
      found.push(entry.key, farEndOf(shard, index, entry));
      left--;
      // Its far end came from the document, which may be large.
      if (entry.values === undefined) yield;
    }
  }
  return found;
}

function farEndOf(shard: ShardReader, index: number, { key, values }: IndexEntry): string {
  if (values !== undefined) return values[1] as string;
  const name = farEndIn(index) as string;
  return attributePicker([name])(shard.document(key))[name] as string;
}
