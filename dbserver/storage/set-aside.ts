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
import { isClaim } from "../../proto/claim-keys.ts";
import type { AbortedShare, Change, PendingBranch } from "../../proto/generated/messages.ts";
import type { Copies } from "./copies.ts";
import { ABORTED_RECORDS, ABORTED_SHARE, type Copy, PENDING_BRANCH, PENDING_RECORDS } from "./copy.ts";
import type { Stores } from "./data-directory.ts";
import type { Disk } from "./disk.ts";
import type { LastKnownGroups } from "./last-known-groups.ts";

const PIECE_BYTES = 256 * KiB;

interface Keeper {
  readonly runtime: Runtime;
  readonly stores: Pick<Stores, "keep">;
}

interface Parts extends Keeper {
  readonly disk: Disk;
  readonly copies: Copies;
  readonly lastKnownGroups: LastKnownGroups;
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

/** The cluster may have lost the decision that this share was to commit. */
export async function setShareAside({ runtime, stores }: Keeper, group: GroupId, share: AbortedShare): Promise<void> {
  const files = await saveChanges(stores, share.changes, share.timestamp, "aborted");
  const message = "a transaction that was aborted here may have been acknowledged; its changes were set aside";
  runtime.log.warn({ group, files, abortedTruncates: share.truncatedShards.map(shardName) }, message);
}

async function save(parts: Parts, copy: Copy): Promise<void> {
  const { runtime, disk, stores } = parts;
  const { timestamp } = copy.log;
  const files: string[] = [];
  for (const shard of copy.storedShards()) {
    const ranges = disk.outsideHoles(prefixRange(copy.shard(shard).prefix));
    files.push(await stores.keep(fileName(shard, timestamp, ""), linesIn(disk, ranges)));
  }

  // A prepared branch may belong to an acknowledged commit too. Only its decider knows.
  const branches = readableRecords(disk, copy, PENDING_RECORDS).map((value) => PENDING_BRANCH.decode(value));
  for (const state of ["committed", "prepared"] as const) {
    const inState = branches.filter(({ commitTimestamp }) => commitTimestamp > 0 === (state === "committed"));
    const changes = inState.flatMap((branch) => stagedChanges(copy, branch));
    files.push(...(await saveChanges(stores, changes, timestamp, state)));
  }
  for (const value of readableRecords(disk, copy, ABORTED_RECORDS)) {
    await setShareAside(parts, copy.group, ABORTED_SHARE.decode(value));
  }

  const preparedTruncates = branches.flatMap(({ truncatedShards }) => truncatedShards.map(shardName));
  const message = "this copy may hold acknowledged writes that the cluster lacks; its documents were set aside";
  if (files.length > 0) runtime.log.warn({ group: copy.group, files, preparedTruncates }, message);
}

/** Writes a file of documents and a file of removed keys for each shard that has any. Resolves to their paths. */
async function saveChanges(
  stores: Keeper["stores"],
  changes: readonly Change[],
  timestamp: number,
  state: "committed" | "prepared" | "aborted",
): Promise<string[]> {
  const contents = new Map<string, string[]>();
  for (const { shard, key, after } of changes.filter((change) => !isClaim(change))) {
    const name = fileName(shard, timestamp, after === "" ? `-${state}-removals` : `-${state}`);
    const pieces = contents.get(name) ?? [""];
    contents.set(name, pieces);
    const piece = `${pieces.pop()}${after || JSON.stringify({ _key: key })}\n`;
    pieces.push(...(piece.length < PIECE_BYTES ? [piece] : [piece, ""]));
  }
  const files: string[] = [];
  for (const [name, pieces] of contents) files.push(await stores.keep(name, pieces));
  return files;
}

function fileName(shard: ShardId, timestamp: number, ending: string): string {
  return `${shardName(shard)}-${timestamp}${ending}.jsonl`;
}

function readableRecords(disk: Disk, { keys }: Copy, prefix: string): Uint8Array[] {
  const ranges = disk.outsideHoles(prefixRange(keys.records + prefix));
  return ranges.flatMap((range) => Array.from(disk.scanBytes(range), ({ value }) => value));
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
