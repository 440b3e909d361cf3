/**
 * Reads a group's commits from its log, in the order of their timestamps.
 *
 * The log is not in that order: a transaction is applied some time after it commits. But no entry commits above its
 * own timestamp, which says where to start; and each says up to where the commits before it are final, which says
 * where to stop. So a page costs what it holds, however far behind its reader is.
 *
 *   entry        1     2          3     4                 5
 *   timestamp    10    11         12    13                14
 *   does         a     prepares   b     applies, at 11.5  c
 *   final to     10    10         10    10                14
 */
import { nextTurn } from "../../common/runtime/waiting.ts";
import type {
  ChangesReply,
  ChangesRequest,
  EntryRequest,
  LogEntry,
  LoggedChanges,
} from "../../proto/generated/messages.ts";
import { tickTooOld } from "../../proto/refusals.ts";
import type { Term } from "../group/term.ts";
import { SLICE_BYTES } from "../mvcc/slices.ts";
import { LOG_ENTRY, type Log } from "../storage/log.ts";

/** A reader of a quiet shard in a busy group is answered, with nothing, before it would time out. */
const SCAN_BYTES = 32 * SLICE_BYTES;

export async function readChanges(term: Term, request: ChangesRequest): Promise<ChangesReply> {
  const { leader, copy, succession } = term;
  await term.whenSettled(request.until);
  const end = copy.log.position;
  await (request.waitsForSync ? leader.whenSynced(end) : leader.whenCommitted(end));
  leader.check();
  succession.checkSpan(request);
  const isSealed = request.until > succession.sealedAt;
  const { found, through } = await scan(term, request, end);

  const entries: LoggedChanges[] = [];
  let [count, bytes] = [0, 0];
  for (const entry of found) {
    const isFull = count >= request.maxChanges || bytes >= request.maxBytes;
    if (isFull && entry.timestamp !== entries.at(-1)?.timestamp)
      return { entries, through: entry.timestamp - 1, isSealed };
    entries.push(bytes < request.maxBytes ? entry : { ...entry, changes: [] });
    count += entry.count;
    bytes += entry.bytes;
  }
  return { entries, through, isSealed };
}

/** A committed position means the same on every leader. */
export function readEntry({ copy: { log } }: Term, { position, shards }: EntryRequest): LoggedChanges {
  const entry = log.entryAt(position);
  if (entry === undefined) throw trimmed(log);
  return changesIn(entry, new Set(shards));
}

async function scan(term: Term, request: ChangesRequest, end: number) {
  const { log } = term.copy;
  const { until, maxChanges, maxBytes } = request;
  // What the heir of a reshard logged before it opened was copied from its sources, which tell it themselves.
  const from = Math.max(request.from, term.succession.openedAt);
  if (from >= Math.min(until, term.succession.sealedAt)) return { found: [], through: until };
  if (log.head.trimmedTimestamp > from) throw trimmed(log);
  const shards = new Set(request.shards);
  const found: LoggedChanges[] = [];
  let [count, bytes, scannedBytes, through] = [0, 0, 0, from];
  let position = log.lastPositionAt(from);
  const hasEnough = (): boolean =>
    through >= until || (through > from && (count >= maxChanges || bytes >= maxBytes || scannedBytes >= SCAN_BYTES));

  while (position < end && !hasEnough()) {
    if (scannedBytes > 0) await nextTurn(term.context.runtime.clock);
    term.leader.check();
    if (position < log.trimmed) throw trimmed(log);
    for (const encoded of log.encodedAfter(position, Math.min(maxBytes, SLICE_BYTES))) {
      if (position === end || hasEnough()) break;
      const entry = LOG_ENTRY.decode(encoded);
      const logged = changesIn(entry, shards);
      if (logged.timestamp > from && logged.timestamp <= until && logged.count + logged.truncated.length > 0) {
        // Past the budget only its outline is kept, so a large transaction takes little memory.
        found.push(bytes < maxBytes ? logged : { ...logged, changes: [] });
        count += logged.count;
        bytes += logged.bytes;
      }
      position++;
      scannedBytes += encoded.length;
      through = Math.max(through, entry.finalThrough ?? entry.timestamp);
    }
  }
  const final = position === end ? until : Math.min(through, until);
  const inOrder = found.filter(({ timestamp }) => timestamp <= final).sort((a, b) => a.timestamp - b.timestamp);
  return { found: inOrder, through: final };
}

function changesIn(entry: LogEntry, shards: ReadonlySet<number>): LoggedChanges {
  const changes = entry.changes.filter(({ shard }) => shards.has(shard));
  return {
    timestamp: entry.commitTimestamp ?? entry.timestamp,
    position: entry.position,
    transaction: entry.transaction,
    truncated: entry.truncations.map(({ shard }) => shard).filter((shard) => shards.has(shard)),
    count: changes.length,
    bytes: changes.reduce((sum, { before, after }) => sum + before.length + after.length, 0),
    changes,
  };
}

function trimmed(log: Log): Error {
  return tickTooOld("the log has been trimmed", log.head.trimmedTimestamp);
}
