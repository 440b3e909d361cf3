import type { Fragment } from "../../aql/plan/operators.ts";
import type { DispatchingRun, ShardRun } from "../../aql/run/dispatch.ts";
import { graphStage } from "../../aql/run/graphs/stage.ts";
import { Pipeline } from "../../aql/run/pipeline.ts";
import { remoteStage } from "../../aql/run/remote.ts";
import { scanStage } from "../../aql/run/scan.ts";
import { shardSearchStage } from "../../aql/run/search.ts";
import { LONGEST_KEPT_PLAN } from "../../cluster/fragment-requests.ts";
import { LruCache } from "../../common/lru-cache.ts";
import { parseJson } from "../../common/values/json.ts";

const KEPT = 1000;
/** A fragment that ends within this long is run at once the next time. */
export const QUICK_MS = 20;

export interface Compiled {
  readonly fragment: Fragment;
  readonly pipeline: Pipeline<ShardRun & DispatchingRun>;
  /** Its last run took a moment, so the next need not wait for a turn. */
  isQuick: boolean;
}

/** The plans of fragments, compiled, by their ids. */
export class CompiledPlans {
  readonly #kept = new LruCache<string, Compiled>(KEPT);

  find(id: string): Compiled | undefined {
    return this.#kept.get(id);
  }

  findOrAdd(id: string, encoded: Uint8Array): Compiled {
    const kept = this.#kept.get(id);
    if (kept !== undefined) return kept;
    const compiled = compile(parseJson(new TextDecoder().decode(encoded)) as unknown as Fragment);
    if (encoded.length <= LONGEST_KEPT_PLAN) this.#kept.set(id, compiled);
    return compiled;
  }
}

function compile(fragment: Fragment): Compiled {
  const pipeline: Compiled["pipeline"] = new Pipeline<ShardRun & DispatchingRun>(fragment.body, (operator) => {
    if (operator.kind === "scan") return scanStage(operator);
    if (operator.kind === "searchStatistics" || operator.kind === "highlight") return shardSearchStage(operator);
    if (operator.kind === "remote") return remoteStage(operator, fragment.width);
    if (operator.kind === "traversal" || operator.kind === "paths") return graphStage(operator, fragment.width);
    return undefined;
  });
  return { fragment, pipeline, isQuick: false };
}
