/**
 * One run of a fragment. It reads the group that it was sent to, and a walk or a join with a satellite may go on to
 * others: in this process if their snapshot is to be had here, and through their leaders if not. The rows are the same
 * either way.
 */
import type { Scan } from "../../aql/plan/operators.ts";
import type { Delivery, DispatchingRun, DispatchOptions, RowStream } from "../../aql/run/dispatch.ts";
import type { Kept } from "../../aql/run/kept.ts";
import { type Report, Run, type RunSettings } from "../../aql/run/run.ts";
import type { ShardRun } from "../../aql/run/scan.ts";
import { nextOf, type Work, wait } from "../../aql/run/work.ts";
import type { ScanSource } from "../../aql/storage.ts";
import { type Caller, openStreams } from "../../cluster/fragment-streams.ts";
import { Parcels } from "../../cluster/parcels.ts";
import { invariant, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, GroupId } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import type { Value } from "../../common/values/value.ts";
import type { FragmentRequest, Reach } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import type { SnapshotLease } from "../mvcc/open-snapshots.ts";
import { type OwnWrites, shardSource } from "../mvcc/source.ts";
import type { Account } from "./accounts.ts";
import type { AdjacencyCache } from "./adjacency-cache.ts";
import type { CompiledFragments } from "./compiled.ts";
import type { LocalSnapshots } from "./local-snapshots.ts";
import { withPlaces } from "./placed-entries.ts";

/** What all the fragments on a server share. */
export interface Host {
  readonly context: ServerContext;
  readonly views: LocalSnapshots;
  readonly compiled: CompiledFragments;
  readonly adjacency: AdjacencyCache;
}

/** Ends a run whose group has changed since its narrow snapshot. It has to start again on the wider one. */
export class Outdated extends Error {
  readonly timestamp: number;

  constructor(timestamp: number) {
    super("the snapshot of a fragment cannot be moved forward");
    this.timestamp = timestamp;
  }
}

interface Footing {
  /** Of the group that it was sent to. */
  readonly lease: SnapshotLease;
  readonly own: OwnWrites | undefined;
  readonly account: Account;
}

export class FragmentRun extends Run implements ShardRun, DispatchingRun {
  readonly plan: Plan;
  timestamp: number;
  /**
   * A `narrow` snapshot was taken on this group's clock alone, so it may lack what others have acknowledged. It is
   * widened when another group is first read, unless a reply has `committed` the run to it.
   */
  snapshot: "narrow" | "committed" | "wide" = "wide";
  readonly #host: Host;
  readonly #request: FragmentRequest;
  readonly #footing: Footing;
  /** `undefined` for a group that is read through its leader. */
  readonly #leases = new Map<GroupId, SnapshotLease | undefined>();
  #parcels: Parcels | undefined;

  constructor(host: Host, request: FragmentRequest, settings: RunSettings, footing: Footing) {
    super(host.context.runtime, settings, footing.account.memory.share());
    this.plan = host.context.membership.plan;
    this.#host = host;
    this.#request = request;
    this.#footing = footing;
    this.timestamp = footing.lease.timestamp;
    this.#leases.set(request.target.group, footing.lease);
  }

  source({ collection, usesCache }: Scan, group = this.#request.target.group): ScanSource {
    const shard = this.collection(collection.id).shards.find((candidate) => candidate.group === group);
    const view = this.#leases.get(group)?.view;
    invariant(shard !== undefined && view !== undefined, "a scan runs where its collection has a shard");
    const own = group === this.#request.target.group ? this.#footing.own : undefined;
    const source = shardSource(view, shard.id, own);
    const version = usesCache && own === undefined ? view.versionOf(shard.id) : undefined;
    const cached = version === undefined ? source : this.#host.adjacency.over(source, shard.id, version, this);
    return withPlaces(cached, view, shard.id, own);
  }

  override kept(by: "run" | "query"): Kept {
    return by === "query" ? this.#footing.account.kept : super.kept(by);
  }

  override takeReport(): Report {
    return super.takeReport(this.#footing.account.memory.peak);
  }

  collection(id: CollectionId): CollectionRecord {
    const collection = this.plan.collections.get(id);
    if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    return collection;
  }

  collectionNamed(name: string): CollectionRecord | undefined {
    const reach = this.#reach;
    const collection = this.plan.collectionNamed(reach.database, name);
    if (collection === undefined || collection.id > reach.lastId) return undefined;
    if (reach.forbidden.includes(collection.id))
      throw refusal("FORBIDDEN", `forbidden: this needs access to the collection '${name}'`);
    return collection;
  }

  dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Work<RowStream[]> {
    return wait(this.#dispatch(deliveries, options));
  }

  async #dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Promise<RowStream[]> {
    const unknown = [...new Set(deliveries.map(({ shard }) => shard.group))].filter((id) => !this.#leases.has(id));
    if (unknown.length > 0 && this.snapshot === "narrow") await this.#widen();
    const { timestamp } = this;
    await allEnded(unknown.map(async (id) => this.#leases.set(id, await this.#host.views.lease(id, timestamp))));

    const { query, memoryLimit, reach } = this.#request;
    const links = this.#host.context;
    const terms = { query, memoryLimit, timestamp, keepSnapshot: true, asOfSerial: 0 };
    this.#parcels ??= new Parcels(links, this, terms);
    const caller: Caller = { links, run: this, parcels: this.#parcels, reach: () => reach, ...options, ...terms };
    const isHere = ({ shard }: Delivery): boolean => this.#leases.get(shard.group) !== undefined;
    const away = deliveries.filter((delivery) => !isHere(delivery));
    const streams = openStreams(caller, away).reverse();
    return deliveries.map((delivery) => (isHere(delivery) ? this.#runHere(delivery) : (streams.pop() as RowStream)));
  }

  /** Called once it no longer reads. */
  release(): void {
    this.#parcels?.close();
    for (const lease of this.#leases.values()) lease?.release(this.#request.keepSnapshot);
  }

  get #reach(): Reach {
    const { reach } = this.#request;
    invariant(reach !== undefined, "a fragment that goes on to other shards is told its reach");
    return reach;
  }

  /** If nothing has been logged here meanwhile, all that was read so far is just as it is at the later timestamp. */
  async #widen(): Promise<void> {
    const { views } = this.#host;
    const timestamp = await views.freshTimestamp(this.#reach);
    const later = await views.lease(this.#request.target.group, timestamp);
    const isUnchanged = later?.view.isLike(this.#footing.lease.view);
    later?.release();
    if (this.snapshot === "committed") return;
    if (!isUnchanged) throw new Outdated(timestamp);
    this.timestamp = timestamp;
    this.snapshot = "wide";
  }

  /** Nothing is written out or parsed, and nothing is read until it is asked for. */
  #runHere({ errand, shard, rows }: Delivery): RowStream {
    const { body, outputs } = errand.fragment;
    const places = [body.scope, ...outputs.map(({ variable }) => variable)];
    const { pipeline } = this.#host.compiled.get(errand.encoded);
    const batches = pipeline.rows(this, rows, shard.group)[Symbol.iterator]();
    const stream = {
      hasEnded: false,
      *next(): Work<Value[][] | undefined> {
        const batch = yield* nextOf(batches);
        stream.hasEnded = batch === undefined;
        return batch?.map((row) => places.map((place) => row[place] as Value));
      },
      close: (): void => void batches.return?.(),
    };
    return stream;
  }
}
