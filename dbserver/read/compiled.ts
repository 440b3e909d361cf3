import { crc32 } from "node:zlib";
import type { Fragment } from "../../aql/plan/fragment.ts";
import type { DispatchingRun } from "../../aql/run/dispatch.ts";
import { graphStage } from "../../aql/run/graphs/stage.ts";
import { Pipeline } from "../../aql/run/pipeline.ts";
import { remoteStage } from "../../aql/run/remote.ts";
import { type ShardRun, scanStage } from "../../aql/run/scan.ts";
import { KiB } from "../../common/limits.ts";
import { LruCache } from "../../common/lru-cache.ts";
import { parseJson } from "../../common/values/json.ts";

const KEPT = 1000;
const LONGEST_KEPT = 64 * KiB;

export interface Compiled {
  readonly fragment: Fragment;
  readonly pipeline: Pipeline<ShardRun & DispatchingRun>;
}

/** Fragments by their checksum, which is far quicker to find than their text. */
export class CompiledFragments {
  readonly #kept = new LruCache<number, { readonly encoded: Buffer; readonly compiled: Compiled }>(KEPT);

  get(encoded: Uint8Array): Compiled {
    const checksum = crc32(encoded);
    const kept = this.#kept.get(checksum);
    if (kept?.encoded.equals(encoded)) return kept.compiled;
    const compiled = compile(parseJson(new TextDecoder().decode(encoded)) as unknown as Fragment);
    // A copy, since it shares its memory with a whole frame.
    if (encoded.length <= LONGEST_KEPT) this.#kept.set(checksum, { encoded: Buffer.from(encoded), compiled });
    return compiled;
  }
}

function compile(fragment: Fragment): Compiled {
  const pipeline: Compiled["pipeline"] = new Pipeline<ShardRun & DispatchingRun>(fragment.body, (operator) => {
    if (operator.kind === "scan") return scanStage(operator);
    if (operator.kind === "remote") return remoteStage(operator, fragment.width);
    if (operator.kind === "traversal" || operator.kind === "paths") return graphStage(operator, fragment.width);
    return undefined;
  });
  return { fragment, pipeline };
}
