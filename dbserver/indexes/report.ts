/** What a leader tells coordinators about the indexes of a shard. */
import type { IndexReportReply, IndexReportRequest } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";

export async function reportIndexes(term: Term, { target, awaited }: IndexReportRequest): Promise<IndexReportReply> {
  const { copy, leader } = term;
  const shard = copy.shard(target.shard);
  const { count: documents, indexes: states } = shard.state;
  const indexes = states.map(({ definition: { id }, status, entries, bytes }) => ({ id, status, entries, bytes }));
  // The Plan will say that the index is ready, and a loss of power must not make that untrue.
  if (awaited !== undefined && shard.index(awaited)?.isSettled) await leader.whenSynced(copy.log.position);
  else await term.confirmRead();
  return { documents, indexes };
}
