/**
 * UPSERT. Each row must see what the rows before it wrote, yet a round trip for each would be slow. So it searches for
 * a batch of rows at once, [forecasts](upsert-forecast.ts) what each will do to the searches after it, and sends the
 * writes together. Every row is still a write of its own, which its shard checks and answers.
 */
import { createHash } from "node:crypto";
import { toBool } from "../../aql/casts.ts";
import { compileExpression } from "../../aql/compile/compile.ts";
import type { Body, Upsert } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import { keyOf } from "../../aql/run/hashing.ts";
import type { Memory } from "../../aql/run/memory.ts";
import type { Pipeline } from "../../aql/run/pipeline.ts";
import { continued, type Stage } from "../../aql/run/stage.ts";
import { isWait, type Work, wait } from "../../aql/run/work.ts";
import { ArangoError } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { ShardRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { canonicalText, hashValues, shardAt, significantPart } from "../../common/sharding/hash.ts";
import { attributeOf, hashOfValues, isShardedByKey } from "../../common/sharding/shard-keys.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { searchName } from "../../proto/claim-keys.ts";
import type { Operation, Outcome } from "../services.ts";
import type { Transaction } from "../transactions/transaction.ts";
import { operationFor, send, settle } from "./modify.ts";
import type { StatementRun } from "./statement-run.ts";
import { type Finding, Forecast } from "./upsert-forecast.ts";

/** Every row's search is tried on what each earlier row of its batch wrote. */
const MAX_ROWS = 200;
/** Of the versions of documents that a batch goes through. The shards may send each of them back. */
const MAX_BYTES = 8 * MiB;

interface Decided {
  readonly row: Row;
  readonly example: ValueObject;
  readonly finding: Finding;
  /** What it inserts, or changes the document with. */
  readonly document: Value;
  readonly operation: Operation | ArangoError;
}

export function upsertStage(upsert: Upsert, pipelineOf: (body: Body) => Pipeline<StatementRun>): Stage<StatementRun> {
  const [search, insert, change] = [pipelineOf(upsert.search), pipelineOf(upsert.insert), pipelineOf(upsert.change)];
  const [matches, exampleOf] = [compileExpression(upsert.match), compileExpression(upsert.example)];

  function setOld(row: Row, document: ValueObject | undefined): void {
    if (upsert.old !== undefined) row[upsert.old] = document ?? null;
  }

  /**
   * The documents of the rows that no earlier one seems to affect, by row. They are worked out together, since their
   * expressions may read data.
   */
  function* prepare(
    rows: readonly Row[],
    found: readonly (ValueObject | undefined)[],
    examples: readonly ValueObject[],
    run: StatementRun,
    memory: Memory,
  ): Work<Map<Row, Value>> {
    const [inserting, changing]: [Row[], Row[]] = [[], []];
    const seen = new Set<string>();
    for (const [i, row] of rows.entries()) {
      const name = keyOf(found[i]?._key ?? (examples[i] as ValueObject), run);
      if (!seen.has(name)) (found[i] ? changing : inserting).push(row);
      seen.add(name);
      setOld(row, found[i]);
    }
    const results = [
      ...(yield* insert.results(run, inserting, memory)),
      ...(yield* change.results(run, changing, memory)),
    ];
    return new Map([...inserting, ...changing].map((row, i) => [row, results[i]?.[0] ?? null]));
  }

  /** For the first rows: at least one, and as many more as can be foreseen. */
  function* decide(some: readonly Row[], run: StatementRun, memory: Memory): Work<Decided[]> {
    const forecast = new Forecast(upsert, run.collection(upsert.collection.id));
    const rows = forecast.isBlind ? some.slice(0, 1) : some;
    const found = (yield* search.results(run, rows, memory)).map(([document]) => document as ValueObject | undefined);
    const examples = rows.map((row) => exampleOf(row, run) as ValueObject);
    const prepared = yield* prepare(rows, found, examples, run, memory);

    const decided: Decided[] = [];
    const limit = memory.used + Math.min(MAX_BYTES, memory.limit / 8);
    for (const [place, row] of rows.entries()) {
      const example = examples[place] as ValueObject;
      const probe = continued(row, upsert.candidate, null);
      const finding = forecast.find(found[place], example, (document) => {
        probe[upsert.candidate] = document;
        return toBool(matches(probe, run));
      });
      if (finding.kind === "unknown") break;
      const old = finding.kind === "written" ? finding.version.document : found[place];
      let document = finding.kind === "written" ? undefined : prepared.get(row);
      if (document === undefined) {
        setOld(row, old);
        if (old !== undefined) memory.holdValue(old);
        document = (yield* (old ? change : insert).results(run, [row], memory))[0]?.[0] ?? null;
      }
      const operation = operationFor(old ? upsert.mode : "insert", old?._key ?? "", document, upsert, run);
      const isLast = place === rows.length - 1 || memory.used > limit;
      if (isObject(document) && !(operation instanceof ArangoError)) {
        if (finding.kind === "written" && !forecast.changeWritten(finding.version, document)) break;
        if (finding.kind === "stored" && !isLast) forecast.changeStored(finding.document, document);
        if (finding.kind === "nothing" && !isLast) forecast.insert(document, place);
      }
      decided.push({ row, example, finding, document, operation });
      if (isLast) break;
      run.spend(memory.checkValue(old ?? document));
      if (run.isDue()) yield run.pause();
    }
    return decided;
  }

  /** The changes to a document whose key its insert will tell go in a second step. */
  async function write(decided: readonly Decided[], run: StatementRun): Promise<(Outcome | undefined)[]> {
    const outcomes = new Array<Outcome | undefined>(decided.length).fill(undefined);
    const step = async (operationOf: (each: Decided) => Decided["operation"] | undefined): Promise<void> => {
      const operations = decided.map(operationOf);
      const present = operations.filter((operation) => operation !== undefined);
      const results = present.length > 0 ? (await send(upsert, present, run)).values() : undefined;
      for (const [i, operation] of operations.entries()) if (operation) outcomes[i] = results?.next().value;
    };
    await step(({ finding, operation }) => (insertAwaitedBy(finding) === undefined ? operation : undefined));
    await step(({ finding, operation }) => {
      const inserted = outcomes[insertAwaitedBy(finding) ?? -1];
      if (inserted === undefined || inserted.error !== undefined) return undefined;
      return operation instanceof ArangoError ? operation : { ...operation, key: inserted.key };
    });
    return outcomes;
  }

  /**
   * Returns the outcomes of the first rows, which are done with. An ignored error spoils the forecast for the rows after
   * it, so then the batch is undone, and written again up to there.
   */
  async function writeForeseen(decided: readonly Decided[], run: StatementRun): Promise<(Outcome | undefined)[]> {
    const transaction = run.scope.transaction as Transaction;
    const before = transaction.serial;
    const outcomes = await write(decided, run);
    const failed = outcomes.findIndex((outcome) => outcome?.error !== undefined);
    const isSpoilt = failed >= 0 && decided.slice(failed + 1).some(({ finding }) => finding.kind === "written");
    if (!isSpoilt || !upsert.options.ignoreErrors || run.hasConflicted) return outcomes;
    await transaction.rollBackTo(before);
    return writeForeseen(decided.slice(0, failed + 1), run);
  }

  /** Says whether the inserts may go ahead. See dbserver/transactions/claims.ts. */
  async function claim(decided: readonly Decided[], run: StatementRun): Promise<boolean> {
    const collection = run.collection(upsert.collection.id);
    const names = new Map<ShardRecord, string[]>();
    for (const { finding, example, document } of decided) {
      const isKeyed =
        isShardedByKey(collection) &&
        isObject(document) &&
        example._key !== undefined &&
        example._key === document._key;
      if (finding.kind !== "nothing" || isKeyed) continue;
      run.memory.checkValue(example);
      // In the shard that the document will go to, if we can tell, so that the commit needs only one phase.
      const values = collection.shardKeys.map((key) => attribute(example, attributeOf(key)));
      const hash = values.includes(undefined) ? hashValues([example]) : hashOfValues(collection, values);
      const shard = shardAt(collection.shards, hash);
      const digest = createHash("sha256")
        .update(canonicalText(significantPart(example)))
        .digest("base64");
      names.set(shard, [...(names.get(shard) ?? []), searchName(hash, digest.slice(0, 22))]);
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
          const decided = yield* decide(batch.slice(0, size), run, memory);
          const mayWrite = yield* wait(claim(decided, run));
          const outcomes = mayWrite ? yield* wait(writeForeseen(decided, run)) : decided.map(() => undefined);
          const written = yield* wait(settle(upsert, batch.splice(0, outcomes.length), outcomes, run));
          size = Math.min(2 * outcomes.length, MAX_ROWS);
          memory.release();
          if (written.length > 0) yield written;
        }
      }
    } finally {
      memory.release();
    }
  };
}

function insertAwaitedBy(finding: Finding): number | undefined {
  return finding.kind === "written" ? finding.version.insertedBy : undefined;
}
