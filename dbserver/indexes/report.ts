/** What a leader tells coordinators about the indexes of a shard, and does for one who fills a global index. */
import { keyOf } from "../../common/documents/stored.ts";
import type {
  Empty,
  IndexReportReply,
  IndexReportRequest,
  KeyListReply,
  KeyListRequest,
  ReadRequest,
} from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import { endBranches, STEP_DOCUMENTS } from "./build.ts";

export async function reportIndexes(term: Term, { target, awaited }: IndexReportRequest): Promise<IndexReportReply> {
  const { copy, leader } = term;
  const shard = copy.shard(target.shard);
  const { count: documents, bytes: total, indexes: states } = shard.state;
  const indexes = states.map(({ definition: { id }, status, entries, bytes }) => ({ id, status, entries, bytes }));
  // The Plan will say that the index is ready, and a loss of power must not make that untrue.
  if (awaited !== undefined && shard.index(awaited)?.isSettled) await leader.whenSynced(copy.log.position);
  else await term.confirmRead();
  return { documents, indexes, bytes: total };
}

/** A page is about as much as one log entry can take. The first ends the writers who knew of fewer global indexes. */
export async function listKeys(term: Term, { target, afterKey }: KeyListRequest): Promise<KeyListReply> {
  const { disk, sizes } = term.context;
  if (afterKey === "") await endBranches(term, target.shard);
  await term.context.background.turn();
  term.leader.check();
  const shard = term.copy.shard(target.shard);
  const keys: string[] = [];
  let [cost, isLast] = [0, true];
  for (const { value } of disk.scanText(shard.documentsAfter(afterKey))) {
    isLast = keys.length < Math.min(sizes.entryChanges, STEP_DOCUMENTS) && cost <= sizes.entryCost;
    if (!isLast) break;
    keys.push(keyOf(value));
    cost += shard.costOf("", value);
  }
  await term.confirmRead();
  return { keys, isLast };
}

/** The server's own transactions are left to end by themselves, since each would have to start again. */
export function dislodge({ locks, branches }: Term, { target, key }: ReadRequest): Empty {
  const holder = locks.holderOf(target.shard, key);
  const branch = holder?.restartable === false ? branches.named(holder.name) : undefined;
  if (branch !== undefined) branches.drop(branch);
  return {};
}
