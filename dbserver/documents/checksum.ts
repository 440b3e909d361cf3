import { createHash } from "node:crypto";
import { bodyOf, revisionOf } from "../../common/documents/stored.ts";
import { canonicalText } from "../../common/sharding/hash.ts";
import { parseJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { ChecksumReply, ChecksumRequest } from "../../proto/generated/messages.ts";
import type { View } from "./view.ts";

/** A sum of one hash per document, so neither the order of documents or attributes nor the sharding affects it. */
export async function checksum(view: View, request: ChecksumRequest, isEdge: boolean): Promise<ChecksumReply> {
  let count = 0;
  let sum = 0n;
  for await (const slice of view.documents(request.target.shard)) {
    for (const { key, value } of slice) {
      const parts = [key, request.withRevisions ? revisionOf(value) : ""];
      if (request.withData || isEdge) {
        const body = parseJson(bodyOf(value)) as ValueObject;
        parts.push(canonicalText(request.withData ? body : [body._from ?? null, body._to ?? null]));
      }
      sum += createHash("sha256").update(parts.join("\0")).digest().readBigUInt64BE();
    }
    count += slice.length;
  }
  return { count, checksum: BigInt.asUintN(64, sum).toString() };
}
