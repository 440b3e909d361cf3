/**
 * The way to every read of a snapshot on this server: it finds the groups that a call names, picks the timestamp if the
 * caller has none, and opens a reader on each.
 *
 * Usually all of that is at hand, and a short call is answered in the turn in which it arrives.
 */

import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { GroupId, ShardId } from "../../common/plan/records.ts";
import { hasRoomNow, nextTurn } from "../../common/runtime/waiting.ts";
import type {
  BranchRef,
  ClockRequest,
  DocumentsRequest,
  ExpandRequest,
  Page,
  PagesReply,
  ReadPoint,
} from "../../proto/generated/messages.ts";
import { isNotLeader } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import type { AnyTarget, Groups } from "../group/groups.ts";
import type { Term } from "../group/term.ts";
import type { SnapshotLease } from "../mvcc/open-snapshots.ts";
import { ReadCache } from "./cache.ts";
import { GroupReader, type ShardReader, validityOf, whenAllCommitted } from "./group-reader.ts";
import { documentsPage, edgesPage, type PageBudget, type Paging } from "./pages.ts";
import { FollowedSatellites } from "./satellites.ts";

const REPLY_BYTES = 4 * MiB;
const SLICE_MS = 5;

export interface ReadPart {
  readonly target: AnyTarget;
  readonly branch?: BranchRef;
}

export class ReadService {
  readonly context: ServerContext;
  readonly cache: ReadCache;
  readonly #groups: Groups;
  readonly #satellites: FollowedSatellites;

  constructor(context: ServerContext, groups: Groups, cacheBytes?: number) {
    this.context = context;
    this.cache = new ReadCache(context.disk, cacheBytes);
    this.#groups = groups;
    this.#satellites = new FollowedSatellites(context);
  }

  async readClock({ targets, inPassing }: ClockRequest): Promise<number> {
    const whenCurrent = (term: Term) => (inPassing ? term.leader.confirmLease() : term.whenCurrent());
    await Promise.all(targets.map((target) => this.#groups.lead(target, whenCurrent)));
    return this.context.clock.now();
  }

  getDocuments({ parts, point }: DocumentsRequest): Promise<PagesReply> {
    let keys: string[] = [];
    return this.#pages(parts, point, (reader, { target, keys: text, attributes }, budget) => {
      if (text !== "") keys = text.split("\n");
      return documentsPage(this.shardIn(reader, target.shard), { keys, attributes }, budget);
    });
  }

  expand({ parts, point }: ExpandRequest): Promise<PagesReply> {
    let vertices: string[] = [];
    return this.#pages(parts, point, (reader, { target, index, vertices: text, after, limit, usesCache }, budget) => {
      if (text !== "") vertices = JSON.parse(text) as string[];
      return edgesPage(this.shardIn(reader, target.shard, usesCache), { index, vertices, after, limit }, budget);
    });
  }

  /** The shard may have been dropped while its read waited. It would then seem to be empty. */
  shardIn(reader: GroupReader, id: ShardId, usesCache = true): ShardReader {
    if (this.context.membership.plan.shard(id) === undefined)
      throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    return reader.shard(id, usesCache);
  }

  /**
   * Gives `work` a reader for each part, all at one timestamp. It must release them, and `hold` them before it waits
   * for anything.
   */
  async open<T>(
    parts: readonly ReadPart[],
    { timestamp: asked, asOfSerial }: ReadPoint,
    work: (readers: GroupReader[]) => T | Promise<T>,
  ): Promise<T> {
    const terms: Term[] = [];
    for (const { target } of parts)
      terms.push(this.#groups.termAt(target) ?? (await this.#groups.lead(target, (term) => term)));
    const owns = parts.map(
      ({ branch }, index) => branch && { writes: (terms[index] as Term).branches.get(branch).writes, asOfSerial },
    );

    const catchingUp = asked === undefined ? whenAll(terms, (term) => term.whenCurrent()) : undefined;
    if (catchingUp !== undefined) await catchingUp;
    const timestamp = asked ?? this.context.clock.now();
    const settling = whenAll(terms, (term) => term.whenSettled(timestamp));
    if (settling !== undefined) await settling;

    const leases: (SnapshotLease | undefined)[] = [];
    // While one old snapshot is opened, the log of another group may grow too far.
    const nextOld = (): number => terms.findIndex((term, i) => leases[i] === undefined && !term.isRecent(timestamp));
    try {
      for (let i = nextOld(); i >= 0; i = nextOld()) leases[i] = await (terms[i] as Term).snapshots.lease(timestamp);
      for (const { leader } of terms) leader.check();
    } catch (error) {
      for (const lease of leases) lease?.release();
      throw error;
    }
    return work(
      terms.map((term, i) => {
        const { copy, leader } = term;
        const open = (): SnapshotLease => term.openAtOnce(timestamp);
        return new GroupReader(this.cache, { copy, leader, timestamp, own: owns[i], open }, leases[i]);
      }),
    );
  }

  /** For a fragment that goes on to another group. The reader is held. `undefined` if another server must be asked. */
  async openHere(group: GroupId, timestamp: number | undefined): Promise<GroupReader | undefined> {
    const target = { group, epoch: this.context.membership.plan.groups.get(group)?.epoch ?? 0 };
    try {
      if (this.#groups.termAt(target) === undefined)
        return timestamp === undefined ? undefined : await this.#satellites.open(this.cache, group, timestamp);
      return await this.open([{ target }], { timestamp, keepSnapshot: true, asOfSerial: 0 }, ([reader]) => {
        reader?.hold();
        return reader;
      });
    } catch (error) {
      if (isNotLeader(error)) return undefined;
      throw error;
    }
  }

  #pages<Part extends ReadPart>(
    parts: readonly Part[],
    point: ReadPoint,
    pageOf: (reader: GroupReader, part: Part, budget: PageBudget) => Paging,
  ): Promise<PagesReply> {
    const { clock } = this.context.runtime;
    return this.open(parts, point, async (readers) => {
      const pages: Page[] = [];
      const budget = { bytes: REPLY_BYTES };
      let sliceEndsAtMs = hasRoomNow(clock) ? clock.monotonicMs() + SLICE_MS : Number.NEGATIVE_INFINITY;
      try {
        for (const [index, reader] of readers.entries()) {
          for (const steps = pageOf(reader, parts[index] as Part, budget); pages.length === index; ) {
            if (clock.monotonicMs() >= sliceEndsAtMs) {
              for (const waiting of readers.slice(index)) waiting.hold();
              await nextTurn(clock);
              sliceEndsAtMs = clock.monotonicMs() + SLICE_MS;
            }
            const step = steps.next();
            if (step.done) pages.push(step.value);
          }
        }
      } finally {
        for (const reader of readers) reader.release(point.keepSnapshot);
      }
      const committing = whenAllCommitted(readers);
      if (committing !== undefined) await committing;
      return { pages, validity: validityOf(readers) };
    });
  }
}

/** Returns nothing if none has to be waited for. */
function whenAll(
  terms: readonly Term[],
  when: (term: Term) => Promise<void> | undefined,
): Promise<unknown> | undefined {
  const waits = terms.map(when);
  return waits.some((wait) => wait !== undefined) ? Promise.all(waits) : undefined;
}
