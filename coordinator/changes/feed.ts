/**
 * The change feed: the commits of a database's shard groups, and the history of its schema, in the order of their ticks.
 *
 * Invariant: what lies at or below a tick that was given out is final. The feed reads up to a snapshot's timestamp,
 * which every group settles as it would for a query. So a tick is all that a reader needs to go on from, on any
 * coordinator and under any leaders, and an idle group holds nobody up.
 */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import { refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { historyStart, type SchemaState, schemaSince } from "../../common/plan/history.ts";
import type { CollectionRecord, DatabaseId, FeedRecord, GroupId, ShardId } from "../../common/plan/records.ts";
import { switchedReshards } from "../../common/plan/reshards.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import type { Target } from "../../proto/generated/messages.ts";
import { isMoved, tickTooOld } from "../../proto/refusals.ts";
import { isCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import type { AgencyAccess } from "../services.ts";
import type { FeedEvent } from "./events.ts";
import { type GroupChanges, Merge, type Selection } from "./merge.ts";
import { Watch } from "./watch.ts";

const LEAST_SHARE_BYTES = 32 * KiB;
const NOTHING: Selection = { wants: () => false, wantsGraphs: false, wantsViews: false };

export interface PageTerms {
  readonly database: DatabaseId;
  /** Without it, the page is empty and says where the feed is now. */
  readonly from: number | undefined;
  /** A page stays within these two, unless its first transaction does not. */
  readonly limit: number;
  readonly maxBytes: number;
}

type PageRequest = PageTerms & Selection;

/** Gives the events in pieces of bounded size, and returns the tick to go on from. */
export type Page = AsyncGenerator<FeedEvent[], number>;

export class Feed {
  /** How many readers hold a stream open. */
  streams = 0;
  readonly #links: Links;
  readonly #agency: AgencyAccess;
  readonly #watch: Watch;

  constructor(links: Links, agency: AgencyAccess) {
    this.#links = links;
    this.#agency = agency;
    this.#watch = new Watch(links);
  }

  async *page(request: PageRequest): Page {
    const until = await this.now(request.database, request);
    let from = request.from ?? until;
    if (from > until) throw neverGivenOut(from);
    const room = { events: request.limit, bytes: request.maxBytes, isUntouched: true };
    for (let round = 0; from < until && room.events > 0 && room.bytes > 0; round++) {
      const merge = new Merge(this.#links, request, ...this.#historySince(request.database, from));
      const replies = await this.#read(merge.shardsByGroup(from, until), { ...request, from }, until, round);
      if (replies === undefined) continue;
      const reached = yield* merge.events(replies, until, room);
      if (reached.isFull) return reached.tick;
      from = reached.tick;
    }
    return from;
  }

  /** A tick above all that has been acknowledged in the database, and up to which its schema's history is final. */
  async now(database: DatabaseId, selection?: Selection): Promise<number> {
    const { leaders, membership } = this.#links;
    const { group } = await this.#open();
    for (;;) {
      const live = this.#liveGroups(database, selection);
      const timestamp = await freshTimestamp(this.#links, [group, ...live]).catch((error: unknown) => {
        // The clock of a collection that was dropped meanwhile is no longer needed.
        if (!isCallFailure(error) || live.every((id) => membership.plan.isLive(id))) throw error;
      });
      if (timestamp === undefined) continue;
      const { revision } = await leaders.call(group, "SettleHistory", (target) => ({ target, timestamp }));
      await this.#whenPlan(() => membership.plan.revision >= revision);
      const unstamped = () => membership.plan.history.unstamped.filter((record) => record.database === database);
      const awaited = unstamped().at(-1)?.id ?? 0;
      await this.#whenPlan(() => unstamped().every(({ id }) => id > awaited));
      // The database itself may only just have got its tick.
      if (timestamp >= this.oldest(database)) return timestamp;
    }
  }

  /** A leader moves its clock to any timestamp that it is asked to read at, so one from a client comes through here. */
  async checked(database: DatabaseId, tick: number): Promise<number> {
    if (tick > (await this.now(database, NOTHING))) throw neverGivenOut(tick);
    return tick;
  }

  /** As far as the schema goes. The logs may have been trimmed further. */
  oldest(database: DatabaseId): number {
    const { plan } = this.#links.membership;
    const record = plan.databases.get(database);
    if (record === undefined) throw refusal("ARANGO_DATABASE_NOT_FOUND", "database not found");
    return historyStart(plan, record);
  }

  /** `tick` is one that `now` has reached. */
  schemaAt(database: DatabaseId, tick: number): SchemaState {
    return this.#historySince(database, tick)[0];
  }

  /** Resolves once there may be something after `tick`, after `timeoutMs`, or when the coordinator stops. */
  whenAfter({ database, ...selection }: PageRequest, tick: number, timeoutMs: number): Promise<void> {
    const { plan } = this.#links.membership;
    const hasChanged = (): boolean =>
      selection.isOutdated?.() ||
      !plan.databases.has(database) ||
      plan.history.records.some((record) => record.database === database && (record.tick ?? tick + 1) > tick);
    return this.#watch.until(this.#liveGroups(database, selection), tick, hasChanged, timeoutMs);
  }

  get isClosed(): boolean {
    return this.#watch.isClosed;
  }

  /** Readers that wait are let go, to come back to another coordinator. */
  close(): void {
    this.#watch.close();
  }

  async #open(): Promise<FeedRecord> {
    const { membership, runtime } = this.#links;
    if (membership.plan.feed === undefined) {
      await this.#agency.change({ kind: "openFeed", since: runtime.clock.wallMicros() });
    }
    return membership.plan.feed as FeedRecord;
  }

  #liveGroups(database: DatabaseId, selection: Selection | undefined): GroupId[] {
    const isWanted = (collection: CollectionRecord): boolean => selection?.wants(collection) ?? true;
    const collections = this.#links.membership.plan.collectionsIn(database).filter(isWanted);
    return [...new Set(collections.flatMap(({ shards }) => shards.map(({ group }) => group)))];
  }

  #historySince(database: DatabaseId, from: number): ReturnType<typeof schemaSince> {
    const oldest = this.oldest(database);
    const { plan } = this.#links.membership;
    const isYounger = from < (plan.databases.get(database)?.madeAt ?? 0);
    if (from < oldest)
      throw tickTooOld(isYounger ? "the database is younger" : "no history is kept for it", oldest, isYounger);
    return schemaSince(plan, database, from);
  }

  /**
   * Each group is asked for its share of the page, and for more each round, in case a few have all the changes. Gives
   * nothing if a reshard has switched meanwhile, so that there are other groups to ask.
   */
  async #read(
    groups: ReadonlyMap<GroupId, ShardId[]>,
    { database, from, limit, maxBytes: pageBytes }: PageRequest & { readonly from: number },
    until: number,
    round: number,
  ): Promise<GroupChanges[] | undefined> {
    const reshards = switchedReshards(this.#links.membership.plan);
    const maxChanges = Math.min(limit, Math.ceil((2 ** (round + 1) * limit) / groups.size));
    const maxBytes = Math.max(LEAST_SHARE_BYTES, Math.min(pageBytes, (2 * pageBytes) / groups.size));
    const ask = async ([group, shards]: [GroupId, ShardId[]]): Promise<GroupChanges> => {
      const request = (target: Target) => ({
        target,
        from,
        until,
        shards,
        maxChanges,
        maxBytes,
        reshards,
        waitsForSync: false,
      });
      const { entries, through } = await this.#links.leaders.call(group, "ReadChanges", request);
      return { group, shards, entries, through };
    };
    try {
      return await allEnded([...groups].sort(([a], [b]) => a - b).map(ask));
    } catch (error) {
      if (isMoved(error) && switchedReshards(this.#links.membership.plan).some((id) => !reshards.includes(id)))
        return undefined;
      // A group that has gone meanwhile is better explained by its history having gone too.
      this.#historySince(database, from);
      throw error;
    }
  }

  async #whenPlan(condition: () => boolean): Promise<void> {
    if (await this.#links.membership.planChanged.until(condition, FAILOVER_PATIENCE_MS)) return;
    throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "the feed waits for the agency to place a change of the schema");
  }
}

function neverGivenOut(tick: number): Error {
  return refusal("HTTP_BAD_PARAMETER", `tick ${tick} is not one that this cluster has given out`);
}
