/**
 * Streams the rows of a fragment back from the shards, on a fixed snapshot.
 *
 * Most end with the call that opens them. One that does not leaves a cursor on its server, from which the rest is fetched.
 */
import type { RowStream } from "../aql/run/dispatch.ts";
import { readRows } from "../aql/run/row-text.ts";
import { type Report, STATISTICS } from "../aql/run/run.ts";
import { BATCH_ROWS } from "../aql/run/stage.ts";
import { type Work, wait } from "../aql/run/work.ts";
import { refusal } from "../common/errors.ts";
import type { ServerId, ShardRecord } from "../common/plan/records.ts";
import type { Timer } from "../common/runtime/runtime.ts";
import { inBackground } from "../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../common/timing.ts";
import type { Value } from "../common/values/value.ts";
import { type FragmentReply, FragmentStatus } from "../proto/generated/messages.ts";
import { isNotLeader } from "../proto/refusals.ts";
import { fromFailure, ignoreCallFailure, NoAnswer } from "../proto/rpc/failure.ts";
import { type Caller, type Dispatch, parcelsOf, requestFor, type ShardPart } from "./fragment-requests.ts";
import type { Parcel } from "./parcels.ts";

/** A leader answers within a fraction of this, rows or no rows. */
const FETCH = { timeoutMs: FAILOVER_PATIENCE_MS / 4 };
/** A leader keeps a cursor that has rows ready for several times as long. */
const KEEP_EVERY_MS = 15_000;
const MAX_RESUMES = 20;
/** A whole batch of rows is longer than this, so a shorter reply was cut off by time. */
const THIN_REPLY_BYTES = 4 * BATCH_ROWS;
const FULL_COUNT = STATISTICS.indexOf("fullCount");

/** Gives a stream for each part. One that has parcels calls by itself, once those are there. */
export function openStreams(dispatch: Dispatch): RowStream[] {
  const streams = dispatch.parts.map((part) => new ShardStream(dispatch, part));
  const atOnce = streams.filter(({ parcels }) => parcels.length === 0);
  const replies = callLeaders(dispatch, atOnce, false);
  let next = 0;
  for (const stream of streams) stream.begin(stream === atOnce[next] ? replies[next++] : undefined);
  return streams;
}

function callLeaders(dispatch: Dispatch, streams: readonly ShardStream[], isRetry: boolean): Promise<FragmentReply>[] {
  return dispatch.caller.links.leaders.callEach(
    streams,
    {
      method: "OpenFragment",
      request(some, targets, server) {
        const parts = some.map((stream) => stream.partFor(server));
        return requestFor(dispatch, parts, targets, server, isRetry);
      },
    },
    ({ replies }, index) => replies[index] as FragmentReply,
  );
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
  readonly #part: ShardPart;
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

  constructor(dispatch: Dispatch, part: ShardPart) {
    this.shard = part.shard;
    this.parcels = parcelsOf(dispatch, part);
    this.#dispatch = dispatch;
    this.#caller = dispatch.caller;
    this.#part = part;
  }

  get hasEnded(): boolean {
    return this.#ahead === undefined && this.#resting === 0;
  }

  /** `shared` is its reply in a call for several streams. Without one, it calls by itself. */
  begin(shared: Promise<FragmentReply> | undefined): void {
    this.#ahead = this.#fetchWhileThin(shared ?? this.#openAlone());
  }

  partFor(server: ServerId): ShardPart {
    const { shard, delivery, inputs } = this.#part;
    this.#server = server;
    return { shard, delivery, inputs, received: { rows: this.#receivedRows, digest: this.#receivedDigest } };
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
      const reading = readRows(this.#dispatch.fragment.plan, text, run);
      const latest = this.#receive(fetched.reply, Array.isArray(reading) ? reading : yield* wait(reading));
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
    if (report !== undefined) run.addReport(this.#reports.withoutRepeats(report));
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
        const rows = this.#receive(reply, await readRows(this.#dispatch.fragment.plan, reply.rows, this.#caller.run));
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
    const { statistics, warnings, profile, peakBytes } = report;
    const fullCount = statistics[FULL_COUNT] ?? 0;
    if (fullCount === 0 && warnings.length === 0) return report;
    return {
      statistics: statistics.with(FULL_COUNT, fullCount - this.#repeatsAmong(fullCount, "fullCount")),
      warnings: warnings.slice(this.#repeatsAmong(warnings.length, "warnings")),
      profile,
      peakBytes,
    };
  }

  #repeatsAmong(count: number, what: "fullCount" | "warnings"): number {
    const repeats = Math.min(count, this.#toBeRepeated[what]);
    this.#toBeRepeated[what] -= repeats;
    this.#passedOn[what] += count - repeats;
    return repeats;
  }
}
