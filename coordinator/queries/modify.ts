/** INSERT, UPDATE, REPLACE and REMOVE. Each batch of rows becomes one step of the transaction on each shard. */
import { compileExpression } from "../../aql/compile/compile.ts";
import type { Modify, Upsert } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import { PIECE_BYTES, parseInRun } from "../../aql/run/json.ts";
import { eachRow, type Stage } from "../../aql/run/stage.ts";
import { isWait, wait } from "../../aql/run/work.ts";
import { tooLarge } from "../../common/documents/size.ts";
import { ArangoError, refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS, type Limits, MiB } from "../../common/limits.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Operation, Outcome, WriteOptions } from "../services.ts";
import { MOST_DEFERRED_WRITES } from "../transactions/transaction.ts";
import type { StatementRun } from "./statement-run.ts";

const OVERWRITE_MODES: readonly Value[] = ["conflict", "ignore", "replace", "update"];
const BATCH_BYTES = 16 * MiB;
/** `_key`, `_id` and `_rev` count against no limit. */
const SYSTEM_ATTRIBUTES = 3;

interface RowWrite {
  readonly row: Row;
  readonly operation: Operation | ArangoError;
}

export function modifyStage(modify: Modify): Stage<StatementRun> {
  const [keyOf, documentOf] = [modify.key, modify.document].map(
    (expression) => expression && compileExpression(expression),
  );
  return function* (input, { run }) {
    const memory = run.memory.share();
    // A few writes are held back until it is known whether they are all.
    let mayBeAll = run.scope.mayDefer === true && run.parts.prepared.finalWrite?.writer === modify;
    let writes: RowWrite[] = [];
    try {
      for (const batch of eachRow(input, run, () => true)) {
        if (isWait(batch)) {
          yield batch;
          continue;
        }
        for (const [index, row] of batch.entries()) {
          const document = documentOf?.(row, run) ?? null;
          if (run.spentBytes > MiB) yield run.pause();
          memory.holdValue(document);
          writes.push({
            row,
            operation: operationFor(modify.operation, keyOf ? keyOf(row, run) : document, document, modify, run),
          });
          if (run.isDue()) yield run.pause();
          mayBeAll &&= writes.length <= MOST_DEFERRED_WRITES && memory.used < BATCH_BYTES;
          if (mayBeAll || (memory.used < BATCH_BYTES && index < batch.length - 1)) continue;
          const written = yield* wait(writeRows(modify, writes, run));
          writes = [];
          memory.release();
          if (written.length > 0) yield written;
        }
      }
      const written = writes.length === 0 ? [] : yield* wait(writeRows(modify, writes, run, true));
      if (written.length > 0) yield written;
    } finally {
      memory.release();
    }
  };
}

/** `target` is a key, or an object that has one. */
export function operationFor(
  kind: Modify["operation"],
  target: Value,
  document: Value,
  { options }: Modify | Upsert,
  run: StatementRun,
): Operation | ArangoError {
  const { limits } = run.parts.links;
  const objection = checkShape(document, limits.nestingLevels, limits, { values: 0 });
  if (objection !== undefined) return objection;
  if (kind === "insert") return { kind, document };
  const key = isObject(target) ? attribute(target, "_key") : target;
  if (typeof key !== "string") {
    return isObject(target)
      ? refusal("ARANGO_DOCUMENT_KEY_MISSING", "missing document key")
      : refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type");
  }
  const revisions = options.ignoreRevs === false ? [target, document].map((part) => isObject(part) && part._rev) : [];
  const ifRevision = revisions.find((revision) => typeof revision === "string");
  return kind === "remove" ? { kind, key, ifRevision } : { kind, key, document, ifRevision };
}

async function writeRows(
  modify: Modify,
  writes: readonly RowWrite[],
  run: StatementRun,
  isAll = false,
): Promise<Row[]> {
  const operations = writes.map(({ operation }) => operation);
  const rows = writes.map(({ row }) => row);
  return settle(modify, rows, await send(modify, operations, run, isAll), run);
}

/** A write that met a conflict which a rerun will deal with has no outcome. */
export async function send(
  writer: Modify | Upsert,
  operations: readonly (Operation | ArangoError)[],
  run: StatementRun,
  isAll = false,
): Promise<(Outcome | undefined)[]> {
  const valid = operations.flatMap((operation) => (operation instanceof ArangoError ? [] : operation));
  const outcomes = (
    await run.write(run.collection(writer.collection.id), valid, writeOptionsOf(writer), isAll)
  ).values();
  return operations.map((operation) =>
    operation instanceof ArangoError ? { error: operation } : outcomes.next().value,
  );
}

/** Throws the first error that is not to be ignored. Returns the rows that were written, with OLD and NEW set. */
export async function settle(
  writer: Modify | Upsert,
  rows: readonly Row[],
  outcomes: readonly (Outcome | undefined)[],
  run: StatementRun,
): Promise<Row[]> {
  const written: Row[] = [];
  for (const [i, row] of rows.entries()) {
    const outcome = outcomes[i];
    if (outcome === undefined) continue;
    if (outcome.error !== undefined) {
      const { errorNum, errorMessage, code } = outcome.error;
      // Outside the document API, a failed precondition is a conflict like any other.
      if (!writer.options.ignoreErrors)
        throw new ArangoError({ errorNum, errorMessage, code: code === 412 ? 409 : code });
      run.statistics.writesIgnored++;
      continue;
    }
    run.statistics.writesExecuted++;
    if (writer.old !== undefined) row[writer.old] = await documentFrom(outcome.old, run);
    if (writer.new !== undefined) row[writer.new] = await documentFrom(outcome.new, run);
    written.push(row);
    if (run.isDue()) await run.pause();
  }
  await run.scope.afterWrite?.(run);
  return written;
}

function documentFrom(text = "null", run: StatementRun): Value | Promise<Value> {
  // A longer text is parsed with pauses of its own.
  if (text.length <= PIECE_BYTES) run.spend(text.length);
  return parseInRun(text, run);
}

export function writeOptionsOf({ options, old, new: next }: Modify | Upsert): WriteOptions {
  const { overwrite, overwriteMode = overwrite ? "replace" : "conflict", versionAttribute } = options;
  if (!OVERWRITE_MODES.includes(overwriteMode))
    throw refusal("BAD_PARAMETER", `overwriteMode must be one of ${OVERWRITE_MODES.join(", ")}`);
  return {
    overwriteMode: overwriteMode as WriteOptions["overwriteMode"],
    keepNull: flag(options, "keepNull"),
    mergeObjects: flag(options, "mergeObjects"),
    versionAttribute: typeof versionAttribute === "string" ? versionAttribute : undefined,
    returnOld: old !== undefined,
    returnNew: next !== undefined,
  };
}

function flag(options: ValueObject, name: string): boolean {
  return Boolean(options[name] === undefined || options[name]);
}

/** Its size is checked on its text. This refuses what is too deep for that, or would take too long to write. */
function checkShape(value: Value, levels: number, limits: Limits, seen: { values: number }): ArangoError | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (levels === 0) {
    const message = `a document may be nested ${limits.nestingLevels} levels deep (${LIMIT_FLAGS.nestingLevels})`;
    return refusal("RESOURCE_LIMIT", message);
  }
  const names = Array.isArray(value) ? undefined : Object.keys(value);
  if (names !== undefined && names.length > limits.documentAttributes + SYSTEM_ATTRIBUTES)
    return tooLarge(limits, "documentAttributes");
  const members = names?.map((name) => (value as ValueObject)[name] as Value) ?? (value as Value[]);
  seen.values += members.length;
  if (seen.values > limits.documentValues + SYSTEM_ATTRIBUTES) return tooLarge(limits, "documentValues");
  for (const member of members) {
    const objection = checkShape(member, levels - 1, limits, seen);
    if (objection !== undefined) return objection;
  }
  return undefined;
}
