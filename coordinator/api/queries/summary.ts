/** The `extra` of a cursor's reply: what a query did, and how long that took. */
import type { PlanDescription } from "../../../aql/explain/description.ts";
import { operatorsIn } from "../../../aql/plan/operators.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { Execution, ExecutionReport } from "../../queries/execution.ts";

export interface Timing {
  /** From the text to a compiled plan, or to the one in the cache. */
  preparingMs: number;
  executingMs: number;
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
    const returned = { calls: 1, items: resultCount, runtimeMs: timing.executingMs, requests: 0 };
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
  const micros = Math.ceil((timing.preparingMs + timing.executingMs) * 1000);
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

/** Clients expect all of ArangoDB's phases. We have two. */
function phasesOf({ preparingMs, executingMs }: Timing): ValueObject {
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
