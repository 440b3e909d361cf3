/**
 * Writes a request's documents together with their [entries](entry-writes.ts), and refuses the duplicates among them.
 *
 * Invariant: the outcome is that of carrying the operations out one by one, in the order of the request.
 *
 * Only a document's shard knows what a write makes of it, so the documents go first, and their entries after them. A
 * duplicate is therefore found when it has already been written. Then the whole round is taken back, and made again without
 * it. The locks stay, and so what was learned of the entries stays true.
 *
 *   request                     round 1                          round 2
 *   1. a: email x → y           y is held by c                   left out, 1210
 *   2. b: email z → x           written, since a let go of x     left out, 1210: a keeps x
 *   3. d: email w → v           written                          written
 *
 * Leaving one out may change what others do on their shards. So rounds go on until one leaves out just those that it finds
 * to be duplicates, which is nearly always the second. A request that does not settle is split in halves.
 */
import type { ArangoError } from "../../common/errors.ts";
import type { GlobalIndex } from "../../common/plan/companions.ts";
import { inSlices } from "../../common/runtime/waiting.ts";
import type { EntryChange } from "../../indexes/global/entries.ts";
import { type Batch, type IndexedOperation, recordingBy, type WriteRecorder } from "../data/write-plan.ts";
import { writeBatches } from "../transactions/shard-writes.ts";
import type { Transaction } from "../transactions/transaction.ts";
import { indexFor, type Obstacle, refusalFor, writeEntries } from "./entry-writes.ts";

const MOST_ROUNDS = 3;

/** What an operation did to global indexes, when it was last carried out. */
interface Attempt {
  readonly operation: IndexedOperation;
  readonly changes: readonly EntryChange[];
}

/** By the place of the operation in the request. */
type Refusals = ReadonlyMap<number, ArangoError>;

/** The recorder may hear of an operation several times. The last counts. */
export async function writeWithEntries(
  transaction: Transaction,
  recorder: WriteRecorder,
  batches: readonly Batch[],
  inOrder: boolean,
): Promise<void> {
  const { clock } = transaction.links.runtime;
  const owner = recorder.collection.id;
  const before = transaction.serial;
  const attempts = new Map<number, Attempt>();
  const known = new Map<string, Obstacle>();
  let leftOut: Refusals = new Map();
  for (let round = 1; ; round++) {
    const wanted = round === 1 ? batches : only(batches, ({ index }) => !leftOut.has(index));
    await writeBatches(transaction, noting(recorder, attempts), wanted, inOrder);
    if (attempts.size === 0) return;

    const indexes = transaction.owedEntries.promptIndexesOf(owner);
    const ordered = [...attempts.values()].sort((a, b) => a.operation.index - b.operation.index);
    let refusals = await inSlices(clock, judge(indexes, ordered, known));
    const admitted = ordered.filter(({ operation }) => !refusals.has(operation.index));
    const changes = admitted.flatMap((attempt) => attempt.changes);
    const obstacles = await writeEntries(transaction, owner, indexes, changes, inOrder);
    const isSettled = ({ operation: { index } }: Attempt): boolean => leftOut.has(index) === refusals.has(index);
    if (obstacles.size === 0 && ordered.every(isSettled)) return recordRefusals(recorder, ordered, refusals);

    for (const [change, obstacle] of obstacles) known.set(nameOf(change), obstacle);
    refusals = await inSlices(clock, judge(indexes, ordered, known));
    await transaction.rollBackTo(before);
    const all = batches.flatMap(({ operations }) => operations).sort((a, b) => a.index - b.index);
    if (all.length > 1 && (round === MOST_ROUNDS || refusesLaterWrite(all, refusals))) {
      const middle = (all[all.length >> 1] as IndexedOperation).index;
      const halves = [only(batches, ({ index }) => index < middle), only(batches, ({ index }) => index >= middle)];
      for (const half of halves) await writeWithEntries(transaction, recorder, half, inOrder);
      return;
    }
    leftOut = refusals;
  }
}

/** Plays the attempts through, in order. An entry of which nothing is `known` is taken to be free. */
function* judge(
  indexes: readonly GlobalIndex[],
  attempts: readonly Attempt[],
  known: ReadonlyMap<string, Obstacle>,
): Generator<void, Refusals> {
  const refusals = new Map<number, ArangoError>();
  const held = new Map<string, Obstacle | undefined>(known);
  const isInTheWay = (change: EntryChange): boolean =>
    change.takes && (held.get(nameOf(change))?.text ?? change.text) !== change.text;
  for (const { operation, changes } of attempts) {
    const own = changes.filter((change) => indexFor(indexes, change) !== undefined);
    const refused = own.find(isInTheWay);
    if (refused !== undefined) {
      const index = indexFor(indexes, refused) as GlobalIndex;
      refusals.set(operation.index, refusalFor(index, refused, held.get(nameOf(refused)) as Obstacle));
    }
    for (const change of own) {
      const [name, { text, takes }] = [nameOf(change), change];
      if (refused === undefined) {
        if (takes || (held.get(name)?.text ?? text) === text) held.set(name, takes ? { text } : undefined);
      } else if (!takes && !held.has(name)) {
        // What it would have released, it keeps.
        held.set(name, { text });
      }
    }
    yield;
  }
  return refusals;
}

/** What such a write would do depends on the earlier ones to its document, so it cannot be remembered from round to round. */
function refusesLaterWrite(operations: readonly IndexedOperation[], refusals: Refusals): boolean {
  const written = new Set<string>();
  return operations.some(({ index, key }) => {
    const isLater = key !== "" && written.has(key);
    written.add(key);
    return isLater && refusals.has(index);
  });
}

function noting(recorder: WriteRecorder, attempts: Map<number, Attempt>): WriteRecorder {
  return recordingBy(recorder, recorder.options, (operations, results) => {
    recorder.record(operations, results);
    for (const [i, { global }] of results.entries()) {
      const operation = operations[i] as IndexedOperation;
      if (global !== undefined) attempts.set(operation.index, { operation, changes: global.changes });
      else if (attempts.size > 0) attempts.delete(operation.index);
    }
  });
}

function recordRefusals(recorder: WriteRecorder, attempts: readonly Attempt[], refusals: Refusals): void {
  for (const { operation } of attempts) {
    const refusal = refusals.get(operation.index);
    if (refusal === undefined) continue;
    const { errorNum, message } = refusal;
    recorder.record([operation], [{ errorNum, message, key: operation.key, revision: "" }]);
  }
}

function only(batches: readonly Batch[], isWanted: (operation: IndexedOperation) => boolean): Batch[] {
  return batches.map(({ shard, operations }) => ({ shard, operations: operations.filter(isWanted) }));
}

function nameOf({ entries, key }: EntryChange): string {
  return `${entries}/${key}`;
}
