/** A rig whose index keeps segments, and whose seals and merges a test takes step by step. */
import { serverMemory } from "../../../../aql/run/memory.ts";
import { BATCH_SIZES, type BatchSizes } from "../../../../dbserver/batch-sizes.ts";
import { mergesAmong, Sealer } from "../../../../dbserver/indexes/segments/sealer.ts";
import type { GroupSnapshot } from "../../../../dbserver/mvcc/snapshot.ts";
import { type OwnWrites, shardSource } from "../../../../dbserver/mvcc/source.ts";
import type { SegmentedIndex } from "../../../../dbserver/storage/segmented-index.ts";
import { invertedSegments, type SearchDefinition } from "../../../../indexes/inverted/definition.ts";
import type { Match, SearchRequest } from "../../../../indexes/inverted/query.ts";
import { ShardSearch } from "../../../../indexes/inverted/search.ts";
import { atOnce, type Steps } from "../../../../indexes/segments/steps.ts";
import { definition, disk, Rig, SHARD } from "./rig.ts";

export class SearchRig extends Rig {
  readonly memory = serverMemory();
  readonly #jobs = new Map<"seal" | "merge", Steps>();

  constructor(search: SearchDefinition, sizes: Partial<BatchSizes> = {}) {
    super(definition([], { type: "inverted", segments: invertedSegments(search) }), { ...BATCH_SIZES, ...sizes });
    this.build(0);
  }

  get stored(): SegmentedIndex {
    return this.shard.index(this.index.id) as SegmentedIndex;
  }

  /** Goes on with that job, or begins one if there is any to do. Returns whether there was. */
  work(job: "seal" | "merge", steps = Number.POSITIVE_INFINITY): boolean {
    const running = this.#jobs.get(job) ?? this.#begin(job);
    if (running === undefined) return false;
    this.#jobs.set(job, running);
    for (let taken = 0; taken < steps && this.#jobs.has(job); taken++) if (running.next().done) this.#jobs.delete(job);
    return true;
  }

  settle(): void {
    while (this.work("seal") || this.work("merge"));
  }

  /** What a new leader does. */
  takeOver(): void {
    this.#jobs.clear();
    this.#sealer().dropOpenSegments();
  }

  searchIn(snapshot: GroupSnapshot, own?: OwnWrites): ShardSearch {
    return new ShardSearch(shardSource(snapshot, SHARD, own), this.index.id, this.memory);
  }

  /** Uses the shard as it is now. */
  async ask<T>(question: (search: ShardSearch) => Steps<T>): Promise<T> {
    const snapshot = await this.viewAt(this.copy.log.position);
    try {
      return atOnce(question(this.searchIn(snapshot)));
    } finally {
      snapshot.release();
    }
  }

  #begin(job: "seal" | "merge"): Steps | undefined {
    const { tailCost, segments } = this.stored.segments;
    if (job === "seal") return tailCost === 0 ? undefined : this.#sealer().seal();
    const [merge] = mergesAmong(segments, this.sizes.mergedSegments);
    return merge && this.#sealer().merge(merge.map(({ id }) => id));
  }

  #sealer(): Sealer {
    const { shard, stored: index, sizes } = this;
    return new Sealer({ disk, shard, index, sizes, log: (change) => this.append({ indexChanges: [change] }) });
  }
}

export function* allMatches(search: ShardSearch, request: SearchRequest): Steps<Match[]> {
  const matches: Match[] = [];
  for (const match of search.matches(request)) yield void (match && matches.push(match));
  return matches;
}
