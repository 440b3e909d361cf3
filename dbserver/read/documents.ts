/** The reads of one shard that stand outside any query: a document's latest version, and the shard's figures. */
import { MiB } from "../../common/limits.ts";
import type { ShardId } from "../../common/plan/records.ts";
import type { FiguresRequest, ReadReply, ShardState } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";

const REPLY_BYTES = 4 * MiB;

export function figures(term: Term, { target, timestamp }: FiguresRequest): Promise<ShardState> {
  return term.inSnapshot(timestamp, (snapshot) => snapshot.figures(target.shard));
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

/** The usual case, with a lease in hand and no write to the document under way, waits for nothing. */
export function readLatest(term: Term, shard: ShardId, key: string): ReadReply | Promise<ReadReply> {
  const lease = term.leader.confirmLease();
  // A prepared write may already have committed elsewhere, and been seen there.
  const prepared = term.pending.whenEnded(term.locks.holderOf(shard, key));
  if (lease === undefined && prepared === undefined) return readCommitted(term, shard, key);
  return Promise.all([lease, prepared]).then(() => readCommitted(term, shard, key));
}

function readCommitted(
  { leader, copy, succession }: Term,
  shard: ShardId,
  key: string,
): ReadReply | Promise<ReadReply> {
  leader.check();
  succession.checkNotClosed();
  const reply = { document: copy.shard(shard).document(key) };
  const position = leader.pendingChange(shard, key);
  return position === 0 ? reply : leader.whenCommitted(position).then(() => reply);
}
