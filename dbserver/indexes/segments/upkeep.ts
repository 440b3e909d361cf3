/** Decides when a leader [seals and merges](sealer.ts), and holds bulk writers back while sealing is behind. */
import { isRefusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import type { IndexId, ShardId } from "../../../common/plan/records.ts";
import type { Timer } from "../../../common/runtime/runtime.ts";
import { inBackground, Signal } from "../../../common/runtime/waiting.ts";
import type { Steps } from "../../../indexes/segments/steps.ts";
import { type IndexChange, IndexPhase, type SegmentState } from "../../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../../proto/rpc/failure.ts";
import type { SegmentLines } from "../../context.ts";
import type { TermLog } from "../../group/term-log.ts";
import { SegmentedIndex } from "../../storage/segmented-index.ts";
import { mergesAmong, Sealer } from "./sealer.ts";

/** How long a tail that is not full waits for more. */
const SEAL_AFTER_MS = 1000;
/** A tail of less than this share of a full one is left as it is. A search makes up for it in about a millisecond. */
const NEGLIGIBLE_TAIL = 1 / 256;
/** With this many full segments' worth in a tail, bulk writers wait, each for at most so long. */
const BACKLOG = { segments: 2, patienceMs: 1000 };
/** A larger merge takes seconds, so it has a line of its own. */
const SMALL_MERGE_BYTES = 32 * MiB;
const SLICE = { ms: 4, steps: 10_000 };

type Line = keyof SegmentLines;

/** The work on one index, for as long as the term lasts. */
interface Kept {
  readonly shard: ShardId;
  readonly id: IndexId;
  /** The lines in which it has a job, each with the segments that the job has taken. */
  readonly jobs: Map<Line, readonly number[]>;
  timer?: Timer | undefined;
  /** It has met a hole. Searches make up for the tail until a better copy leads. */
  isStuck?: boolean;
}

export class SegmentUpkeep {
  readonly #term: TermLog;
  readonly #kept = new Map<string, Kept>();
  readonly #progress: Signal;

  constructor(term: TermLog) {
    this.#term = term;
    this.#progress = new Signal(term.context.runtime.clock);
  }

  /** Takes on the index, if it keeps segments and is new to this term. */
  keep(shard: ShardId, id: IndexId): void {
    const kept: Kept = { shard, id, jobs: new Map() };
    const index = this.#indexOf(kept);
    if (index === undefined || this.#kept.has(`${shard}/${id}`)) return;
    this.#kept.set(`${shard}/${id}`, kept);
    this.#sealerOf(kept, index).dropOpenSegments();
    this.#startJobs(kept);
  }

  /** Called after each entry of the log. */
  noteEntry(): void {
    for (const [name, kept] of this.#kept) {
      const index = this.#indexOf(kept);
      if (index === undefined) this.#kept.delete(name);
      else this.#sealIfDue(kept, index);
    }
  }

  end(): void {
    for (const { timer } of this.#kept.values()) timer?.cancel();
    this.#kept.clear();
    this.#progress.notify();
  }

  /** For a bulk writer. Returns nothing if there is room now. */
  whenRoom(shards: readonly ShardId[]): Promise<unknown> | undefined {
    if (this.#kept.size === 0) return undefined;
    const most = BACKLOG.segments * this.#term.context.sizes.segmentCost;
    const isBehind = (kept: Kept): boolean =>
      shards.includes(kept.shard) && !kept.isStuck && (this.#indexOf(kept)?.segments.tailCost ?? 0) > most;
    const hasRoom = (): boolean => ![...this.#kept.values()].some(isBehind);
    return hasRoom() ? undefined : this.#progress.until(hasRoom, BACKLOG.patienceMs);
  }

  /** For a build, which can wait: resolves once all that the tail holds now is sealed, or enough for it to be no backlog. */
  async whenSealed(shard: ShardId, index: SegmentedIndex, what: "all" | "backlog"): Promise<void> {
    const { tailEnd } = index.segments;
    const cost = what === "all" ? 0 : BACKLOG.segments * this.#term.context.sizes.segmentCost;
    const isDone = (): boolean => {
      const kept = this.#kept.get(`${shard}/${index.definition.id}`);
      if (kept === undefined || kept.isStuck || this.#indexOf(kept) !== index) return true;
      return index.segments.tailStart >= tailEnd || index.segments.tailCost <= cost || this.#isNegligible(index);
    };
    // A drop or a truncate gives no notice.
    while (!isDone()) await this.#progress.wait(SEAL_AFTER_MS);
  }

  #startJobs(kept: Kept): void {
    const index = this.#indexOf(kept);
    if (index === undefined) return;
    this.#sealIfDue(kept, index);
    for (const line of ["smallMerges", "largeMerges"] as const) {
      if (this.#mergeFor(kept, index, line) === undefined) continue;
      // The choice is made again when its turn has come.
      this.#start(kept, line, (sealer, current) => {
        const ids = this.#mergeFor(kept, current, line)?.map(({ id }) => id);
        kept.jobs.set(line, ids ?? []);
        return ids && sealer.merge(ids);
      });
    }
  }

  #mergeFor({ jobs }: Kept, index: SegmentedIndex, line: Line): SegmentState[] | undefined {
    const taken = [...jobs.values()].flat();
    const free = index.segments.segments.filter(({ id }) => !taken.includes(id));
    const lineOf = (merge: SegmentState[]): Line =>
      merge.reduce((sum, { bytes }) => sum + bytes, 0) <= SMALL_MERGE_BYTES ? "smallMerges" : "largeMerges";
    return mergesAmong(free, this.#term.context.sizes.mergedSegments).find((merge) => lineOf(merge) === line);
  }

  #sealIfDue(kept: Kept, index: SegmentedIndex): void {
    if (kept.jobs.has("seals") || this.#isNegligible(index)) return;
    const { sizes, runtime } = this.#term.context;
    const seal = (): void => {
      kept.timer?.cancel();
      kept.timer = undefined;
      this.#start(kept, "seals", (sealer, current) => (this.#isNegligible(current) ? undefined : sealer.seal()));
    };
    if (index.segments.tailCost >= sizes.segmentCost || index.status.phase === IndexPhase.CHECKING) seal();
    else kept.timer ??= runtime.clock.after(SEAL_AFTER_MS, seal);
  }

  #isNegligible({ segments }: SegmentedIndex): boolean {
    return segments.tailCost <= NEGLIGIBLE_TAIL * this.#term.context.sizes.segmentCost;
  }

  #start(kept: Kept, line: Line, begin: (sealer: Sealer, index: SegmentedIndex) => Steps | undefined): void {
    if (kept.jobs.has(line) || kept.isStuck) return;
    const { runtime, segmentLines } = this.#term.context;
    kept.jobs.set(line, []);
    const job = segmentLines[line].run(async () => {
      const index = this.#indexOf(kept);
      const steps = index && begin(this.#sealerOf(kept, index), index);
      if (steps !== undefined) await this.#take(steps, () => this.#indexOf(kept) === index);
    });
    const stick = (error: unknown): void => {
      kept.isStuck = true;
      if (!isRefusal(error, "ARANGO_CORRUPTED_DATAFILE")) ignoreCallFailure(error);
    };
    const end = (): void => {
      kept.jobs.delete(line);
      this.#progress.notify();
      this.#startJobs(kept);
    };
    inBackground(runtime, job.catch(stick).then(end));
  }

  async #take(steps: Steps, isWanted: () => boolean): Promise<void> {
    const { context, copy } = this.#term;
    const { clock } = context.runtime;
    for (;;) {
      await this.#term.whenRoom();
      await context.background.turn(true);
      if (!isWanted()) return;
      const [untilMs, { position }] = [clock.monotonicMs() + SLICE.ms, copy.log];
      for (let taken = 1; taken < SLICE.steps && copy.log.position === position; taken++) {
        if (steps.next().done) return;
        if (taken % 4 === 0 && clock.monotonicMs() >= untilMs) break;
      }
    }
  }

  #sealerOf({ shard }: Kept, index: SegmentedIndex): Sealer {
    const term = this.#term;
    const { disk, sizes } = term.context;
    const log = (change: IndexChange) => term.append({ indexChanges: [change] });
    return new Sealer({ disk, sizes, shard: term.copy.shard(shard), index, log });
  }

  /** Nothing, once the index has been dropped or the term has ended. */
  #indexOf({ shard, id }: Kept): SegmentedIndex | undefined {
    const { context, copy, leader } = this.#term;
    const index = leader.isActive && context.membership.plan.shard(shard) && copy.shard(shard).index(id);
    return index instanceof SegmentedIndex ? index : undefined;
  }
}
