import { createHash } from "node:crypto";
import { WHOLE_RANGE } from "../../aql/storage.ts";
import { bodyOf, keyOf, revisionOf } from "../../common/documents/stored.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { canonicalText } from "../../common/sharding/hash.ts";
import { parseJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { ChecksumReply, ChecksumRequest } from "../../proto/generated/messages.ts";
import { SLICE_ROWS } from "../mvcc/slices.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import { scanShard } from "../mvcc/source.ts";

/** A sum of one hash per document, so neither the order of documents or attributes nor the sharding affects it. */
export async function checksum(
  clock: Clock,
  snapshot: GroupSnapshot,
  request: ChecksumRequest,
  isEdge: boolean,
): Promise<ChecksumReply> {
  let count = 0;
  let sum = 0n;
  const pace = { reverse: false, count: SLICE_ROWS };
  for (const slice of scanShard(snapshot, request.target.shard, undefined, WHOLE_RANGE, pace)) {
    for (const { value } of slice) {
      const parts = [keyOf(value), request.withRevisions ? revisionOf(value) : ""];
      if (request.withData || isEdge) {
        const body = parseJson(bodyOf(value)) as ValueObject;
        parts.push(canonicalText(request.withData ? body : [body._from ?? null, body._to ?? null]));
      }
      sum += createHash("sha256").update(parts.join("\0")).digest().readBigUInt64BE();
    }
    count += slice.length;
    await nextTurn(clock);
  }
  return { count, checksum: BigInt.asUintN(64, sum).toString() };
}
