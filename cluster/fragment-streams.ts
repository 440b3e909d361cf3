import type { Delivery, DispatchOptions, PreparedFragment, RowStream } from "../aql/run/dispatch.ts";
import { PIECE_BYTES, parseWithPauses } from "../aql/run/json.ts";
import type { Report, Run } from "../aql/run/run.ts";
import { BATCH_ROWS } from "../aql/run/stage.ts";
import { type Work, wait } from "../aql/run/work.ts";
import { refusal } from "../common/errors.ts";
import { KiB, MiB } from "../common/limits.ts";
import type { ServerId } from "../common/plan/records.ts";
import { inBackground } from "../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../common/timing.ts";
import { parseJson } from "../common/values/json.ts";
import type { Value } from "../common/values/value.ts";
import type { BranchRef, FragmentReply, FragmentRequest, Reach, Target } from "../proto/generated/messages.ts";
import { isNotLeader } from "../proto/refusals.ts";
import { ignoreCallFailure, NoAnswer } from "../proto/rpc/failure.ts";
import type { ClusterLinks } from "./links.ts";
import type { Packed, Parcel, Parcels } from "./parcels.ts";
import { RepeatedReports } from "./repeated-reports.ts";

/** A leader answers within a fraction of this, rows or no rows. */
const FETCH = { timeoutMs: FAILOVER_PATIENCE_MS / 4 };
const MAX_RESUMES = 20;
/** What all the streams of one dispatch may have under way at once. */
const BUFFER_BYTES = 4 * MiB;
/** A whole batch of rows is longer than this, so a shorter reply was cut off by time. */
const THIN_REPLY_BYTES = 4 * BATCH_ROWS;

/** What the streams of one dispatch have in common. */
export interface Caller
  extends DispatchOptions,
    Pick<FragmentRequest, "query" | "memoryLimit" | "timestamp" | "keepSnapshot" | "asOfSerial"> {
  readonly links: ClusterLinks;
  readonly run: Run;
  readonly parcels: Parcels;
  /** Asked for only by a fragment that goes on to other shards. */
  reach(): Reach | undefined;
  /** The transaction's branch, if it has writes in that group. */
  branchAt?(target: Target): BranchRef | undefined;
  /** Without a `timestamp`, it is told the one that the leader took. */
  adopt?(timestamp: number): void;
}

interface Encoded extends Packed {
  readonly replyBytes: number;
}

/** Everything is encoded before anything is sent, so that a refusal leaves no stream open. */
export function openStreams(caller: Caller, deliveries: readonly Delivery[]): RowStream[] {
  const { run, parcels } = caller;
  const replyBytes = Math.min(Math.max(Math.floor(BUFFER_BYTES / deliveries.length), 16 * KiB), 512 * KiB);
  const encoded: Encoded[] = [];
  const needed = new Map<PreparedFragment, Parcel[]>();
  while (encoded.length < deliveries.length) {
    const { errand, rows } = deliveries[encoded.length] as Delivery;
    let end = encoded.length + 1;
    while (deliveries[end]?.errand === errand && deliveries[end]?.rows === rows) end++;
    const packed = parcels.pack(errand, errand.columnsOf(rows, run), end - encoded.length, deliveries.length);
    needed.set(errand, packed.needed.concat(needed.get(errand) ?? []));
    while (encoded.length < end) encoded.push({ replyBytes, ...packed });
  }
  parcels.keepOnly(needed);
  // The calls of one turn to one server travel as one message.
  const { groups } = caller.links.membership.plan;
  caller.run.countRequests(
    caller.operator,
    new Set(deliveries.map(({ shard }) => groups.get(shard.group)?.leader)).size,
  );
  return deliveries.map((delivery, index) => new ShardStream(caller, delivery, encoded[index] as Encoded));
}

type Fetched = { readonly reply: FragmentReply } | { readonly error: unknown };

/**
 * The rows of a fragment on one shard. Once replies are of full size, one is fetched ahead. If the server goes away,
 * the fragment is run again on the next leader, at the same snapshot, from the row where it broke off.
 *
 * Streams are read one after another, but a leader drops a fragment that nobody asks about. So one that is slow to give
 * rows is asked again and again while it waits for its turn, until it has given a reply's worth.
 */
class ShardStream implements RowStream {
  readonly #caller: Caller;
  readonly #delivery: Delivery;
  readonly #encoded: Encoded;
  readonly #reports = new RepeatedReports();
  #timestamp: number | undefined;
  #server: ServerId = "";
  #receivedRows = 0;
  #receivedDigest = 0;
  #resumes = 0;
  #ahead: Promise<Fetched> | undefined;
  /** The cursor that has more rows, if they have not been asked for. */
  #resting = 0;
  /** The rows of thin replies, which come before those of `#ahead`. */
  #early: { readonly rows: Value[][]; bytes: number } = { rows: [], bytes: 0 };
  #state: "unattended" | "awaited" | "closed" = "unattended";

  constructor(caller: Caller, delivery: Delivery, encoded: Encoded) {
    this.#caller = caller;
    this.#delivery = delivery;
    this.#encoded = encoded;
    this.#timestamp = caller.timestamp;
    this.#ahead = this.#fetchWhileThin(this.#open());
  }

  get hasEnded(): boolean {
    return this.#ahead === undefined && this.#resting === 0;
  }

  /** Some rows, or `undefined` at the end. */
  next(): Work<Value[][] | undefined> {
    return wait(this.#next());
  }

  async #next(): Promise<Value[][] | undefined> {
    const { run } = this.#caller;
    while (!this.hasEnded) {
      this.#state = "awaited";
      const fetched = await (this.#ahead ?? this.#fetchMore());
      if (this.#state === "awaited") this.#state = "unattended";
      run.resume();
      this.#ahead = undefined;
      if ("error" in fetched) throw fetched.error;
      const { cursor } = fetched.reply;
      this.#resting = cursor;
      const text = fetched.reply.rows;
      const parsed = text.length > PIECE_BYTES ? await parseWithPauses(text, run) : parseJson(text);
      const latest = this.#receive(fetched.reply, parsed as Value[][]);
      const rows = this.#early.rows.length === 0 ? latest : this.#early.rows.concat(latest);
      this.#early = { rows: [], bytes: 0 };
      if (cursor !== 0 && this.#wantsWholeBatches) void this.#fetchMore();
      if (rows.length > 0) return rows;
    }
    return undefined;
  }

  close(): void {
    const { peers, runtime } = this.#caller.links;
    const release = async (cursor: number): Promise<void> => {
      if (cursor !== 0)
        await peers.call(this.#server, "CloseFragment", { cursor, receivedRows: 0 }, FETCH).catch(ignoreCallFailure);
    };
    const closing = this.#ahead?.then((fetched) => release("error" in fetched ? 0 : fetched.reply.cursor));
    if (!this.hasEnded) inBackground(runtime, closing ?? release(this.#resting));
    this.#ahead = undefined;
    this.#resting = 0;
    this.#state = "closed";
  }

  get #wantsWholeBatches(): boolean {
    return Math.max(this.#caller.firstRows, this.#receivedRows) >= BATCH_ROWS;
  }

  #receive({ digest, timestamp, report }: FragmentReply, rows: Value[][]): Value[][] {
    if (this.#timestamp === undefined) this.#caller.adopt?.(timestamp);
    this.#timestamp = timestamp;
    this.#receivedRows += rows.length;
    this.#receivedDigest = digest;
    this.#caller.run.addReport(this.#reports.withoutRepeats(JSON.parse(report) as Report));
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
      for (let reply = await first; ; reply = await this.#fetch(reply.cursor)) {
        const isThin = reply.cursor !== 0 && reply.rows.length < THIN_REPLY_BYTES && this.#wantsWholeBatches;
        const hasRoom = this.#early.bytes + reply.rows.length < this.#encoded.replyBytes;
        if (!isThin || !hasRoom || this.#state !== "unattended" || this.#caller.run.isStopped) return { reply };
        const rows = this.#receive(reply, parseJson(reply.rows) as Value[][]);
        this.#early.rows.push(...rows);
        if (rows.length > 0) this.#early.bytes += reply.rows.length;
      }
    } catch (error) {
      return { error };
    }
  }

  #open(): Promise<FragmentReply> {
    return this.#encoded.needed.length === 0 ? this.#callLeader() : this.#openWithParcels();
  }

  async #openWithParcels(): Promise<FragmentReply> {
    const { links, parcels, run } = this.#caller;
    for (;;) {
      const leader = links.membership.plan.groups.get(this.#delivery.shard.group)?.leader;
      const forget = leader === undefined ? undefined : await parcels.deliver(leader, this.#encoded.needed);
      const reply = await this.#callLeader();
      if (!reply.lost || this.#state === "closed" || run.isStopped) return reply;
      this.#countResume();
      if (this.#server === leader) forget?.();
    }
  }

  #callLeader(): Promise<FragmentReply> {
    const caller = this.#caller;
    const { links, query, memoryLimit, keepSnapshot, asOfSerial, firstRows } = caller;
    const { errand, collection, shard, rows } = this.#delivery;
    const { inputs, settings, parcels, replyBytes } = this.#encoded;
    return links.leaders.call(shard.group, "OpenFragment", (target) => {
      this.#server = links.membership.plan.groups.get(shard.group)?.leader ?? "";
      return {
        target: { group: target.group, epoch: target.epoch, shard: shard.id, version: collection.version },
        inputs,
        settings,
        parcels,
        replyBytes,
        timestamp: this.#timestamp,
        keepSnapshot,
        fragment: errand.encoded,
        inputRows: rows.length,
        query,
        memoryLimit,
        branch: caller.branchAt?.(target),
        asOfSerial,
        skipRows: this.#receivedRows,
        skipDigest: this.#receivedDigest,
        firstRows,
        reach: errand.dispatches ? caller.reach() : undefined,
      };
    });
  }

  async #fetch(cursor: number): Promise<FragmentReply> {
    this.#caller.run.countRequests(this.#caller.operator, 1);
    try {
      const request = { cursor, receivedRows: this.#receivedRows };
      const reply = await this.#caller.links.peers.call(this.#server, "FetchFragment", request, FETCH);
      if (!reply.lost) return reply;
    } catch (error) {
      if (!(error instanceof NoAnswer || isNotLeader(error))) throw error;
    }
    this.#countResume();
    this.#reports.resume();
    return this.#open();
  }

  #countResume(): void {
    if (++this.#resumes > MAX_RESUMES)
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "a shard keeps breaking off its part of the query");
  }
}
