/** The `extra` of a cursor's reply: what a query did, and how long that took. */
import type { ValueObject } from "../../../common/values/value.ts";
import type { ExecutionReport } from "../../queries/execution.ts";

export interface Timing {
  /** From the text to a compiled plan, or to the one in the cache. */
  preparingMs: number;
  executingMs: number;
}

export function statsOf({ statistics, peakBytes }: ExecutionReport, timing: Timing): ValueObject {
  return {
    writesExecuted: statistics.writesExecuted,
    writesIgnored: statistics.writesIgnored,
    documentLookups: statistics.documentLookups,
    seeks: statistics.seeks,
    scannedFull: statistics.scannedFull,
    scannedIndex: statistics.scannedIndex,
    cursorsCreated: statistics.seeks - statistics.cacheHits,
    cursorsRearmed: 0,
    cacheHits: statistics.cacheHits,
    cacheMisses: statistics.cacheMisses,
    filtered: statistics.filtered,
    httpRequests: statistics.requests,
    executionTime: (timing.preparingMs + timing.executingMs) / 1000,
    peakMemoryUsage: peakBytes,
    intermediateCommits: statistics.intermediateCommits,
  };
}

/** Clients expect all of ArangoDB's phases. We have two. */
export function phasesOf({ preparingMs, executingMs }: Timing): ValueObject {
  return {
    initializing: 0,
    parsing: 0,
    "optimizing ast": 0,
    "loading collections": 0,
    "instantiating plan": 0,
    "optimizing plan": preparingMs / 1000,
    "instantiating executors": 0,
    executing: executingMs / 1000,
    finalizing: 0,
  };
}
