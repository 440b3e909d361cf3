/**
 * Has fragments run on the shards, with one call to each server, and streams their rows back.
 *
 * Most end within that call. One that does not leaves a cursor on its server, from which the rest is fetched.
 */
import type { Delivery, DispatchOptions, PreparedFragment, RowStream } from "../aql/run/dispatch.ts";
import { PIECE_BYTES, parseWithPauses } from "../aql/run/json.ts";
import type { Report, Run } from "../aql/run/run.ts";
import { BATCH_ROWS } from "../aql/run/stage.ts";
import { type Work, wait } from "../aql/run/work.ts";
import { refusal } from "../common/errors.ts";
import { KiB, MiB } from "../common/limits.ts";
import type { ServerId, ShardRecord } from "../common/plan/records.ts";
import type { Timer } from "../common/runtime/runtime.ts";
import { inBackground } from "../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../common/timing.ts";
import { parseJson } from "../common/values/json.ts";
import type { Value } from "../common/values/value.ts";
import {
  type FragmentPart,
  type FragmentReply,
  type FragmentRequest,
  FragmentStatus,
  type NameScope,
  type Target,
} from "../proto/generated/messages.ts";
import { isNotLeader } from "../proto/refusals.ts";
import { fromFailure, ignoreCallFailure, NoAnswer } from "../proto/rpc/failure.ts";
import { shardTarget } from "./leaders.ts";
import { type Reader, readPointOf } from "./pages.ts";
import type { Packed, Parcel, Parcels } from "./parcels.ts";
import { Restart } from "./snapshots.ts";

/** A leader answers within a fraction of this, rows or no rows. */
const FETCH = { timeoutMs: FAILOVER_PATIENCE_MS / 4 };
/** A leader keeps a cursor that has rows ready for several times as long. */
const KEEP_EVERY_MS = 15_000;
const MAX_RESUMES = 20;
/** What all the streams of one dispatch may have under way at once. */
const BUFFER_BYTES = 4 * MiB;
/** A whole batch of rows is longer than this, so a shorter reply was cut off by time. */
const THIN_REPLY_BYTES = 4 * BATCH_ROWS;

/** A longer one is sent with every call. */
export const LONGEST_KEPT_PLAN = 64 * KiB;

/** The servers that have been sent each plan. One that has lost it says so, and is sent it again. */
const serversWithPlan = new WeakMap<PreparedFragment, Set<ServerId>>();

/** A run that sends fragments. */
export interface Caller extends Reader, Pick<FragmentRequest, "query" | "memoryLimit" | "restoreMark" | "restoredBy"> {
  readonly run: Run;
  readonly parcels: Parcels;
  /** Asked for only by a fragment that goes on to other shards. */
  names(): NameScope | undefined;
}

/** What the streams of one fragment in one dispatch have in common. */
interface Dispatch extends DispatchOptions {
  readonly caller: Caller;
  readonly fragment: PreparedFragment;
  readonly settings: Packed;
  readonly replyBytes: number;
}

/** On a tentative snapshot it waits for every shard, since any of them may call for a restart. */
export function* openStreams(
  caller: Caller,
  deliveries: readonly Delivery[],
  options: DispatchOptions,
): Work<RowStream[]> {
  const { run, snapshot, links } = caller;
  if (deliveries.length === 0) return [];
  // Everything is encoded before anything is sent, so that a refusal leaves no stream open.
  const { streams, byDispatch } = encode(caller, deliveries, options);
  if (!caller.parcels.isEmpty) snapshot.requireFixed();
  const choosing = snapshot.whenReady(deliveries.map(({ shard }) => shard.group));
  if (choosing !== undefined) {
    yield* wait(choosing);
    run.resume();
  }
  // The calls of one turn to one server travel as one message.
  run.countRequests(options.operator, links.leaders.countLeaders(deliveries));
  const openings: Promise<unknown>[] = [];
  for (const [dispatch, some] of byDispatch) {
    const atOnce = some.filter(({ parcels }) => parcels.length === 0);
    const replies = callLeaders(dispatch, atOnce);
    let next = 0;
    for (const stream of some) openings.push(stream.begin(stream === atOnce[next] ? replies[next++] : undefined));
  }
  if (!snapshot.isTentative) return streams;
  yield Promise.all(openings);
  run.resume();
  for (const stream of streams) stream.checkSnapshot();
  return streams;
}

function encode(caller: Caller, deliveries: readonly Delivery[], { operator, firstRows }: DispatchOptions) {
  const { run, parcels } = caller;
  const replyBytes = Math.min(Math.max(Math.floor(BUFFER_BYTES / deliveries.length), 16 * KiB), 512 * KiB);
  const byDispatch: [Dispatch, ShardStream[]][] = [];
  const streams: ShardStream[] = [];
  while (streams.length < deliveries.length) {
    const { fragment, rows } = deliveries[streams.length] as Delivery;
    let end = streams.length + 1;
    while (deliveries[end]?.fragment === fragment && deliveries[end]?.rows === rows) end++;
    if (byDispatch.at(-1)?.[0].fragment !== fragment) {
      const settings = parcels.packSettings(fragment, deliveries.length);
      byDispatch.push([{ caller, fragment, settings, replyBytes, operator, firstRows }, []]);
    }
    const [dispatch, own] = byDispatch.at(-1) as [Dispatch, ShardStream[]];
    const inputs = parcels.packInputs(fragment.columnsOf(rows, run), end - streams.length);
    while (streams.length < end) {
      const stream = new ShardStream(dispatch, deliveries[streams.length] as Delivery, inputs);
      streams.push(stream);
      own.push(stream);
    }
  }
  if (!parcels.isEmpty)
    parcels.keepOnly(byDispatch.map(([{ fragment }, some]) => [fragment, some.flatMap((stream) => stream.parcels)]));
  return { streams, byDispatch };
}

function callLeaders(dispatch: Dispatch, streams: readonly ShardStream[], isRetry = false): Promise<FragmentReply>[] {
  const { caller, fragment, settings, replyBytes, firstRows } = dispatch;
  const havePlan = serversWithPlan.get(fragment) ?? new Set<ServerId>();
  serversWithPlan.set(fragment, havePlan);
  const request = (some: readonly ShardStream[], targets: readonly Target[], server: ServerId): FragmentRequest => {
    const plan = isRetry || !havePlan.has(server) ? fragment.encoded : undefined;
    if (fragment.encoded.length <= LONGEST_KEPT_PLAN) havePlan.add(server);
    return {
      point: readPointOf(caller),
      parts: some.map((stream, index) => stream.partFor(targets[index] as Target, server, some[index - 1])),
      planId: fragment.id,
      plan,
      settings: settings.text,
      parcels: settings.refs,
      query: caller.query,
      memoryLimit: caller.memoryLimit,
      restoreMark: caller.restoreMark,
      restoredBy: caller.restoredBy,
      replyBytes,
      firstRows,
      isTentative: caller.snapshot.isTentative,
      names: fragment.dispatches ? namesOf(caller, isRetry) : undefined,
    };
  };
  return caller.links.leaders.callEach(streams, {
    method: "RunFragment",
    request,
    replyFor: ({ replies }, index) => replies[index] as FragmentReply,
  });
}

function namesOf({ names, links }: Caller, isRetry: boolean): NameScope | undefined {
  const scope = names();
  if (!isRetry || scope === undefined || scope.collections.length > 0) return scope;
  const { database, planRevision, lastId, forbidden } = scope;
  const collections = links.membership.plan.collectionsIn(database).map(({ name, id }) => ({ name, id }));
  return { database, planRevision, lastId, forbidden, collections };
}

type Fetched = { readonly reply: FragmentReply } | { readonly error: unknown };

/**
 * The rows of a fragment on one shard. Once replies are of full size, one is fetched ahead. If the server goes away,
 * the fragment is run again on the next leader, at the same snapshot, from the row where it broke off.
 *
 * Streams are read one after another, but a leader drops a fragment that nobody asks about. So one that is slow to give
 * rows is asked again and again while it waits for its turn, until it has given a reply's worth. After that it is
 * kept open for as long as its query is at work: to run a large sort again could take so long that the others expire.
 */
class ShardStream implements RowStream {
  readonly shard: ShardRecord;
  /** Those that must reach its server before it does. */
  readonly parcels: readonly Parcel[];
  readonly #dispatch: Dispatch;
  readonly #caller: Caller;
  readonly #delivery: Delivery;
  readonly #inputs: Packed;
  readonly #reports = new RepeatedReports();
  #server: ServerId = "";
  #receivedRows = 0;
  #receivedDigest = 0;
  #resumes = 0;
  #ahead: Promise<Fetched> | undefined;
  /** What `#ahead` has resolved to. */
  #arrived: Fetched | undefined;
  /** The cursor that has more rows, if they have not been asked for. */
  #resting = 0;
  /** The rows of thin replies, which come before those of `#ahead`. */
  #early: { readonly rows: Value[][]; bytes: number } | undefined;
  #state: "unattended" | "awaited" | "closed" = "unattended";
  #keeper: Timer | undefined;

  constructor(dispatch: Dispatch, delivery: Delivery, inputs: Packed) {
    this.shard = delivery.shard;
    this.parcels =
      inputs.parcels.length === 0 ? dispatch.settings.parcels : [...dispatch.settings.parcels, ...inputs.parcels];
    this.#dispatch = dispatch;
    this.#caller = dispatch.caller;
    this.#delivery = delivery;
    this.#inputs = inputs;
  }

  get hasEnded(): boolean {
    return this.#ahead === undefined && this.#resting === 0;
  }

  /** `shared` is its reply in a call for several streams. Without one, it calls by itself. Never rejects. */
  begin(shared: Promise<FragmentReply> | undefined): Promise<unknown> {
    this.#ahead = this.#fetchWhileThin(shared ?? this.#openAlone());
    return this.#ahead;
  }

  partFor(target: Target, server: ServerId, before: ShardStream | undefined): FragmentPart {
    const { collection, shard, rows } = this.#delivery;
    this.#server = server;
    return {
      target: shardTarget(target, collection, shard),
      branch: this.#caller.own?.branchAt(target),
      inputs: before !== undefined && before.#inputs === this.#inputs ? "" : this.#inputs.text,
      inputRows: rows.length,
      parcels: this.#inputs.refs,
      skipRows: this.#receivedRows,
      skipDigest: this.#receivedDigest,
    };
  }

  /** For a tentative fragment, whose only reply has come. */
  checkSnapshot(): void {
    const fetched = this.#arrived as Fetched;
    if ("error" in fetched) throw fetched.error;
    if (fetched.reply.status === FragmentStatus.OUTGROWN) throw new Restart(true);
    this.#caller.snapshot.accept(fetched.reply.validity);
  }

  *next(): Work<Value[][] | undefined> {
    const { run } = this.#caller;
    while (!this.hasEnded) {
      if (this.#arrived === undefined) {
        this.#state = "awaited";
        yield this.#ahead ?? this.#fetchMore();
        if (this.#state === "awaited") this.#state = "unattended";
        run.resume();
      } else if (run.isDue()) {
        yield run.pause();
      }
      const fetched = this.#arrived as Fetched;
      this.#ahead = undefined;
      this.#arrived = undefined;
      if ("error" in fetched) throw fetched.error;
      const { cursor, rows: text, failure } = fetched.reply;
      if (failure !== undefined) throw fromFailure(failure);
      this.#resting = cursor;
      run.spend(text.length);
      const parsed = text.length > PIECE_BYTES ? yield* wait(parseWithPauses(text, run)) : parseJson(text);
      const latest = this.#receive(fetched.reply, parsed as Value[][]);
      const rows = this.#early?.rows.concat(latest) ?? latest;
      this.#early = undefined;
      if (cursor !== 0 && this.#wantsWholeBatches) void this.#fetchMore();
      if (rows.length > 0) return rows;
    }
    return undefined;
  }

  close(): void {
    this.#state = "closed";
    this.#keeper?.cancel();
    if (this.hasEnded) return;
    const { peers, runtime } = this.#caller.links;
    const release = async (cursor: number): Promise<void> => {
      if (cursor !== 0)
        await peers.call(this.#server, "CloseFragment", { cursor, receivedRows: 0 }, FETCH).catch(ignoreCallFailure);
    };
    const closing = this.#ahead?.then((fetched) => release("error" in fetched ? 0 : fetched.reply.cursor));
    inBackground(runtime, closing ?? release(this.#resting));
    this.#ahead = undefined;
    this.#resting = 0;
  }

  get #wantsWholeBatches(): boolean {
    return Math.max(this.#dispatch.firstRows, this.#receivedRows) >= BATCH_ROWS;
  }

  #receive({ digest, validity, report }: FragmentReply, rows: Value[][]): Value[][] {
    const { snapshot, run } = this.#caller;
    snapshot.accept(validity);
    this.#receivedRows += rows.length;
    this.#receivedDigest = digest;
    run.addReport(this.#reports.withoutRepeats(JSON.parse(report) as Report));
    return rows;
  }

  #fetchMore(): Promise<Fetched> {
    const fetching = this.#fetch(this.#resting);
    this.#resting = 0;
    this.#ahead = this.#fetchWhileThin(fetching);
    return this.#ahead;
  }

  async #fetchWhileThin(first: Promise<FragmentReply>): Promise<Fetched> {
    try {
      let reply = await first;
      if (reply.status === FragmentStatus.LOST) reply = await this.#openAlone();
      while (this.#isThin(reply)) {
        const rows = this.#receive(reply, parseJson(reply.rows) as Value[][]);
        this.#early ??= { rows: [], bytes: 0 };
        this.#early.rows.push(...rows);
        if (rows.length > 0) this.#early.bytes += reply.rows.length;
        reply = await this.#fetch(reply.cursor);
      }
      this.#arrived = { reply };
      if (reply.cursor !== 0 && this.#keeper === undefined) this.#keepOpen();
    } catch (error) {
      this.#arrived = { error };
    }
    return this.#arrived;
  }

  #keepOpen(): void {
    const { links, run } = this.#caller;
    if (this.#state === "closed" || run.isStopped) return;
    this.#keeper = links.runtime.clock.after(KEEP_EVERY_MS, () => {
      if (this.hasEnded) return;
      const cursor =
        this.#arrived !== undefined && "reply" in this.#arrived ? this.#arrived.reply.cursor : this.#resting;
      if (cursor !== 0 && run.idleMs < KEEP_EVERY_MS) {
        const keeping = links.peers.call(this.#server, "KeepFragment", { cursor, receivedRows: 0 }, FETCH);
        inBackground(
          links.runtime,
          keeping.then(() => {}, ignoreCallFailure),
        );
      }
      this.#keepOpen();
    });
  }

  /** Whether more should be fetched before anybody asks for this reply. */
  #isThin({ cursor, rows }: FragmentReply): boolean {
    if (cursor === 0 || rows.length >= THIN_REPLY_BYTES || !this.#wantsWholeBatches) return false;
    const hasRoom = (this.#early?.bytes ?? 0) + rows.length < this.#dispatch.replyBytes;
    return hasRoom && this.#state === "unattended" && !this.#caller.run.isStopped;
  }

  /** Sends all that the server may lack: the plan, the parcels, and the names of collections. */
  async #openAlone(): Promise<FragmentReply> {
    const { links, parcels, run } = this.#caller;
    for (;;) {
      const leader = links.membership.plan.groups.get(this.shard.group)?.leader;
      const forget = leader === undefined ? undefined : await parcels.deliver(leader, this.parcels);
      const reply = await (callLeaders(this.#dispatch, [this], true)[0] as Promise<FragmentReply>);
      if (reply.status !== FragmentStatus.LOST) return reply;
      if (this.#state === "closed" || run.isStopped) throw refusal("QUERY_KILLED", "query killed");
      this.#countResume();
      if (this.#server === leader) forget?.();
    }
  }

  async #fetch(cursor: number): Promise<FragmentReply> {
    this.#caller.run.countRequests(this.#dispatch.operator, 1);
    try {
      const request = { cursor, receivedRows: this.#receivedRows };
      const reply = await this.#caller.links.peers.call(this.#server, "FetchFragment", request, FETCH);
      if (reply.status !== FragmentStatus.LOST) return reply;
    } catch (error) {
      if (!(error instanceof NoAnswer || isNotLeader(error))) throw error;
    }
    this.#countResume();
    this.#reports.resume();
    return this.#openAlone();
  }

  #countResume(): void {
    if (++this.#resumes > MAX_RESUMES)
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "a shard keeps breaking off its part of the query");
  }
}

/**
 * A fragment that resumes starts from the beginning, and reports everything again. Most figures count work, which really
 * was done twice. But `fullCount` and the warnings are part of the answer, and must be passed on once.
 */
class RepeatedReports {
  readonly #passedOn = { fullCount: 0, warnings: 0 };
  #toBeRepeated = { fullCount: 0, warnings: 0 };

  resume(): void {
    this.#toBeRepeated = { ...this.#passedOn };
  }

  withoutRepeats(report: Report): Report {
    const { fullCount = 0 } = report.statistics;
    if (fullCount === 0 && report.warnings.length === 0) return report;
    return {
      ...report,
      statistics: { ...report.statistics, fullCount: fullCount - this.#repeatsAmong(fullCount, "fullCount") },
      warnings: report.warnings.slice(this.#repeatsAmong(report.warnings.length, "warnings")),
    };
  }

  #repeatsAmong(count: number, what: "fullCount" | "warnings"): number {
    const repeats = Math.min(count, this.#toBeRepeated[what]);
    this.#toBeRepeated[what] -= repeats;
    this.#passedOn[what] += count - repeats;
    return repeats;
  }
}
