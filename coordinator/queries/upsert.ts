/**
 * UPSERT. Each row must see what the rows before it wrote, yet a round trip for each would be slow. So it searches
 * for several rows at once, and writes those up to the first that an earlier one could have affected.
 */
import { createHash } from "node:crypto";
import { toBool } from "../../aql/casts.ts";
import { compileExpression } from "../../aql/compile/compile.ts";
import type { Body, Upsert } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import type { Memory } from "../../aql/run/memory.ts";
import type { Pipeline } from "../../aql/run/pipeline.ts";
import { continued, type Stage } from "../../aql/run/stage.ts";
import { isWait, type Work, wait } from "../../aql/run/work.ts";
import { applyPatch } from "../../common/documents/patch.ts";
import type { ShardRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { canonicalText, hashValues, shardAt, significantPart } from "../../common/sharding/hash.ts";
import { attributeOf, isShardedByKey, shardOfValues } from "../../common/sharding/shard-keys.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { operationFor, writeOptionsOf, writeRows } from "./modify.ts";
import type { StatementRun } from "./statement-run.ts";

/** Finding where to cut compares every row with every earlier one. */
const MAX_ROWS = 200;

interface Decided {
  readonly row: Row;
  readonly found: ValueObject | undefined;
  readonly document: Value;
}

export function upsertStage(upsert: Upsert, pipelineOf: (body: Body) => Pipeline<StatementRun>): Stage<StatementRun> {
  const [search, insert, change] = [pipelineOf(upsert.search), pipelineOf(upsert.insert), pipelineOf(upsert.change)];
  const [matches, exampleOf] = [compileExpression(upsert.match), compileExpression(upsert.example)];
  const { keepNull = true, mergeObjects = true } = writeOptionsOf(upsert);

  /** For the first rows: at least one, and all whose search is sure to be right. */
  function* decide(rows: readonly Row[], run: StatementRun, memory: Memory): Work<Decided[]> {
    const found = (yield* search.results(run, rows, memory)).map(([document]) => document as ValueObject | undefined);
    const { old } = upsert;
    if (old !== undefined) for (const [i, row] of rows.entries()) row[old] = found[i] ?? null;
    const inserted = (yield* insert.results(
      run,
      rows.filter((_, i) => found[i] === undefined),
      memory,
    )).values();
    const changed = (yield* change.results(
      run,
      rows.filter((_, i) => found[i] !== undefined),
      memory,
    )).values();

    const decided: Decided[] = [];
    const written: Value[] = [];
    for (const [i, row] of rows.entries()) {
      const match = found[i];
      const probe = continued(row, upsert.candidate, null);
      const isMatched = (document: Value): boolean => {
        probe[upsert.candidate] = document;
        return toBool(matches(probe, run));
      };
      if (written.some(isMatched) || (match && decided.some((earlier) => earlier.found?._key === match._key))) break;
      const document = (match ? changed : inserted).next().value?.[0] ?? null;
      decided.push({ row, found: match, document });
      if (rows.length > 1) written.push(match ? versionAfter(match, document) : document);
    }
    return decided;
  }

  function versionAfter(match: ValueObject, document: Value): Value {
    if (!isObject(document)) return match;
    const base = upsert.mode === "update" ? structuredClone(match) : {};
    return {
      ...applyPatch(base, document, { keepNull, mergeObjects }),
      _key: match._key ?? null,
      _id: match._id ?? null,
    };
  }

  /** Says whether the inserts may go ahead. See dbserver/transactions/claims.ts. */
  async function claim(decided: readonly Decided[], run: StatementRun): Promise<boolean> {
    const collection = run.collection(upsert.collection.id);
    const names = new Map<ShardRecord, string[]>();
    for (const { row, found, document } of decided) {
      const example = found === undefined ? (exampleOf(row, run) as ValueObject) : undefined;
      const isKeyed =
        isShardedByKey(collection) &&
        isObject(document) &&
        example?._key !== undefined &&
        example._key === document._key;
      if (example === undefined || isKeyed) continue;
      run.memory.checkValue(example);
      // In the shard that the document will go to, if we can tell, so that the commit needs only one phase.
      const values = collection.shardKeys.map((key) => attribute(example, attributeOf(key)));
      const shard = values.includes(undefined)
        ? shardAt(collection.shards, hashValues([example]))
        : shardOfValues(collection, values as Value[]);
      names.set(shard, [
        ...(names.get(shard) ?? []),
        createHash("sha256")
          .update(canonicalText(significantPart(example)))
          .digest("base64")
          .slice(0, 22),
      ]);
    }
    try {
      await allEnded([...names].map(async ([shard, some]) => run.scope.transaction?.claim(collection, shard, some)));
      return true;
    } catch (error) {
      if (run.defersConflict(error)) return false;
      throw error;
    }
  }

  return function* (input, { run }) {
    const memory = run.memory.share();
    let size = MAX_ROWS;
    try {
      for (const batch of input) {
        if (isWait(batch)) {
          yield batch;
          continue;
        }
        while (batch.length > 0) {
          // A computed value could match a later search in ways that we cannot foresee.
          const isForeseeable = !run.collection(upsert.collection.id).computedValues?.length;
          const decided = yield* decide(batch.slice(0, isForeseeable ? size : 1), run, memory);
          batch.splice(0, decided.length);
          size = Math.min(2 * decided.length, MAX_ROWS);
          const writes = decided.map(({ row, found, document }) => ({
            row,
            operation: operationFor(
              found ? upsert.mode : "insert",
              found ? { _key: found._key ?? null } : null,
              document,
              upsert,
              run,
            ),
          }));
          const written = (yield* wait(claim(decided, run))) ? yield* wait(writeRows(upsert, writes, run)) : [];
          memory.release();
          if (written.length > 0) yield written;
        }
      }
    } finally {
      memory.release();
    }
  };
}
