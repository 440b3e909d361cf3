/**
 * Saves the copies whose groups have [gone on without them](../../agency/set-back.ts), and starts each afresh.
 *
 * Invariant: the files are on disk before the copy and the record of its group go, which is in one batch. Until then the
 * agency does not let this server in, so after a crash it is all done again.
 */
import { KiB } from "../../common/limits.ts";
import { shardName } from "../../common/plan/plan.ts";
import type { GroupId, ShardId } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { type KeyRange, keyAfter, prefixRange } from "../../common/storage/key-value.ts";
import type { Change, PendingBranch } from "../../proto/generated/messages.ts";
import type { Copies } from "./copies.ts";
import { type Copy, PENDING_BRANCH, PENDING_RECORDS } from "./copy.ts";
import type { Stores } from "./data-directory.ts";
import type { Disk } from "./disk.ts";
import type { LastKnownGroups } from "./last-known-groups.ts";

const PIECE_BYTES = 256 * KiB;

interface Parts {
  readonly runtime: Runtime;
  readonly disk: Disk;
  readonly copies: Copies;
  readonly lastKnownGroups: LastKnownGroups;
  readonly stores: Pick<Stores, "keep">;
}

export async function setCopiesAside(parts: Parts, groups: readonly GroupId[]): Promise<void> {
  const { disk, copies, lastKnownGroups } = parts;
  for (const group of groups) {
    const copy = copies.get(group);
    if (copy !== undefined) {
      // Half a snapshot has nothing that its sender lacks.
      if (copy.state.installing === undefined) await save(parts, copy);
      copies.create(group, { complete: false });
    }
    lastKnownGroups.forget(group);
  }
  await disk.sync();
}

async function save({ runtime, disk, stores }: Parts, copy: Copy): Promise<void> {
  const nameOf = (shard: ShardId, ending: string): string =>
    `${shardName(shard)}-${copy.log.head.timestamp}${ending}.jsonl`;
  const files: string[] = [];
  for (const shard of copy.storedShards()) {
    const ranges = disk.outsideHoles(prefixRange(copy.shard(shard).prefix));
    files.push(await stores.keep(nameOf(shard, ""), linesIn(disk, ranges)));
  }

  // A prepared branch may belong to an acknowledged commit too. Only its decider knows.
  const branches = pendingBranches(disk, copy);
  const unapplied = new Map<string, string[]>();
  for (const branch of branches) {
    const state = branch.commitTimestamp > 0 ? "committed" : "prepared";
    for (const { shard, key, after } of stagedChanges(copy, branch)) {
      const name = nameOf(shard, after === "" ? `-${state}-removals` : `-${state}`);
      const pieces = unapplied.get(name) ?? [""];
      unapplied.set(name, pieces);
      const piece = `${pieces.pop()}${after || JSON.stringify({ _key: key })}\n`;
      pieces.push(...(piece.length < PIECE_BYTES ? [piece] : [piece, ""]));
    }
  }
  for (const [name, pieces] of unapplied) files.push(await stores.keep(name, pieces));

  const preparedTruncates = branches.flatMap(({ truncatedShards }) => truncatedShards.map(shardName));
  const message = "this copy may hold acknowledged writes that the cluster lacks; its documents were set aside";
  if (files.length > 0) runtime.log.warn({ group: copy.group, files, preparedTruncates }, message);
}

function pendingBranches(disk: Disk, { keys }: Copy): PendingBranch[] {
  const ranges = disk.outsideHoles(prefixRange(keys.records + PENDING_RECORDS));
  return ranges.flatMap((range) => Array.from(disk.scanBytes(range), ({ value }) => PENDING_BRANCH.decode(value)));
}

/** Those that are applied already are among them, since a hole in the log would throw the count off. */
function stagedChanges({ log }: Copy, { stagedAt }: PendingBranch): Change[] {
  return stagedAt.flatMap((position) => (log.isLost(position) ? [] : (log.entryAt(position)?.staged ?? [])));
}

/** Each piece is a scan of its own, so that none is open while a piece is written. */
function* linesIn(disk: Disk, ranges: readonly KeyRange[]): Iterable<string> {
  for (const { from, to } of ranges) {
    for (let next: string | undefined = from; next !== undefined; ) {
      const rest: KeyRange = { from: next, to };
      let piece = "";
      next = undefined;
      for (const { key, value } of disk.scanText(rest)) {
        piece += `${value}\n`;
        if (piece.length < PIECE_BYTES) continue;
        next = keyAfter(key);
        break;
      }
      yield piece;
    }
  }
}
