import type { Analyzer } from "../../analyzers/analyzer.ts";
import { analyzerOf } from "../../analyzers/registry.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { AnalyzerDefinition } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import { Kept, type Memory } from "./memory.ts";

/** A query gives the event loop back this often, which is what keeps heartbeats and point reads going beside it. */
export const SLICE_MS = 5;
/** One evaluation cannot be interrupted, so it must end before it has held others up for a second. */
const EVALUATION_MS = 500;
/** A process that is short of a processor gets longer, but must still end it before it is taken for failed. */
const STARVED_EVALUATION_MS = 1500;
const ROWS_PER_LOOK = 64;
const CALLS_PER_LOOK = 1024;
const SLICE_BYTES = 8 * MiB;

/** Brings a fragment the definitions of its analyzers, by name. No bind parameter has such a name. */
export const ANALYZERS_PARAMETER = "#analyzers";

export interface Warning {
  readonly code: number;
  readonly message: string;
}

export interface Statistics {
  scannedFull: number;
  scannedIndex: number;
  documentLookups: number;
  seeks: number;
  filtered: number;
  fullCount: number;
  writesExecuted: number;
  writesIgnored: number;
  intermediateCommits: number;
  /** Of the DB servers' caches of edges. */
  cacheHits: number;
  cacheMisses: number;
  /** Messages to DB servers for rows, from the coordinator and from one another. */
  requests: number;
  /** Written to disk, on all servers. */
  spilledBytes: number;
}

export interface OperatorProfile {
  readonly id: number;
  calls: number;
  items: number;
  /** With that of the operators before it. */
  runtimeMs: number;
  /** Those of `Statistics` that it made itself. */
  requests: number;
}

/** What a run has to tell besides its rows. A DB server sends its own along with them. */
export interface Report {
  /** In the order of `STATISTICS`. */
  readonly statistics: readonly number[];
  readonly warnings: readonly Warning[];
  readonly profile: readonly OperatorProfile[];
  readonly peakBytes: number;
}

export interface RunSettings {
  readonly failOnWarning: boolean;
  readonly maxWarnings: number;
  readonly profiles: boolean;
  /** An operator that holds more spills, even if there is room in memory. */
  readonly spillRows?: number;
  readonly spillBytes?: number;
}

export function noStatistics(): Statistics {
  return {
    scannedFull: 0,
    scannedIndex: 0,
    documentLookups: 0,
    seeks: 0,
    filtered: 0,
    fullCount: 0,
    writesExecuted: 0,
    writesIgnored: 0,
    intermediateCommits: 0,
    cacheHits: 0,
    cacheMisses: 0,
    requests: 0,
    spilledBytes: 0,
  };
}

export const STATISTICS = Object.keys(noStatistics()) as (keyof Statistics)[];

/** One run of a query on one server: its share of time and memory, and what it has to report. */
export class Run implements Context {
  readonly parameters: ValueObject;
  readonly settings: RunSettings;
  readonly memory: Memory;
  statistics = noStatistics();
  warnings: Warning[] = [];
  /** By operator id. Absent unless `settings` ask for it. */
  readonly profile: Map<number, OperatorProfile> | undefined;
  /** The most that any server has held for it. */
  peakBytes = 0;
  protected readonly runtime: Runtime;
  #kept: Kept | undefined;
  #analyzers: ReadonlyMap<string, AnalyzerDefinition> | undefined;
  #stopped: object | undefined;
  #rows = 0;
  #calls = 0;
  /** These two are since the event loop last had a turn. */
  #spent = 0;
  #sliceStartMs: number;
  #evaluating: { readonly row: number; readonly sinceMs: number; usedMs?: number } | undefined;
  #nextLookAt = MiB;

  constructor(runtime: Runtime, parameters: ValueObject, settings: RunSettings, memory: Memory) {
    this.runtime = runtime;
    this.settings = settings;
    this.parameters = parameters;
    this.profile = settings.profiles ? new Map() : undefined;
    this.memory = memory;
    this.#sliceStartMs = runtime.clock.monotonicMs();
  }

  warn(code: number, message: string): void {
    if (this.settings.failOnWarning) throw new ArangoError({ errorNum: code, code: 400, errorMessage: message });
    if (this.warnings.length < this.settings.maxWarnings) this.warnings.push({ code, message });
  }

  spend(bytes: number): void {
    this.#spent += bytes;
    if (this.#spent < this.#nextLookAt && ++this.#calls % CALLS_PER_LOOK !== 0) return;
    this.#nextLookAt = this.#spent + MiB;
    this.memory.check(Math.max(bytes, this.#spent - SLICE_BYTES));
    const { clock } = this.runtime;
    const nowMs = clock.monotonicMs();
    if (this.#evaluating?.row !== this.#rows) {
      this.#evaluating = { row: this.#rows, sinceMs: nowMs };
      return;
    }
    const tookMs = nowMs - this.#evaluating.sinceMs;
    // Asking for the processor's time is costly, so it waits until an evaluation is looked at a second time.
    const usedMs = clock.processorMs?.() ?? nowMs;
    this.#evaluating.usedMs ??= usedMs - tookMs;
    if (Math.min(tookMs, usedMs - this.#evaluating.usedMs) > EVALUATION_MS || tookMs > STARVED_EVALUATION_MS) {
      throw refusal(
        "QUERY_KILLED",
        `query killed: one expression ran for more than ${EVALUATION_MS} ms; use FOR for long loops`,
      );
    }
  }

  /** Since the event loop last had a turn. */
  get spentBytes(): number {
    return this.#spent;
  }

  kept(_by: "run" | "query"): Kept {
    this.#kept ??= new Kept(this.memory);
    return this.#kept;
  }

  /** Those that users made, by the names that find them. They stay as they were when the run first asked. */
  get analyzers(): ReadonlyMap<string, AnalyzerDefinition> {
    this.#analyzers ??= this.findAnalyzers();
    return this.#analyzers;
  }

  protected findAnalyzers(): ReadonlyMap<string, AnalyzerDefinition> {
    return new Map(Object.entries((this.parameters[ANALYZERS_PARAMETER] ?? {}) as Record<string, AnalyzerDefinition>));
  }

  analyzer(name: string): Analyzer | undefined {
    const definition = this.analyzers.get(name);
    return definition && analyzerOf(definition);
  }

  nowMs(): number {
    return this.runtime.clock.wallMs();
  }

  random(): number {
    return this.runtime.random();
  }

  uuid(): string {
    return this.runtime.uuid();
  }

  /** Called after each row. If it says so, the operator passes on what it has, and calls `pause`. */
  isDue(): boolean {
    const looks = ++this.#rows % ROWS_PER_LOOK === 0 || this.#spent > MiB;
    return looks && (this.#spent > SLICE_BYTES || this.runtime.clock.monotonicMs() - this.#sliceStartMs > SLICE_MS);
  }

  async pause(): Promise<void> {
    await nextTurn(this.runtime.clock);
    this.resume();
  }

  /** Called after any wait. */
  resume(): void {
    if (this.#stopped !== undefined) throw this.#stopped;
    this.#sliceStartMs = this.runtime.clock.monotonicMs();
    this.#spent = 0;
    this.#nextLookAt = MiB;
    this.#evaluating = undefined;
  }

  /** Since it last went on after a wait. It is long if its client has stopped fetching. */
  get idleMs(): number {
    return this.runtime.clock.monotonicMs() - this.#sliceStartMs;
  }

  get isStopped(): boolean {
    return this.#stopped !== undefined;
  }

  /** It fails with `error` at its next pause. */
  stop(error: object): void {
    this.#stopped ??= error;
  }

  /** What has gathered since the last call. */
  takeReport(peakBytes = this.memory.peak): Report {
    const profile = this.profile === undefined ? [] : [...this.profile.values()];
    const report = { statistics: Object.values(this.statistics), warnings: this.warnings, profile, peakBytes };
    this.statistics = noStatistics();
    this.warnings = [];
    this.profile?.clear();
    return report;
  }

  addReport({ statistics, warnings, profile, peakBytes }: Report): void {
    for (let i = 0; i < statistics.length; i++)
      if (statistics[i] !== 0) this.statistics[STATISTICS[i] as keyof Statistics] += statistics[i] as number;
    for (const { code, message } of warnings) this.warn(code, message);
    for (const figures of profile) this.addProfile(figures.id, figures);
    this.peakBytes = Math.max(this.peakBytes, peakBytes);
  }

  addProfile(id: number, { calls = 0, items = 0, runtimeMs = 0, requests = 0 }: Partial<OperatorProfile>): void {
    if (this.profile === undefined) return;
    const sum = this.profile.get(id) ?? { id, calls: 0, items: 0, runtimeMs: 0, requests: 0 };
    sum.calls += calls;
    sum.items += items;
    sum.runtimeMs += runtimeMs;
    sum.requests += requests;
    this.profile.set(id, sum);
  }

  countRequests(operator: number, requests: number): void {
    this.statistics.requests += requests;
    this.addProfile(operator, { requests });
  }

  monotonicMs(): number {
    return this.runtime.clock.monotonicMs();
  }
}
