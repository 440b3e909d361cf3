/** What a leader tells coordinators about the indexes of a shard. */
import type { IndexReport, IndexReportReply, IndexReportRequest } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import type { Disk } from "../storage/disk.ts";
import { documentKey } from "../storage/document-key.ts";
import { ENTRIES_END, type StoredIndex, VALUES_PER_SAMPLE } from "../storage/stored-index.ts";
import { keyIn } from "./entries.ts";

/** Up to this many, different values are counted, with one seek for each. Above, the sample is large enough to go by. */
const MOST_COUNTED = 400;

export async function reportIndexes(term: Term, request: IndexReportRequest): Promise<IndexReportReply> {
  const { target, awaited, withEstimates } = request;
  const { context, copy, leader } = term;
  const shard = copy.shard(target.shard);
  const indexes: IndexReport[] = [];
  for (const { definition } of shard.indexes) {
    if (withEstimates) await context.background.turn();
    leader.check();
    const index = shard.index(definition.id);
    if (index === undefined) continue;
    const { status, entries, bytes } = index.state;
    const distinct = withEstimates ? distinctValues(context.disk, index) : 0;
    indexes.push({ id: definition.id, status, entries, bytes, distinct });
  }
  const reply = { documents: shard.state.count, indexes };
  // The Plan will say that the index is ready, and a loss of power must not make that untrue.
  if (awaited !== undefined && shard.index(awaited)?.isSettled) await leader.whenSynced(copy.log.position);
  else await term.confirmRead();
  return reply;
}

export function distinctValues(disk: Disk, index: StoredIndex): number {
  const { entries, sampledValues } = index.state;
  if (index.definition.unique) return entries;
  const estimate = Math.min(sampledValues * VALUES_PER_SAMPLE, entries);
  if (estimate > MOST_COUNTED) return estimate;
  let from = index.prefix;
  for (let count = 0; count < MOST_COUNTED; count++) {
    const [row] = disk.scanText({ from, to: index.prefix + ENTRIES_END });
    if (row === undefined) return count;
    from = row.key.slice(0, -documentKey(keyIn(row.value)).length) + ENTRIES_END;
  }
  return MOST_COUNTED;
}
