import { nextTurn } from "../../common/runtime/waiting.ts";
import { keyAfter } from "../../common/storage/key-value.ts";
import type { ScanReply, ScanRequest } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import { SLICE_ROWS } from "../mvcc/slices.ts";
import { scanShard } from "../mvcc/source.ts";
import { documentKey } from "../storage/document-key.ts";

/** It keeps nothing between pages but a lingering snapshot, so the next can be asked of another leader. */
export async function scanPage(term: Term, { target, timestamp, afterKey, maxBytes }: ScanRequest): Promise<ScanReply> {
  const lease = await term.snapshots.lease(timestamp);
  try {
    const range = { from: keyAfter(documentKey(afterKey)), to: "\xff" };
    const documents: string[] = [];
    let bytes = 0;
    for (const slice of scanShard(lease.snapshot, target.shard, undefined, range, {
      reverse: false,
      count: SLICE_ROWS,
    })) {
      for (const { value } of slice) {
        if (bytes >= maxBytes) return { documents, isLast: false };
        documents.push(value);
        bytes += value.length;
      }
      await nextTurn(term.context.runtime.clock);
    }
    return { documents, isLast: true };
  } finally {
    lease.release(true);
  }
}
