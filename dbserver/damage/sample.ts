/** Samples: runs of keys that every copy of a group reads at the same position of its log, and sums up in a digest. */
import { crc32 } from "node:zlib";
import { invariant } from "../../common/errors.ts";
import { type KeyRange, keyAfter, numberAt } from "../../common/storage/key-value.ts";
import type { Sample } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";

/** Reads the start of `range` on the leader. `shard` is 0 for keys that are no shard's contents. */
export function takeSample(
  context: ServerContext,
  copy: Copy,
  range: KeyRange,
  shard: number,
): { sample: Sample; digest: number } {
  const { digest, cost, end } = read(context, copy, range, shard, context.sizes.sendBytes);
  invariant(end.startsWith(copy.keys.all), "a sample ends within its copy");
  const skipped = copy.keys.all.length;
  return { sample: { from: range.from.slice(skipped), to: end.slice(skipped), shard, cost }, digest };
}

/** Reads the same on a follower. Gives nothing if it need not have those keys: each copy trims and purges by itself. */
export function digestOf(context: ServerContext, copy: Copy, { from, to, shard, cost }: Sample): number | undefined {
  const { keys, log } = copy;
  const range = { from: keys.all + from, to: keys.all + to };
  const { digest } = read(context, copy, range, shard, cost + context.sizes.sendBytes);
  const isTrimmed = range.from.startsWith(keys.entries) && numberAt(range.from, keys.entries.length) <= log.trimmed;
  const isDropped = shard !== 0 && context.membership.plan.shard(shard) === undefined;
  return isTrimmed || isDropped ? undefined : digest;
}

function read({ disk }: ServerContext, copy: Copy, range: KeyRange, shard: number, maxCost: number) {
  const state = shard === 0 ? undefined : copy.shard(shard).state;
  let digest = crc32(`${state?.generation} ${state?.count} ${state?.bytes}`);
  let cost = 0;
  for (const { key, value } of disk.scanBytes(range)) {
    digest = crc32(value, crc32(key.slice(copy.keys.all.length), digest));
    cost += KEY_COST + value.length;
    if (cost >= maxCost) return { digest, cost, end: keyAfter(key) };
  }
  return { digest, cost, end: range.to };
}
