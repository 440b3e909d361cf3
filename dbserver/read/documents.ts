/** Reads outside a transaction. */
import { MiB } from "../../common/limits.ts";
import type { ShardId } from "../../common/plan/records.ts";
import type { FiguresRequest, ReadReply, ReadRequest, ShardState } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";

const REPLY_BYTES = 4 * MiB;

export function read(term: Term, { target, keys, timestamp }: ReadRequest): ReadReply | Promise<ReadReply> {
  if (keys.length === 1 && timestamp === undefined) return readLatest(term, target.shard, keys[0] as string);
  return inSnapshot(term, timestamp, (view, at) => ({
    documents: readSome(keys, (key) => view.document(target.shard, key)),
    timestamp: at,
  }));
}

export function figures(term: Term, { target, timestamp }: FiguresRequest): Promise<ShardState> {
  return inSnapshot(term, timestamp, (view) => view.figures(target.shard));
}

/** The documents of as many of the first keys as fit in a reply. */
export function readSome(keys: readonly string[], document: (key: string) => string): string[] {
  const documents: string[] = [];
  let bytes = 0;
  for (const key of keys) {
    const text = document(key);
    documents.push(text);
    bytes += text.length;
    if (bytes > REPLY_BYTES) break;
  }
  return documents;
}

/** Without a timestamp, reads a snapshot of this group alone, as of now. */
export async function inSnapshot<T>(
  term: Term,
  timestamp: number | undefined,
  use: (view: GroupSnapshot, timestamp: number) => T | Promise<T>,
): Promise<T> {
  const lease = await term.views.lease(timestamp ?? (await term.readClock()));
  try {
    return await use(lease.view, lease.timestamp);
  } finally {
    lease.release();
  }
}

/** The usual case, with a lease in hand and no write to the document under way, waits for nothing. */
function readLatest(term: Term, shard: ShardId, key: string): ReadReply | Promise<ReadReply> {
  const lease = term.leader.confirmLease();
  // A prepared write may already have committed elsewhere, and been seen there.
  const prepared = term.pending.whenEnded(term.locks.holderOf(shard, key));
  if (lease === undefined && prepared === undefined) return readCommitted(term, shard, key);
  return Promise.all([lease, prepared]).then(() => readCommitted(term, shard, key));
}

function readCommitted({ leader, copy }: Term, shard: ShardId, key: string): ReadReply | Promise<ReadReply> {
  leader.check();
  const reply = { documents: [copy.shard(shard).document(key)], timestamp: 0 };
  const position = leader.pendingChange(shard, key);
  return position === 0 ? reply : leader.whenCommitted(position).then(() => reply);
}
