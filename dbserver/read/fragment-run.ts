/**
 * One run of a fragment. It reads the groups that it was sent to, and a walk or a join with a satellite may go on to
 * others: in this process if their snapshot is to be had here, and through their leaders if not. The rows are the same
 * either way.
 */
import type { Scan } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import type {
  Delivery,
  DispatchingRun,
  DispatchOptions,
  EdgesRequest,
  KeysRequest,
  Page,
  RowStream,
  ShardRequest,
  ShardRun,
} from "../../aql/run/dispatch.ts";
import type { Kept } from "../../aql/run/memory.ts";
import { type Report, Run, type RunSettings } from "../../aql/run/run.ts";
import { nextOf, type Wait, type Work, wait } from "../../aql/run/work.ts";
import type { ShardSource } from "../../aql/storage.ts";
import type { Caller } from "../../cluster/fragment-requests.ts";
import { sendFragments } from "../../cluster/fragments.ts";
import { expand, getDocuments } from "../../cluster/pages.ts";
import { Parcels } from "../../cluster/parcels.ts";
import { Snapshot } from "../../cluster/snapshots.ts";
import { invariant, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, GroupId } from "../../common/plan/records.ts";
import { inLayoutOf } from "../../common/plan/reshards.ts";
import { checkNotRestored } from "../../common/plan/restores.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { FragmentRequest, NameScope, Validity } from "../../proto/generated/messages.ts";
import { planIsBehind } from "../../proto/refusals.ts";
import type { Account } from "./accounts.ts";
import { type GroupReader, validityOf, whenAllCommitted } from "./group-reader.ts";
import { documentsPage, edgesPage, PAGES_BYTES, type PageBudget, type Paging } from "./pages.ts";
import type { CompiledPlans } from "./plans.ts";
import type { ReadService } from "./service.ts";

/** What the runs of one call share. */
export interface FragmentCall {
  readonly service: ReadService;
  readonly plans: CompiledPlans;
  readonly request: FragmentRequest;
  readonly parameters: ValueObject;
  readonly settings: RunSettings;
  /** It reads each further group at that group's own clock. */
  readonly isTentative: boolean;
}

export class FragmentRun extends Run implements ShardRun, DispatchingRun {
  readonly plan: Plan;
  readonly #call: FragmentCall;
  readonly #account: Account;
  readonly #leaveAccount: () => void;
  /** Of the groups that it was sent to, and then of the others that it reads in this process. */
  readonly #readers: GroupReader[];
  /** The other groups that it has tried to open here. */
  #tried: Set<GroupId> | undefined;
  #caller: Caller | undefined;

  constructor(call: FragmentCall, account: Account, readers: readonly GroupReader[], leaveAccount: () => void) {
    super(call.service.context.runtime, call.parameters, call.settings, account.memory.share());
    this.plan = call.service.context.membership.plan;
    this.#call = call;
    this.#account = account;
    this.#leaveAccount = leaveAccount;
    this.#readers = [...readers];
  }

  /** Of all that it has read so far. */
  get validity(): Validity {
    return validityOf(this.#readers, this.#caller?.snapshot.validity);
  }

  /** Returns nothing if all that it has read so far is committed already. */
  whenCommitted(): Promise<unknown> | undefined {
    return whenAllCommitted(this.#readers);
  }

  source({ collection, usesCache }: Pick<Scan, "collection" | "usesCache">, group: GroupId | undefined): ShardSource {
    const shard = this.collection(collection.id).shards.find((candidate) => candidate.group === group);
    const reader = this.#readerOf(group);
    invariant(shard !== undefined && reader !== undefined, "a scan runs where its collection has a shard");
    return reader.shard(shard.id, usesCache);
  }

  override kept(by: "run" | "query"): Kept {
    return by === "query" ? this.#account.kept : super.kept(by);
  }

  override takeReport(): Report {
    for (const { cacheUse } of this.#readers) {
      this.statistics.cacheHits += cacheUse.hits;
      this.statistics.cacheMisses += cacheUse.misses;
      cacheUse.hits = 0;
      cacheUse.misses = 0;
    }
    return super.takeReport(this.#account.memory.peak);
  }

  collection(id: CollectionId): CollectionRecord {
    const collection = this.plan.collections.get(id);
    if (collection === undefined && !this.plan.hasIssued(id)) throw planIsBehind();
    if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    checkNotRestored(this.#call.request.restoreMark, collection);
    return this.#inOwnLayout(collection);
  }

  collectionNamed(name: string): CollectionRecord | undefined {
    const { database, planRevision, lastId, forbidden, collections } = this.#names;
    const collection =
      this.plan.revision >= planRevision
        ? this.plan.collectionNamed(database, name)
        : this.#listedAs(name, collections);
    if (collection === undefined) return undefined;
    if (forbidden.includes(collection.id))
      throw refusal("FORBIDDEN", `forbidden: this needs access to the collection '${name}'`);
    checkNotRestored(this.#call.request.restoreMark, collection);
    return collection.id > lastId ? undefined : this.#inOwnLayout(collection);
  }

  *dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Work<RowStream[]> {
    const away = yield* this.#findAway(deliveries);
    const streams = away.length === 0 ? [] : (yield* sendFragments(this.#asCaller, away, options)).reverse();
    return deliveries.map((delivery) =>
      this.#isAway(delivery) ? (streams.pop() as RowStream) : this.#runHere(delivery),
    );
  }

  getDocuments(requests: readonly KeysRequest[], operator: number): Work<Page[]> {
    return this.#pages(requests, operator, getDocuments, (reader, request, budget) =>
      documentsPage(this.#call.service.shardIn(reader, request.shard.id), request, budget),
    );
  }

  expand(requests: readonly EdgesRequest[], operator: number): Work<Page[]> {
    return this.#pages(requests, operator, expand, (reader, request, budget) =>
      edgesPage(this.#call.service.shardIn(reader, request.shard.id, request.usesCache), request, budget),
    );
  }

  /** Called before it waits for anything. */
  holdSnapshot(): void {
    for (const reader of this.#readers) reader.hold();
  }

  /** Returns `waiting`, with the snapshot held for the time that it takes. */
  holding<W extends Wait>(waiting: W): W {
    try {
      this.holdSnapshot();
    } catch (error) {
      waiting.catch(() => {});
      throw error;
    }
    return waiting;
  }

  /** Called once it no longer reads. */
  release(): void {
    this.#caller?.parcels.close();
    for (const reader of this.#readers) reader.release(this.#call.request.point.keepSnapshot);
    this.memory.close();
    this.#leaveAccount();
  }

  get #names(): NameScope {
    const { names } = this.#call.request;
    invariant(names !== undefined, "a fragment that goes on to other shards is told the scope of names");
    return names;
  }

  /** Absent if it is tentative, and reads each group at that group's clock. */
  get #timestamp(): number | undefined {
    return this.#call.isTentative ? undefined : this.#readers[0]?.timestamp;
  }

  get #asCaller(): Caller {
    if (this.#caller !== undefined) return this.#caller;
    const { query, memoryLimit, restoreMark, restoredBy, names } = this.#call.request;
    const links = this.#call.service.context;
    const snapshot = new Snapshot(links, { start: this.#timestamp ?? "tentative" });
    // It has read its own group already, which a timestamp that is chosen now might not agree with.
    snapshot.noteRead();
    const parcels = new Parcels(links, this, { query, memoryLimit });
    this.#caller = {
      links,
      run: this,
      snapshot,
      parcels,
      query,
      memoryLimit,
      restoreMark,
      restoredBy,
      keepSnapshot: true,
      names: () => names,
    };
    return this.#caller;
  }

  /** Around a reshard, a collection is read in the layout that the query was planned on. */
  #inOwnLayout(collection: CollectionRecord): CollectionRecord {
    return inLayoutOf(this.plan, this.#readers[0]?.group ?? 0, collection);
  }

  #listedAs(name: string, collections: NameScope["collections"]): CollectionRecord | undefined {
    const listed = collections.find((each) => each.name === name);
    return listed && this.collection(listed.id);
  }

  #readerOf(group: GroupId | undefined): GroupReader | undefined {
    for (const reader of this.#readers) if (reader.group === group) return reader;
    return undefined;
  }

  #isAway({ shard }: ShardRequest): boolean {
    return this.#readerOf(shard.group) === undefined;
  }

  /** Opens the groups that can be read here, and gives the requests for the rest. */
  *#findAway<R extends ShardRequest>(requests: readonly R[]): Work<R[]> {
    this.#tried ??= new Set();
    const opening: Promise<void>[] = [];
    for (const { shard } of requests) {
      if (this.#tried.has(shard.group) || this.#readerOf(shard.group) !== undefined) continue;
      // Were this to fail later, the readers that are still opening would never be released.
      this.holdSnapshot();
      this.#tried.add(shard.group);
      const keep = (reader: GroupReader | undefined): void => {
        if (reader !== undefined) this.#readers.push(reader);
      };
      opening.push(this.#call.service.openHere(shard.group, this.#timestamp).then(keep));
    }
    if (opening.length > 0) yield allEnded(opening);
    return requests.filter((request) => this.#isAway(request));
  }

  *#pages<R extends ShardRequest>(
    requests: readonly R[],
    operator: number,
    fetch: (caller: Caller, requests: readonly R[]) => Promise<Page[]>,
    pageOf: (reader: GroupReader, request: R, budget: PageBudget) => Paging,
  ): Work<Page[]> {
    const away = yield* this.#findAway(requests);
    let fetched: Page[] = [];
    if (away.length > 0) {
      this.countRequests(operator, this.#asCaller.links.leaders.countLeaders(away));
      fetched = (yield* wait(fetch(this.#asCaller, away))).reverse();
      this.resume();
    }
    const budget = { bytes: PAGES_BYTES };
    const pages: Page[] = [];
    for (const request of requests) {
      const reader = this.#readerOf(request.shard.group);
      pages.push(
        reader === undefined ? (fetched.pop() as Page) : yield* this.#pageHere(pageOf(reader, request, budget)),
      );
    }
    return pages;
  }

  *#pageHere(steps: Paging): Work<Page> {
    for (;;) {
      const step = steps.next();
      if (step.done) return step.value;
      if (this.isDue()) yield this.pause();
    }
  }

  /** Nothing is written out or parsed, and nothing is read until it is asked for. */
  #runHere({ fragment, shard, rows }: Delivery): RowStream {
    const { body, outputs } = fragment.plan;
    const places = [body.scope, ...outputs.map(({ variable }) => variable)];
    const { pipeline } = this.#call.plans.findOrAdd(fragment.id, fragment.encoded);
    return new LocalStream(pipeline.rows(this, rows, shard.group)[Symbol.iterator](), places);
  }
}

class LocalStream implements RowStream {
  hasEnded = false;
  readonly #batches: Iterator<Row[] | Wait>;
  readonly #places: readonly number[];

  constructor(batches: Iterator<Row[] | Wait>, places: readonly number[]) {
    this.#batches = batches;
    this.#places = places;
  }

  *next(): Work<Value[][] | undefined> {
    const batch = yield* nextOf(this.#batches);
    this.hasEnded = batch === undefined;
    return batch?.map((row) => this.#places.map((place) => row[place] as Value));
  }

  close(): void {
    this.#batches.return?.();
  }
}
