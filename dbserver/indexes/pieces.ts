/**
 * Brings array indexes in line with a document that has too many entries to be changed in one turn of the event loop.
 *
 * Such a change is always committed as a [pending branch](../transactions/pending.ts). Its entry changes the document,
 * and names the indexes that it defers. Further entries then remove and add their entries, a piece in each.
 *
 * Invariant: nobody goes by the document's stored entries meanwhile. A later snapshot waits for the branch to end, as for
 * any large commit. An earlier one has the document in its overlay, which hides them. The branch holds the document's lock
 * and, if one of the indexes is unique, the whole shard's.
 *
 * Each piece is what the store then lacks, or has too much. So a new leader just goes through them all again.
 */

import { invariant } from "../../common/errors.ts";
import type { IndexId } from "../../common/plan/records.ts";
import type { Change, IndexPieceEntry } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import { documentKey } from "../storage/document-key.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { Entries, Indexer } from "./entries.ts";

/** `position` is that of the entry which deferred them. */
export async function changeDeferredIndexes(term: TermLog, position: number): Promise<void> {
  const entry = term.copy.log.entryAt(position);
  invariant(entry?.changes.length === 1, "the log keeps the change that a pending branch has deferred");
  for (const id of entry.deferredIndexes) await changeIndex(term, entry.changes[0] as Change, id);
}

/**
 * The entries of `text`, a piece at a time, but for those that `other` has in the same piece. That leaves out most of
 * what the two have in common, without holding all the entries of either.
 */
export function* piecesNotIn(indexer: Indexer, text: string, other: string, cost: number): Iterable<Entries> {
  const elementsEach = indexer.elementsFor(cost, text);
  const others = indexer.piecesOf(other, elementsEach);
  for (const entries of indexer.piecesOf(text, elementsEach)) {
    const kept = others.next().value;
    yield kept === undefined ? entries : new Map([...entries].filter(([values, row]) => kept.get(values) !== row));
  }
}

async function changeIndex(term: TermLog, { shard, key, before, after }: Change, id: IndexId): Promise<void> {
  const { context, copy, leader } = term;
  const { entryCost } = context.sizes;
  /** Nothing, if the index has been dropped, or if its build has failed or will come to the document later. */
  const inTurn = async (): Promise<StoredIndex | undefined> => {
    await term.whenRoom();
    await context.disk.bulk.wait();
    leader.check();
    const index = context.membership.plan.shard(shard) && copy.shard(shard).index(id);
    return index?.covers(documentKey(key)) ? index : undefined;
  };
  const log = ({ state }: StoredIndex, removed: IndexPieceEntry[], added: IndexPieceEntry[]): void => {
    if (removed.length + added.length === 0) return;
    const piece = { key, removed, added };
    term.append({ indexChanges: [{ shard, index: id, before: state, after: state, backfilled: [], piece }] });
  };

  const indexer = (await inTurn())?.indexer;
  if (indexer === undefined || indexer.givesSame(before, after)) return;
  for (const entries of piecesNotIn(indexer, before, after, entryCost)) {
    const index = await inTurn();
    if (index === undefined) return;
    log(index, index.heldOf(key, entries), []);
  }
  // This puts back those that have only moved to another piece.
  for (const entries of indexer.piecesOf(after, indexer.elementsFor(entryCost, after))) {
    const index = await inTurn();
    if (index === undefined) return;
    log(index, [], index.missingOf(key, entries));
  }
}
