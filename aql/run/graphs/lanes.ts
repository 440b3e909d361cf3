/**
 * A *lane* is one shard's edges from one source, for the vertices of a read in order. Most come from the edge index
 * alone, by `expand`. Those that are filtered, or whose attributes are wanted, come from a fragment.
 */
import type { Value, ValueObject } from "../../../common/values/value.ts";
import type { Hop } from "../../graph/task.ts";
import type { DispatchingRun, EdgesRequest, Page, RowStream } from "../dispatch.ts";
import type { Work } from "../work.ts";

export interface Lane {
  /**
   * Adds to `page` its next hops from the vertex at the place `from` of the read, and says whether those were the last.
   * If not, either the page has reached `size`, or the lane needs a `refill`.
   */
  take(from: number, page: Hop[], size: number): boolean;
  refill(): Work;
  close(): void;
}

export class FragmentLane implements Lane {
  readonly #stream: RowStream;
  /** The place in the read of each vertex that it was sent. */
  readonly #places: readonly number[];
  readonly #farEnd: string;
  #rows: Value[][] = [];
  #at = 0;

  constructor(stream: RowStream, places: readonly number[], farEnd: string) {
    this.#stream = stream;
    this.#places = places;
    this.#farEnd = farEnd;
  }

  take(from: number, page: Hop[], size: number): boolean {
    for (; this.#at < this.#rows.length; this.#at++) {
      const [input, edge] = this.#rows[this.#at] as [number, ValueObject];
      if (this.#places[input] !== from) return true;
      if (page.length >= size) return false;
      page.push({ from, to: edge[this.#farEnd] as string, edge });
    }
    return this.#stream.hasEnded;
  }

  *refill(): Work {
    this.#rows = (yield* this.#stream.next()) ?? [];
    this.#at = 0;
  }

  close(): void {
    this.#stream.close();
  }
}

/** What an `IndexLane` reads. */
export interface IndexShare extends Pick<EdgesRequest, "collection" | "shard" | "index" | "vertices" | "usesCache"> {
  /** The place in the read of each of `vertices`. */
  readonly places: readonly number[];
  /** The start of its edges' ids. */
  readonly idPrefix: string;
  readonly isOutbound: boolean;
}

/** The index lanes of one read. They run dry at about the same time, so they are refilled together. */
export class IndexLanes {
  readonly #run: DispatchingRun;
  readonly #operator: number;
  readonly #lanes: IndexLane[] = [];
  readonly #mostHops: number;
  #limit: number;

  /** Each lane's pages grow from `firstHops` to `mostHops`. */
  constructor(run: DispatchingRun, operator: number, firstHops: number, mostHops: number) {
    this.#run = run;
    this.#operator = operator;
    this.#limit = firstHops;
    this.#mostHops = mostHops;
  }

  add(share: IndexShare): Lane {
    const lane = new IndexLane(this, share);
    this.#lanes.push(lane);
    return lane;
  }

  /** `dry` goes first, since only the first page of a call is sure to have something. */
  *refill(dry: IndexLane): Work {
    const run = this.#run;
    const lanes = [dry, ...this.#lanes.filter((lane) => lane !== dry && lane.isLow)];
    const pages = yield* run.expand(
      lanes.map((lane) => lane.nextRequest(this.#limit)),
      this.#operator,
    );
    this.#limit = Math.min(4 * this.#limit, this.#mostHops);
    for (const [index, page] of pages.entries()) {
      run.statistics.cacheHits += page.cacheHits;
      run.statistics.cacheMisses += page.cacheMisses;
      run.spend(page.text.length);
      lanes[index]?.receive(page, run);
      if (run.isDue()) yield run.pause();
    }
  }
}

class IndexLane implements Lane {
  readonly #all: IndexLanes;
  readonly #share: IndexShare;
  /** For each vertex so far: the key and the far end of one edge after another. Emptied once they are taken. */
  readonly #lists: string[][] = [];
  /** The key of the last edge in hand, if its vertex has more. */
  #cutAfter: string | undefined;
  #vertex = 0;
  #at = 0;
  #hopsInHand = 0;
  #lastPageHops = 0;

  constructor(all: IndexLanes, share: IndexShare) {
    this.#all = all;
    this.#share = share;
  }

  get isLow(): boolean {
    const hasMore = this.#cutAfter !== undefined || this.#lists.length < this.#share.vertices.length;
    return hasMore && 2 * this.#hopsInHand <= this.#lastPageHops;
  }

  take(from: number, page: Hop[], size: number): boolean {
    const { places, vertices, idPrefix, isOutbound } = this.#share;
    if (places[this.#vertex] !== from) return true;
    const list = this.#lists[this.#vertex];
    if (list === undefined) return false;
    const near = vertices[this.#vertex] as string;
    for (; this.#at < list.length; this.#at += 2) {
      if (page.length >= size) return false;
      const [_key, to] = [list[this.#at] as string, list[this.#at + 1] as string];
      const edge = { _key, _id: idPrefix + _key, _from: isOutbound ? near : to, _to: isOutbound ? to : near };
      page.push({ from, to, edge });
      this.#hopsInHand--;
    }
    list.length = 0;
    this.#at = 0;
    if (this.#cutAfter !== undefined && this.#vertex === this.#lists.length - 1) return false;
    this.#vertex++;
    return true;
  }

  refill(): Work {
    return this.#all.refill(this);
  }

  close(): void {}

  nextRequest(limit: number): EdgesRequest {
    const { collection, shard, index, vertices: all, usesCache } = this.#share;
    const after = this.#cutAfter;
    const first = after === undefined ? this.#lists.length : this.#lists.length - 1;
    // Each vertex that is sent costs about as much as an edge that comes back.
    const vertices = first === 0 && all.length <= limit ? all : all.slice(first, first + limit);
    return { collection, shard, index, vertices, after, limit, usesCache };
  }

  receive({ text, isCut }: Page, { statistics }: DispatchingRun): void {
    const lists = JSON.parse(text) as string[][];
    if (lists.length === 0) return;
    const hops = lists.reduce((sum, { length }) => sum + length / 2, 0);
    statistics.seeks += lists.length;
    statistics.scannedIndex += hops;
    this.#hopsInHand += hops;
    this.#lastPageHops = hops;
    const isContinued = this.#cutAfter !== undefined;
    this.#cutAfter = isCut ? lists.at(-1)?.at(-2) : undefined;
    if (isContinued) lists[0] = (this.#lists.pop() as string[]).concat(lists[0] as string[]);
    for (const list of lists) this.#lists.push(list);
  }
}
