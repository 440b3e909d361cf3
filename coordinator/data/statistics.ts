/**
 * A coordinator's statistics of collections, for the optimizer, `explain` and the index API.
 *
 * They are kept current by use. A *check* asks each shard for its counters, which is cheap. If those show that enough
 * has changed, or there is a new index, it goes on to take a new sample, and plans that rest on the old one are made again.
 *
 * A check is trusted for about as long as it would take to load the collection over again. So whatever was written
 * through other coordinators meanwhile is too little to make a plan very bad. What is written through this one is counted.
 *
 *   a query comes                            what it does
 *   in the first half of that time           nothing but read the clock
 *   in the second half                       starts a check, and runs without waiting; so a busy query never waits
 *   later, or after a load or a new index    waits for a check
 *
 * Invariant: no query fails for want of statistics, or waits for them longer than `QUERY_WAIT_MS`. Once a shard has
 * been too slow, queries do not wait at all until it has answered again. They plan by what is known, or by guesses.
 */
import { magnitudeOf } from "../../aql/optimizer/bind-values.ts";
import { type MergedSample, mergeSamples, statisticsFrom } from "../../aql/optimizer/samples.ts";
import type { CollectionStatistics } from "../../aql/optimizer/statistics.ts";
import { shardTarget } from "../../cluster/leaders.ts";
import { LruCache } from "../../common/lru-cache.ts";
import type { CollectionId, CollectionRecord, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { inSlices, Serial } from "../../common/runtime/waiting.ts";
import { placingPathOf } from "../../common/sharding/shard-keys.ts";
import { sampledPaths, usableIndexes } from "../../indexes/registry.ts";
import type { SampleReply, SampleRequest, Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "./links.ts";

const COLLECTIONS_KEPT = 500;
const SAMPLED_DOCUMENTS = 1000;
const MOST_SAMPLED_PATHS = 160;

const QUERY_WAIT_MS = 750;
/** For those who ask for the figures themselves. */
const REPORT_WAIT_MS = 3000;
const CALL_OPTIONS = { timeoutMs: 10_000, patienceMs: 250 };
const RETRY_MS = 1000;
/** A shard's silence is forgotten after this long, unless a later check has met it again. */
const SILENCE_MS = 30_000;

/** About the fastest that documents are loaded. */
const DOCUMENTS_PER_MS = 100;
const LONGEST_TRUST_MS = 5000;
/** These two bound what the checks of a small collection cost. */
const SHORTEST_TRUST_MS = 50;
const TRUST_PER_SHARD_MS = 10;

/** How many changes make a sample stale: this share of the documents, and so many more. */
interface Tolerance {
  readonly share: number;
  readonly changes: number;
}

const FOR_PLANS: Tolerance = { share: 1 / 5, changes: 1000 };
const FOR_REPORTS: Tolerance = { share: 1 / 50, changes: 1 };
/** For a collection that is rewritten all the time. Its plans would otherwise be made again several times a second. */
const FOR_RESTLESS: Tolerance = { share: 0, changes: Number.POSITIVE_INFINITY };
const RESTLESS_SAMPLES = 8;
const RESTLESS_WITHIN_MS = 30_000;

/** A sample is also stale once the collection has doubled or halved, give or take this many. */
const FEW_DOCUMENTS = 20;
const NOTICED_GROWTH = 250;

export class StatisticsCache {
  readonly #links: Links;
  readonly #collections = new LruCache<CollectionId, TrackedStatistics>(COLLECTIONS_KEPT);

  constructor(links: Links) {
    this.#links = links;
  }

  of(id: CollectionId): TrackedStatistics {
    const tracked = this.#collections.get(id) ?? new TrackedStatistics(this.#links, id);
    this.#collections.set(id, tracked);
    return tracked;
  }
}

/** Those of one collection. */
export class TrackedStatistics {
  /** Absent until some shard has answered. */
  current: CollectionStatistics | undefined;
  /** Rises whenever plans should be made again. */
  version = 0;
  readonly #links: Links;
  readonly #id: CollectionId;
  readonly #checks = new Serial();
  /** The check that has yet to begin. All who ask meanwhile share it. */
  #next: { readonly done: Promise<void>; tolerance: Tolerance } | undefined;
  /** The check that queries are waiting for. */
  #awaited: Promise<void> | undefined;
  #sample: Sample | undefined;
  /** Of the last few, oldest first. */
  #sampledAtMs: number[] = [];
  #growth = 0;
  /** As it was when a check was last asked for. */
  #record: CollectionRecord | undefined;
  #checkAtMs = 0;
  #trustedUntilMs = 0;
  #silentUntilMs = 0;

  constructor(links: Links, id: CollectionId) {
    this.#links = links;
    this.#id = id;
  }

  /** What a query should wait for before it relies on `current`, if anything. This is on the path of every query. */
  whenCurrent(): Promise<void> | undefined {
    const { membership, runtime, recentWrites } = this.#links;
    const nowMs = runtime.clock.monotonicMs();
    const record = membership.plan.collections.get(this.#id);
    if (record === undefined) return undefined;
    const isRestless =
      this.#sampledAtMs.length === RESTLESS_SAMPLES && nowMs - (this.#sampledAtMs[0] as number) < RESTLESS_WITHIN_MS;
    const tolerance = isRestless ? FOR_RESTLESS : FOR_PLANS;
    const isOutdated = record !== this.#record || isTooMany(recentWrites.get(record) ?? 0, this.current, tolerance);
    if (!isOutdated && (nowMs < this.#checkAtMs || this.#checks.pending > 0)) return this.#awaited;

    const check = this.#checkSoon(tolerance);
    if (nowMs < this.#silentUntilMs || (!isOutdated && nowMs < this.#trustedUntilMs)) return undefined;
    const awaited = this.#atMost(check, QUERY_WAIT_MS).then(() => {
      if (this.#awaited === awaited) this.#awaited = undefined;
    });
    this.#awaited = awaited;
    return awaited;
  }

  /** With counts from after this call, and a sample that is nearly as new, unless a shard is unavailable. */
  async latest(): Promise<CollectionStatistics | undefined> {
    await this.#atMost(this.#checkSoon(FOR_REPORTS), REPORT_WAIT_MS);
    return this.current;
  }

  #atMost(check: Promise<void>, waitMs: number): Promise<void> {
    const { clock } = this.#links.runtime;
    return new Promise((resolve) => {
      const timer = clock.after(waitMs, () => {
        this.#silentUntilMs = clock.monotonicMs() + SILENCE_MS;
        resolve();
      });
      void check.then(() => {
        timer.cancel();
        resolve();
      });
    });
  }

  #checkSoon(tolerance: Tolerance): Promise<void> {
    const { membership, runtime, recentWrites } = this.#links;
    this.#record = membership.plan.collections.get(this.#id);
    if (this.#record !== undefined) recentWrites.delete(this.#record);
    this.#next ??= {
      tolerance,
      done: this.#checks
        .run(() => {
          const strictest = this.#next?.tolerance ?? tolerance;
          this.#next = undefined;
          return this.#check(strictest);
        })
        .catch((error: unknown) => runtime.panic(error)),
    };
    if (tolerance.changes < this.#next.tolerance.changes) this.#next.tolerance = tolerance;
    return this.#next.done;
  }

  async #check(tolerance: Tolerance): Promise<void> {
    const { membership, runtime } = this.#links;
    const collection = membership.plan.collections.get(this.#id);
    if (collection === undefined) return;
    const { shards } = collection;
    let replies = await this.#ask(collection, shards, () => ({ documents: 0, wanted: [] }));
    // While a shard is silent, a sample of the others is better than none, but not than an old one of all.
    const isUsable = (): boolean => replies.size === shards.length || (replies.size > 0 && this.#sample === undefined);
    const isStale = isUsable() && !this.#sample?.stillFits(collection, replies, tolerance);
    if (isStale) replies = await this.#askForSamples(collection, replies);
    if (isUsable()) {
      const answers = [...replies.values()];
      const merging = () =>
        inSlices(runtime.clock, mergeSamples(answers, usableIndexes(collection), placingPathOf(collection)));
      const sample = this.#sample && !isStale ? this.#sample : new Sample(collection, replies, await merging());
      this.#adopt(sample, statisticsFrom(sample.merged, answers, shards.length / replies.size));
    }

    const nowMs = runtime.clock.monotonicMs();
    if (isStale && tolerance !== FOR_REPORTS)
      this.#sampledAtMs = [...this.#sampledAtMs, nowMs].slice(-RESTLESS_SAMPLES);
    const isWhole = replies.size === shards.length;
    const loadMs = Math.min((this.current?.documents ?? 0) / DOCUMENTS_PER_MS, LONGEST_TRUST_MS);
    const trustMs = Math.max(loadMs, SHORTEST_TRUST_MS + shards.length * TRUST_PER_SHARD_MS);
    this.#checkAtMs = nowMs + (isWhole ? trustMs / 2 : RETRY_MS);
    this.#trustedUntilMs = nowMs + trustMs;
    this.#silentUntilMs = isWhole ? 0 : nowMs + SILENCE_MS;
  }

  /** Between samples, plans are also made again each time that the documents which are new have multiplied. */
  #adopt(sample: Sample, statistics: CollectionStatistics): void {
    const growth = magnitudeOf((statistics.documents - sample.merged.documents) / NOTICED_GROWTH) ?? 0;
    if (sample !== this.#sample || growth > this.#growth) {
      this.version++;
      this.#growth = growth;
    }
    this.#sample = sample;
    this.current = statistics;
  }

  /** Each shard gives its share of the sample. */
  #askForSamples(collection: CollectionRecord, counted: Replies): Promise<Replies> {
    const total = documentsIn(counted);
    const lists = sampledPaths(usableIndexes(collection)).slice(0, MOST_SAMPLED_PATHS);
    const wanted = lists.map((paths) => ({ paths }));
    const answering = collection.shards.filter(({ id }) => counted.has(id));
    return this.#ask(collection, answering, ({ id }) => ({
      documents: Math.max(1, Math.ceil((SAMPLED_DOCUMENTS * (counted.get(id)?.documents ?? 0)) / Math.max(1, total))),
      wanted,
    }));
  }

  async #ask(
    collection: CollectionRecord,
    shards: readonly ShardRecord[],
    questionFor: (shard: ShardRecord) => Omit<SampleRequest, "target">,
  ): Promise<Replies> {
    const replies = await Promise.all(
      shards.map((shard) => {
        const request = (target: Target) => ({ target: shardTarget(target, collection, shard), ...questionFor(shard) });
        return this.#links.leaders.call(shard.group, "SampleShard", request, CALL_OPTIONS).catch(ignoreCallFailure);
      }),
    );
    return new Map(replies.flatMap((reply, i) => (reply ? [[(shards[i] as ShardRecord).id, reply] as const] : [])));
  }
}

type Replies = ReadonlyMap<ShardId, SampleReply>;

/** A merged sample, and how the collection stood when it was taken. */
class Sample {
  readonly merged: MergedSample;
  readonly #indexes: string;
  readonly #shards: ReadonlyMap<ShardId, Pick<SampleReply, "changes" | "revision">>;

  constructor(collection: CollectionRecord, replies: Replies, merged: MergedSample) {
    this.merged = merged;
    this.#indexes = indexesOf(collection);
    this.#shards = new Map([...replies].map(([id, { changes, revision }]) => [id, { changes, revision }]));
  }

  stillFits(collection: CollectionRecord, replies: Replies, tolerance: Tolerance): boolean {
    let changes = 0;
    for (const [id, now] of replies) {
      const then = this.#shards.get(id);
      if (then?.revision === now.revision) continue;
      // It was silent then, or has been truncated, or its counter has started again.
      if (then === undefined || now.changes <= then.changes) return false;
      changes += now.changes - then.changes;
    }
    const { documents } = this.merged;
    const [fewer, more] = [Math.min(documents, documentsIn(replies)), Math.max(documents, documentsIn(replies))];
    return (
      indexesOf(collection) === this.#indexes &&
      more <= 2 * fewer + FEW_DOCUMENTS &&
      !isTooMany(changes, { documents }, tolerance)
    );
  }
}

function isTooMany(changes: number, of: { readonly documents: number } | undefined, tolerance: Tolerance): boolean {
  return changes >= tolerance.changes + tolerance.share * (of?.documents ?? 0);
}

function documentsIn(replies: Replies): number {
  return [...replies.values()].reduce((sum, { documents }) => sum + documents, 0);
}

function indexesOf(collection: CollectionRecord): string {
  return usableIndexes(collection)
    .map(({ id }) => id)
    .join();
}
