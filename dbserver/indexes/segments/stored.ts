/** The segments of one index in the store, or in a snapshot of it, and the writes that change them. */
import { KiB } from "../../../common/limits.ts";
import { type KeyValueReader, numberKey } from "../../../common/storage/key-value.ts";
import type { SegmentCache } from "../../../indexes/segments/cache.ts";
import { OrdinalSet, setBit } from "../../../indexes/segments/format.ts";
import { type Page, Segment } from "../../../indexes/segments/segment.ts";
import type { IndexWrite, SegmentState } from "../../../proto/generated/messages.ts";

const TOMBSTONES = 0xff;
const TOMBSTONE_PAGE_BYTES = 1 * KiB;
const TOMBSTONES_PER_PAGE = 8 * TOMBSTONE_PAGE_BYTES;

export type Store = Pick<KeyValueReader, "getBytes" | "getText">;

export class StoredSegments {
  /** Starts the names of what is cached about the index. */
  readonly name: string;
  readonly #store: Store;
  readonly #prefix: string;
  readonly #cache: SegmentCache;

  /** `history` is the copy's: once entries have been undone, a segment's id may come to mean another. */
  constructor(store: Store, prefix: string, history: object, cache: SegmentCache) {
    this.name = cache.nameOf(history) + prefix;
    this.#store = store;
    this.#prefix = prefix;
    this.#cache = cache;
  }

  segment({ id, documents }: SegmentState): Segment {
    const source = (stream: number, page: number) => this.#store.getBytes(this.#prefix + pageKey(id, stream, page));
    return new Segment(`${this.name}${id}:`, documents, source, this.#cache);
  }

  tombstonesOf({ id, documents, tombstones }: SegmentState): OrdinalSet {
    if (tombstones === 0) return OrdinalSet.EMPTY;
    const name = `${this.name}${id}:x${tombstones}`;
    const cached = this.#cache.get<OrdinalSet>(name);
    if (cached !== undefined) return cached;
    const bits = new Uint8Array(Math.ceil(documents / TOMBSTONES_PER_PAGE) * TOMBSTONE_PAGE_BYTES);
    for (let page = 0; page * TOMBSTONES_PER_PAGE < documents; page++)
      bits.set(this.#store.getBytes(this.#prefix + pageKey(id, TOMBSTONES, page)) ?? [], page * TOMBSTONE_PAGE_BYTES);
    const set = new OrdinalSet(bits);
    return this.#cache.set(name, set, set.bytes);
  }

  /** The writes that add these tombstones, some of which it may have already, and what it is then. */
  withTombstones(state: SegmentState, ordinals: Iterable<number>): { state: SegmentState; writes: IndexWrite[] } {
    const pages = new Map<number, IndexWrite & { readonly after: Uint8Array }>();
    let { tombstones } = state;
    for (const ordinal of ordinals) {
      const page = Math.floor(ordinal / TOMBSTONES_PER_PAGE);
      let write = pages.get(page);
      if (write === undefined) {
        const key = pageKey(state.id, TOMBSTONES, page);
        const before = this.#store.getBytes(this.#prefix + key);
        const bytes = Math.min(TOMBSTONE_PAGE_BYTES, Math.ceil(state.documents / 8) - page * TOMBSTONE_PAGE_BYTES);
        write = { key, before, after: before === undefined ? new Uint8Array(bytes) : Uint8Array.from(before) };
        pages.set(page, write);
      }
      if (setBit(write.after, ordinal % TOMBSTONES_PER_PAGE)) tombstones++;
    }
    return { state: { ...state, tombstones }, writes: [...pages.values()] };
  }
}

export function writeOf(id: number, { stream, page, bytes }: Page): IndexWrite {
  return { key: pageKey(id, stream, page), after: bytes };
}

function pageKey(id: number, stream: number, page: number): string {
  return numberKey(id) + String.fromCharCode(stream) + numberKey(page);
}
