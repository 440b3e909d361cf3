/**
 * Sees indexes through their builds, and gathers their figures.
 *
 * Leaders build whatever the Plan lists, and the entries of a global index are [filled](fill.ts) unasked too. What is left
 * is to wait for all that, and then to mark the index as ready in the Plan, or to drop it if a part has failed. Both are
 * safe to repeat, so every coordinator does that for any index which stays unfinished: the one that was asked to make it
 * may have died.
 */

import { shardTarget } from "../../cluster/leaders.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { analyzerLookupIn } from "../../common/plan/analyzers.ts";
import type { IndexSpec } from "../../common/plan/commands.ts";
import { globalIndexesOf, isFilling } from "../../common/plan/companions.ts";
import type { PlacedShard } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, IndexId, IndexRecord, ShardRecord } from "../../common/plan/records.ts";
import { inBackground, sleep } from "../../common/runtime/waiting.ts";
import { mirrorOf } from "../../common/sharding/edge-homes.ts";
import { completed, equalIndexIn } from "../../indexes/registry.ts";
import {
  IndexPhase,
  type IndexReportReply,
  type IndexReportRequest,
  type Target,
} from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import type { AgencyAccess } from "../services.ts";
import { keepDoing } from "./chores.ts";

const FIRST_POLL_MS = 5;
const LAST_POLL_MS = 250;
/** Others hold back this long, so that the client who asked for an index is the one to learn why it failed. */
const ADOPT_AFTER_MS = 5000;

type Asking = Pick<AgencyAccess, "change">;

/** Summed over the shards. */
export interface IndexFigures {
  readonly entries: number;
  readonly bytes: number;
  /** From 0 to 1. */
  readonly progress: number;
}

export class Indexes {
  readonly #links: Links;
  readonly #agency: AgencyAccess;
  readonly #watched = new Set<IndexId>();

  constructor(links: Links, agency: AgencyAccess) {
    this.#links = links;
    this.#agency = agency;
    const { membership, runtime } = links;
    keepDoing(links, { isDue: (_, { global }) => global?.isClosed === true, begin: () => this.#adoptDrop.bind(this) });
    membership.onPlanChange((edits) => {
      for (const edit of edits) {
        if (edit.table !== "collections" || edit.record === undefined || edit.record.mirrorOf !== undefined) continue;
        for (const { id, ready } of edit.record.indexes ?? []) {
          if (!ready && !this.#watched.has(id)) inBackground(runtime, this.#watch(edit.record.id, id));
        }
      }
    });
  }

  /** Resolves once queries can use the index, or an equal one. One whose build fails is dropped, unless it was in use. */
  async ensure(
    collection: CollectionId,
    spec: IndexSpec,
    asking: Asking = this.#agency,
  ): Promise<{ index: IndexRecord; isNew: boolean }> {
    const { id } = await asking.change({ kind: "createIndex", collection, spec });
    const owner = this.#collection(collection);
    const index =
      id || equalIndexIn(owner, completed(spec, analyzerLookupIn(this.#links.membership.plan, owner.database)))?.id;
    if (index === undefined) throw droppedMeanwhile();
    return { index: await this.whenBuilt(collection, index), isNew: id !== 0 };
  }

  /** As `ensure`, for one that is in the Plan already. */
  async whenBuilt(collection: CollectionId, index: IndexId): Promise<IndexRecord> {
    const failure = await this.#awaitBuild(collection, index);
    if (failure === undefined) return this.#finish(collection, index);
    if (!this.#isReady(collection, index))
      await this.#agency.change({ kind: "dropIndex", collection, index }).catch(ignoreCallFailure);
    throw failure;
  }

  /** No shard stops writing the entries of a global index until all have stopped answering from them. */
  async drop(collection: CollectionId, { id: index, global }: IndexRecord, asking: Asking = this.#agency) {
    if (global !== undefined) {
      await asking.change({ kind: "closeIndex", collection, index });
      const closed = this.#collection(collection);
      if (!closed.indexes?.some((each) => each.id === index && isFilling(each)))
        await Promise.all(closed.shards.map((shard) => this.#ask(closed, shard, {})));
    }
    await asking.change({ kind: "dropIndex", collection, index });
  }

  async figures(collection: CollectionRecord, patienceMs?: number): Promise<Map<IndexId, IndexFigures>> {
    const replies = await Promise.all(collection.shards.map((shard) => this.#ask(collection, shard, {}, patienceMs)));
    const sums = new Map<IndexId, IndexFigures>();
    for (const { documents, indexes } of replies) {
      for (const { id, status, entries, bytes } of indexes) {
        const sum = sums.get(id) ?? { entries: 0, bytes: 0, progress: 0 };
        const built = status.phase === IndexPhase.BUILDING ? Math.min(1, status.backfilled / (documents || 1)) : 1;
        sums.set(id, {
          entries: sum.entries + entries,
          bytes: sum.bytes + bytes,
          progress: sum.progress + built / replies.length,
        });
      }
    }
    for (const index of globalIndexesOf(collection)) {
      const [own, entries] = [sums.get(index.id), this.#links.membership.plan.collections.get(index.global.entries)];
      if (own === undefined || entries === undefined) continue;
      const reports = await Promise.all(entries.shards.map((shard) => this.#ask(entries, shard, {}, patienceMs)));
      const sum = (figure: (report: IndexReportReply) => number): number =>
        reports.reduce((total, report) => total + figure(report), 0);
      const filled = isFilling(index) ? Math.min(1, sum(({ documents }) => documents) / (own.entries || 1)) : 1;
      const bytes = own.bytes + sum((report) => report.bytes + (report.indexes[0]?.bytes ?? 0));
      sums.set(index.id, { entries: own.entries, bytes, progress: own.progress * filled });
    }
    return sums;
  }

  async #adoptDrop(collection: CollectionRecord, index: IndexRecord): Promise<void> {
    const { plan, planChanged } = this.#links.membership;
    const isDropped = (): boolean => !plan.collections.get(collection.id)?.indexes?.some(({ id }) => id === index.id);
    if (!(await planChanged.until(isDropped, ADOPT_AFTER_MS))) await this.drop(collection.id, index);
  }

  async #watch(collection: CollectionId, id: IndexId): Promise<void> {
    const { membership, runtime } = this.#links;
    const isOver = (): boolean =>
      membership.isClosed ||
      !membership.plan.collections.get(collection)?.indexes?.some((index) => index.id === id && !index.ready);
    const settle = async (): Promise<void> => {
      if ((await this.#awaitBuild(collection, id)) === undefined) {
        await this.#finish(collection, id);
      } else {
        await sleep(runtime.clock, ADOPT_AFTER_MS);
        if (!isOver()) await this.#agency.change({ kind: "dropIndex", collection, index: id });
      }
    };
    this.#watched.add(id);
    while (!(await membership.planChanged.until(isOver, ADOPT_AFTER_MS))) await settle().catch(ignoreCallFailure);
    this.#watched.delete(id);
  }

  /** Resolves to nothing once all its parts are built, or to the reason why one cannot be. */
  async #awaitBuild(collection: CollectionId, id: IndexId): Promise<ArangoError | undefined> {
    const failure = await this.#awaitShards(collection, id);
    if (failure !== undefined) return failure;
    const { membership } = this.#links;
    for (let index = this.#index(collection, id); isFilling(index); index = this.#index(collection, id)) {
      const duplicate = index.global?.duplicate;
      if (duplicate !== undefined) return refusal("ARANGO_UNIQUE_CONSTRAINT_VIOLATED", duplicate, { code: 400 });
      if (membership.isClosed) throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "this coordinator is stopping");
      await membership.planChanged.wait(LAST_POLL_MS);
    }
    return undefined;
  }

  /** Resolves to nothing once every shard has built the index, or to the reason why one cannot. */
  async #awaitShards(collectionId: CollectionId, awaited: IndexId): Promise<ArangoError | undefined> {
    let waiting = this.#placesOf(this.#collection(collectionId), awaited);
    for (let pollMs = FIRST_POLL_MS; !this.#index(collectionId, awaited).ready; ) {
      const statuses = await Promise.all(
        waiting.map(async ({ collection, shard }) => {
          const { indexes } = await this.#ask(this.#collection(collection.id), shard, { awaited });
          return indexes.find(({ id }) => id === awaited)?.status;
        }),
      );
      const failure = statuses.find((status) => status?.failure)?.failure;
      if (failure)
        return new ArangoError({ errorNum: failure.errorNum, code: 400, errorMessage: failure.message ?? "" });
      waiting = waiting.filter((_, i) => statuses[i]?.phase !== IndexPhase.READY);
      if (waiting.length === 0) break;
      await sleep(this.#links.runtime.clock, pollMs);
      pollMs = Math.min(2 * pollMs, LAST_POLL_MS);
    }
    return undefined;
  }

  /** The mirrors of edges have most of the same indexes. */
  #placesOf(owner: CollectionRecord, index: IndexId): PlacedShard[] {
    const mirror = mirrorOf(this.#links.membership.plan, owner);
    const collections = mirror?.indexes?.some(({ id }) => id === index) ? [owner, mirror] : [owner];
    return collections.flatMap((collection) => collection.shards.map((shard) => ({ collection, shard })));
  }

  async #finish(collection: CollectionId, index: IndexId): Promise<IndexRecord> {
    if (!this.#index(collection, index).ready) await this.#agency.change({ kind: "finishIndex", collection, index });
    return this.#index(collection, index);
  }

  #ask(
    collection: CollectionRecord,
    shard: ShardRecord,
    question: Omit<IndexReportRequest, "target">,
    patienceMs?: number,
  ): Promise<IndexReportReply> {
    const request = (target: Target) => ({ target: shardTarget(target, collection, shard), ...question });
    return this.#links.leaders.call(shard.group, "ReportIndexes", request, { patienceMs });
  }

  #collection(id: CollectionId): CollectionRecord {
    const collection = this.#links.membership.plan.collections.get(id);
    if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    return collection;
  }

  #isReady(collection: CollectionId, id: IndexId): boolean {
    const indexes = this.#links.membership.plan.collections.get(collection)?.indexes ?? [];
    return indexes.some((index) => index.id === id && index.ready);
  }

  #index(collection: CollectionId, id: IndexId): IndexRecord {
    const index = this.#collection(collection).indexes?.find((other) => other.id === id);
    if (index === undefined) throw droppedMeanwhile();
    return index;
  }
}

function droppedMeanwhile(): ArangoError {
  return refusal("ARANGO_INDEX_CREATION_FAILED", "the index was dropped while it was being built");
}
