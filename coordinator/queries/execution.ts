import { Memory, QUERY_LIMIT_NAME } from "../../aql/run/memory.ts";
import { emptyRow } from "../../aql/run/pipeline.ts";
import { writeValue } from "../../aql/run/row-text.ts";
import { noStatistics, type OperatorProfile, type Statistics, type Warning } from "../../aql/run/run.ts";
import { drive, isWait, type Wait, wait } from "../../aql/run/work.ts";
import { Restart } from "../../cluster/snapshots.ts";
import { refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import type { Timer } from "../../common/runtime/runtime.ts";
import { isBranchLost, isMoved } from "../../proto/refusals.ts";
import type { Cohort } from "../data/resharded.ts";
import type { StatementHost } from "../transactions/stream-transaction.ts";
import type { Transaction } from "../transactions/transaction.ts";
import type { PreparedQuery } from "./prepared.ts";
import { type StandaloneWrite, waitsForSync } from "./standalone.ts";
import { noteRestart, type Scope, type StatementParts, StatementRun } from "./statement-run.ts";

const TEXT_BYTES = 32;
const MAX_RESTARTS = 5;
const MOST_HELD_BYTES = 256 * KiB;
/** Made once: closing any query uses it, and a stack trace costs as much as a small query does. */
const KILLED = refusal("QUERY_KILLED", "query killed");

/** Where a statement's writes go. It has neither if it only reads, outside any transaction. */
export interface Destination {
  readonly stream?: StatementHost;
  readonly standalone?: StandaloneWrite;
}

export interface ExecutionReport {
  readonly statistics: Statistics;
  readonly warnings: readonly Warning[];
  /** By operator id. Absent unless profiling was asked for. */
  readonly profile: ReadonlyMap<number, OperatorProfile> | undefined;
  /** The most that it has held on any one server. */
  readonly peakBytes: number;
}

/** Batches of results. */
type Texts = Generator<string[] | Wait, undefined, undefined>;

/**
 * A query from its start to its last result. Results are JSON texts.
 *
 * One that only reads makes them as they are asked for. One that writes, or is in a transaction, runs to its end
 * first, since it may have to run again, and its results mean nothing until it has. Whoever starts it must `close` it.
 */
export class Execution {
  readonly parts: StatementParts & { readonly prepared: PreparedQuery };
  /** Results that are being kept for a client can be charged here. */
  readonly memory: Memory;
  readonly #destination: Destination;
  readonly #cohort: Cohort;
  readonly #deadline: Timer | undefined;
  #run: StatementRun | undefined;
  #results: Texts | undefined;
  #isBusy = false;
  #isClosed = false;
  #killed: Error | undefined;
  /** A kill that came during the commit. It takes effect if that fails, and the statement would run again. */
  #lateKill: Error | undefined;
  #hasRunToEnd = false;

  constructor(
    parts: Execution["parts"],
    destination: Destination,
    serverMemory: Memory,
    maxRuntimeMs: number | undefined,
    cohort: Cohort,
  ) {
    this.#cohort = cohort;
    this.parts = parts;
    this.#destination = destination;
    this.memory = new Memory(parts.memoryLimit, QUERY_LIMIT_NAME, serverMemory);
    const expire = (): void =>
      this.kill(
        refusal(
          "QUERY_KILLED",
          `query killed: it ran for longer than its maxRuntime of ${(maxRuntimeMs ?? 0) / 1000} s`,
        ),
      );
    this.#deadline = maxRuntimeMs === undefined ? undefined : parts.links.runtime.clock.after(maxRuntimeMs, expire);
  }

  get report(): ExecutionReport {
    const { statistics = noStatistics(), warnings = [], profile, peakBytes = 0 } = this.#run ?? {};
    return { statistics, warnings, profile, peakBytes: Math.max(peakBytes, this.memory.peak) };
  }

  /** Some results, or `undefined` at the end. One call at a time. */
  async next(): Promise<string[] | undefined> {
    const { stream, standalone } = this.#destination;
    this.#results ??= stream === undefined && standalone === undefined ? this.#read() : this.#runToEnd();
    try {
      if (this.#killed !== undefined) throw this.#killed;
      this.#run?.resume();
      this.#isBusy = true;
      const texts = await drive(this.#results);
      if (texts === undefined) this.#deadline?.cancel();
      return texts;
    } catch (error) {
      throw this.#killed ?? error;
    } finally {
      this.#isBusy = false;
      if (this.#isClosed) this.#results.return(undefined);
    }
  }

  /** It fails with error 1500, and changes nothing; unless it is already committing. */
  kill(error: Error = KILLED): void {
    this.#lateKill ??= error;
    if (this.#isPastKilling) return;
    this.#killed ??= error;
    this.#run?.stop(this.#killed);
    this.#destination.standalone?.interrupt();
  }

  close(): void {
    this.kill();
    this.#deadline?.cancel();
    if (!this.#isClosed) this.#cohort.running--;
    // Whatever it is still doing ends with the error that we have just given it.
    this.#isClosed = true;
    if (!this.#isBusy) this.#results?.return(undefined);
    this.memory.close();
  }

  get #isPastKilling(): boolean {
    const phase = this.#run?.scope.transaction?.phase;
    return this.#destination.standalone !== undefined && this.#hasRunToEnd && phase !== "open" && phase !== "aborted";
  }

  *#runToEnd(): Texts {
    const { stream, standalone } = this.#destination;
    const gathering =
      stream?.statement(waitsForSync(this.parts), (transaction) => this.#runInStream(transaction)) ??
      standalone?.run((scope) => {
        const run = this.#start(scope);
        return { run, results: this.#gather(run) };
      });
    yield yield* wait(gathering as Promise<string[]>);
  }

  /** Results are held back for as long as the snapshot is tentative, since the run may have to start again. */
  *#read(): Texts {
    const { optimism } = this.parts.prepared;
    let [hasResults, moves] = [false, 0];
    for (let isTentative = optimism?.shouldTry() ?? false; ; isTentative = false) {
      const run = this.#start({ transaction: undefined, reruns: false, isTentative });
      let held: string[] = [];
      let heldBytes = 0;
      try {
        for (const texts of this.#texts(run)) {
          if (isWait(texts)) {
            yield texts;
            continue;
          }
          held = held.length === 0 ? texts : held.concat(texts);
          if (run.snapshot.mayRestart) {
            for (const text of texts) heldBytes += TEXT_BYTES + text.length;
            if (heldBytes < MOST_HELD_BYTES) continue;
          }
          run.snapshot.requireFixed();
          hasResults = true;
          yield held;
          held = [];
        }
      } catch (error) {
        // Only a read at a server's own clock is refused so, and results come after the timestamp has been chosen.
        if (isMoved(error) && !hasResults && ++moves <= MAX_RESTARTS) continue;
        if (!(error instanceof Restart)) throw error;
        noteRestart(this.parts, error);
        continue;
      }
      if (isTentative) optimism?.note("worked");
      run.snapshot.conclude();
      if (held.length > 0) yield held;
      return;
    }
  }

  /** If a leader that held some of the transaction's writes has gone, they are restored and the statement starts again. */
  async #runInStream(transaction: Transaction): Promise<string[]> {
    const before = transaction.serial;
    for (let restarts = 0; ; restarts++) {
      try {
        return await this.#gather(this.#start({ transaction, reruns: false }));
      } catch (error) {
        if (!isBranchLost(error) || restarts === MAX_RESTARTS) throw error;
        transaction.doubtBranches();
        await transaction.rollBackTo(before);
      }
    }
  }

  #start(scope: Scope): StatementRun {
    this.#killed ??= this.#lateKill;
    if (this.#killed !== undefined) throw this.#killed;
    this.#run?.memory.close();
    this.#hasRunToEnd = false;
    this.parts.followShards();
    this.#run = new StatementRun(this.parts, scope, this.memory.share());
    for (const { code, message } of this.parts.prepared.query.warnings) this.#run.warn(code, message);
    return this.#run;
  }

  async #gather(run: StatementRun): Promise<string[]> {
    const all: string[] = [];
    for (const texts of this.#texts(run)) {
      if (isWait(texts)) {
        await texts;
        continue;
      }
      for (const text of texts) run.memory.hold(TEXT_BYTES + text.length);
      all.push(...texts);
    }
    run.resume();
    this.#hasRunToEnd = true;
    // From here on they are the caller's to account for.
    run.memory.close();
    return all;
  }

  *#texts(run: StatementRun): Texts {
    const { plan, pipeline } = this.parts.prepared;
    const { result } = plan.passingBody ?? plan.body;
    try {
      for (const batch of pipeline.rows(run, [emptyRow(plan.variableNames.length)])) {
        if (isWait(batch)) yield batch;
        if (isWait(batch) || result === undefined) continue;
        let texts: string[] = [];
        for (const row of batch) {
          const value = row[result] ?? null;
          const writing = plan.passingBody === undefined ? writeValue(value, run) : (value as string);
          const text = typeof writing === "string" ? writing : yield* wait(writing);
          texts.push(text);
          run.spend(text.length);
          if (!run.isDue()) continue;
          yield texts;
          texts = [];
          yield run.pause();
        }
        if (texts.length > 0) yield texts;
      }
    } finally {
      run.parcels.close();
    }
  }
}
