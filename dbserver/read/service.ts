/**
 * The way to every read of a snapshot on this server: it finds the groups that a call names, picks the timestamp if the
 * caller has none, and opens a reader on each.
 *
 * Usually all of that is at hand, and a short call is answered in the turn in which it arrives.
 */

import { SLICE_MS } from "../../aql/run/run.ts";
import { drive, type Work, wait } from "../../aql/run/work.ts";
import { refusal } from "../../common/errors.ts";
import { isClosed } from "../../common/plan/companions.ts";
import type { GroupId, ShardId } from "../../common/plan/records.ts";
import { allEnded, hasRoomNow, nextTurn, whenAll } from "../../common/runtime/waiting.ts";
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
import { GroupReader, type ShardReader, validityOf, whenAllCommitted } from "./group-reader.ts";
import { documentsPage, edgesPage, PAGES_BYTES, type PageBudget, type Paging } from "./pages.ts";
import { FollowedSatellites } from "./satellites.ts";

export interface ReadPart {
  readonly target: AnyTarget;
  readonly branch?: BranchRef;
}

export class ReadService {
  readonly context: ServerContext;
  readonly #groups: Groups;
  readonly #satellites: FollowedSatellites;

  constructor(context: ServerContext, groups: Groups) {
    this.context = context;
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
    const paging = this.#pages(parts, point, (reader, { target, keys: text, attributes }, budget) => {
      if (text !== "") keys = text.split("\n");
      return documentsPage(this.shardIn(reader, target.shard), { keys, attributes }, budget);
    });
    return drive(paging);
  }

  expand({ parts, point }: ExpandRequest): Promise<PagesReply> {
    let vertices: string[] = [];
    const paging = this.#pages(
      parts,
      point,
      (reader, { target, index, vertices: text, after, limit, usesCache }, budget) => {
        if (text !== "") vertices = JSON.parse(text) as string[];
        return edgesPage(this.shardIn(reader, target.shard, usesCache), { index, vertices, after, limit }, budget);
      },
    );
    return drive(paging);
  }

  /** The shard may have been dropped while its read waited. It would then seem to be empty. */
  shardIn(reader: GroupReader, id: ShardId, usesCache = true): ShardReader {
    const { plan } = this.context.membership;
    const placed = plan.shard(id);
    if (placed === undefined || isClosed(plan, placed.collection))
      throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    return reader.shard(id, usesCache);
  }

  /**
   * A reader for each part, all at one timestamp. The caller must release them, and `hold` them before it waits for
   * anything. It is a generator so that the caller goes on in the very step in which they are opened.
   *
   * With `isHasty`, it does not wait for prepared transactions, and the readers may throw `UNSETTLED`.
   */
  *open(parts: readonly ReadPart[], { timestamp: asked, asOfSerial }: ReadPoint, isHasty = false): Work<GroupReader[]> {
    const terms: Term[] = [];
    for (const { target } of parts)
      terms.push(
        this.#groups.termAt(target) ?? (yield* wait(Promise.resolve(this.#groups.lead(target, (term) => term)))),
      );
    const owns = parts.map(
      ({ branch }, index) => branch && { writes: (terms[index] as Term).branches.get(branch).writes, asOfSerial },
    );

    const catchingUp = asked === undefined ? whenAll(terms, (term) => term.whenCurrent()) : undefined;
    if (catchingUp !== undefined) yield catchingUp;
    const timestamp = asked ?? this.context.clock.now();
    const settling = whenAll(terms, (term) => (isHasty ? term.whenReserved(timestamp) : term.whenSettled(timestamp)));
    if (settling !== undefined) yield settling;

    const leases: (SnapshotLease | undefined)[] = [];
    const isOld = (term: Term, i: number): boolean => leases[i] === undefined && !term.isRecent(timestamp);
    const leaseIfOld = async (term: Term, i: number): Promise<void> => {
      if (isOld(term, i)) leases[i] = await term.snapshots.lease(timestamp);
    };
    try {
      // While old snapshots are opened, the log of another group may grow too far.
      while (terms.some(isOld)) yield* wait(allEnded(terms.map(leaseIfOld)));
      for (const { leader } of terms) leader.check();
    } catch (error) {
      for (const lease of leases) lease?.release();
      throw error;
    }
    return terms.map((term, i) => {
      const { copy, leader, succession } = term;
      const open = (): SnapshotLease => term.openAtOnce(timestamp);
      const pending = isHasty && term.pending.mayCommitBy(timestamp) ? term.pending : undefined;
      const group = { copy, leader, timestamp, own: owns[i], open, pending, isCarried: !succession.covers(timestamp) };
      return new GroupReader(this.context.readCache, group, leases[i]);
    });
  }

  /** For a fragment that goes on to another group. The reader is held. `undefined` if another server must be asked. */
  async openHere(group: GroupId, timestamp: number | undefined): Promise<GroupReader | undefined> {
    const target = { group, epoch: this.context.membership.plan.groups.get(group)?.epoch ?? 0 };
    try {
      if (this.#groups.termAt(target) === undefined)
        return timestamp === undefined
          ? undefined
          : await this.#satellites.open(this.context.readCache, group, timestamp);
      return await drive(this.#openHeld(target, timestamp));
    } catch (error) {
      if (isNotLeader(error)) return undefined;
      throw error;
    }
  }

  *#openHeld(target: AnyTarget, timestamp: number | undefined): Work<GroupReader | undefined> {
    const [reader] = yield* this.open([{ target }], { timestamp, keepSnapshot: true, asOfSerial: 0 });
    reader?.hold();
    return reader;
  }

  *#pages<Part extends ReadPart>(
    parts: readonly Part[],
    point: ReadPoint,
    pageOf: (reader: GroupReader, part: Part, budget: PageBudget) => Paging,
  ): Work<PagesReply> {
    const { clock } = this.context.runtime;
    const readers = yield* this.open(parts, point);
    const pages: Page[] = [];
    const budget = { bytes: PAGES_BYTES };
    let sliceEndsAtMs = hasRoomNow(clock) ? clock.monotonicMs() + SLICE_MS : Number.NEGATIVE_INFINITY;
    try {
      for (const [index, reader] of readers.entries()) {
        for (const steps = pageOf(reader, parts[index] as Part, budget); pages.length === index; ) {
          if (clock.monotonicMs() >= sliceEndsAtMs) {
            for (const waiting of readers.slice(index)) waiting.hold();
            yield nextTurn(clock);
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
    if (committing !== undefined) yield committing;
    return { pages, validity: validityOf(readers) };
  }
}
