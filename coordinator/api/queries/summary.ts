/** The `extra` of a cursor's reply: what a query did, and how long that took. */
import type { PlanDescription } from "../../../aql/explain/description.ts";
import { operatorsIn } from "../../../aql/plan/operators.ts";
import type { Clock } from "../../../common/runtime/runtime.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { Execution, ExecutionReport } from "../../queries/execution.ts";

/** Milliseconds in each phase. For a query that is in the cache, parsing and planning are the finding of it. */
type Timing = Record<"initializing" | "parsing" | "planning" | "executing", number>;

export class Stopwatch {
  readonly timing: Timing = { initializing: 0, parsing: 0, planning: 0, executing: 0 };
  readonly #clock: Clock;
  #lastMs: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#lastMs = clock.monotonicMs();
  }

  /** Adds the time since the last lap to the phase. */
  lap(phase: keyof Timing): void {
    const nowMs = this.#clock.monotonicMs();
    this.timing[phase] += nowMs - this.#lastMs;
    this.#lastMs = nowMs;
  }
}

/** What the client wants besides the usual statistics. */
export interface Asked {
  readonly fullCount: boolean;
  readonly phases: boolean;
  /** With it come the figures of its nodes. */
  readonly plan: PlanDescription | undefined;
}

/** As JSON text. */
export function summaryOf(
  execution: Execution,
  resultCount: number,
  timing: Timing,
  { fullCount, phases, plan }: Asked,
): string {
  const { report } = execution;
  let stats = statsOf(report, timing);
  let rest = "";
  if (fullCount) {
    const hasLimit = [...operatorsIn(execution.parts.prepared.plan.body)].some(({ kind }) => kind === "countRows");
    stats += `,"fullCount":${hasLimit ? report.statistics.fullCount : resultCount}`;
  }
  if (phases) rest += `,"profile":${stringifyJson(phasesOf(timing))}`;
  if (plan !== undefined) {
    const returned = { calls: 1, items: resultCount, runtimeMs: timing.executing, requests: 0 };
    const nodes = plan.nodes.flatMap(({ id, type }) => {
      const figures = type === "ReturnNode" ? returned : report.profile?.get(id);
      if (figures === undefined) return [];
      const { calls, items, runtimeMs, requests } = figures;
      return { id, calls, items, runtime: runtimeMs / 1000, ...(requests > 0 && { requests }) };
    });
    stats += `,"nodes":${stringifyJson(nodes)}`;
    rest += `,"plan":${stringifyJson(plan)}`;
  }
  const warnings = report.warnings.map(({ code, message }) => stringifyJson({ code, message }));
  return `{"warnings":[${warnings.join(",")}],"stats":{${stats}}${rest}}`;
}

/** The members of a JSON object. Every query has these, and a template takes a fraction of the time of `stringifyJson`. */
function statsOf({ statistics: counts, peakBytes }: ExecutionReport, timing: Timing): string {
  const micros = Math.ceil((timing.initializing + timing.parsing + timing.planning + timing.executing) * 1000);
  return (
    `"writesExecuted":${counts.writesExecuted},"writesIgnored":${counts.writesIgnored},` +
    `"documentLookups":${counts.documentLookups},"seeks":${counts.seeks},` +
    `"scannedFull":${counts.scannedFull},"scannedIndex":${counts.scannedIndex},` +
    `"cursorsCreated":${counts.seeks - counts.cacheHits},"cursorsRearmed":0,` +
    `"cacheHits":${counts.cacheHits},"cacheMisses":${counts.cacheMisses},"spilledBytes":${counts.spilledBytes},` +
    `"filtered":${counts.filtered},"httpRequests":${counts.requests},"executionTime":${micros / 1_000_000},` +
    `"peakMemoryUsage":${peakBytes},"intermediateCommits":${counts.intermediateCommits}`
  );
}

/** Clients expect all of ArangoDB's phases. We have four. */
function phasesOf({ initializing, parsing, planning, executing }: Timing): ValueObject {
  return {
    initializing: initializing / 1000,
    parsing: parsing / 1000,
    "optimizing ast": 0,
    "loading collections": 0,
    "instantiating plan": 0,
    "optimizing plan": planning / 1000,
    "instantiating executors": 0,
    executing: executing / 1000,
    finalizing: 0,
  };
}
