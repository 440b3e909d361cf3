/** Reads the commits of several groups as one sequence, a stretch at a time. */
import type { GroupId, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { allEnded, nextTurn } from "../../common/runtime/waiting.ts";
import type { Change, ChangesRequest, LoggedChanges, Target } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";

const CHANGES_PER_TURN = 1000;

/** A part of a commit. */
export interface Commit {
  readonly truncated: readonly ShardId[];
  readonly changes: readonly Change[];
}

export interface Stretch {
  /** They are all that there are up to here. */
  readonly through: number;
  readonly commits: AsyncIterable<Commit>;
  readonly isAnySealed: boolean;
}

interface Listed {
  readonly group: GroupId;
  readonly shards: readonly ShardId[];
  readonly entry: LoggedChanges;
}

export function shardsByGroup(shards: readonly ShardRecord[]): Map<GroupId, ShardId[]> {
  const groups = new Map<GroupId, ShardId[]>();
  for (const { id, group } of shards) groups.get(group)?.push(id) ?? groups.set(group, [id]);
  return groups;
}

/** `reshards` are those whose other side the caller reads too, or has no need of. */
export async function readCommits(
  context: ServerContext,
  groups: ReadonlyMap<GroupId, readonly ShardId[]>,
  span: Pick<ChangesRequest, "from" | "until" | "waitsForSync">,
  reshards: readonly number[],
): Promise<Stretch> {
  const { leaders, sizes } = context;
  const maxBytes = Math.ceil(sizes.uncommittedCost / (2 * groups.size));
  const replies = await allEnded(
    [...groups].map(async ([group, shards]) => {
      const request = (target: Target) => ({ ...span, target, shards, reshards, maxBytes, maxChanges: maxBytes });
      return { group, shards, reply: await leaders.call(group, "ReadChanges", request) };
    }),
  );
  const through = replies.reduce((least, { reply }) => Math.min(least, reply.through), span.until);
  const listed = replies
    .flatMap(({ group, shards, reply }) => reply.entries.map((entry) => ({ group, shards, entry })))
    .filter(({ entry }) => entry.timestamp <= through)
    .sort((a, b) => a.entry.timestamp - b.entry.timestamp);
  return { through, commits: inOrder(context, listed), isAnySealed: replies.some(({ reply }) => reply.isSealed) };
}

/** A transaction truncates in every group before it writes, so the truncations of a timestamp come before its changes. */
async function* inOrder({ leaders, runtime }: ServerContext, listed: readonly Listed[]): AsyncGenerator<Commit> {
  let sinceTurn = 0;
  for (let start = 0, end = 1; start < listed.length; start = end++) {
    while (listed[end]?.entry.timestamp === listed[start]?.entry.timestamp) end++;
    const together = listed.slice(start, end);
    const truncated = together.flatMap(({ entry }) => entry.truncated);
    if (truncated.length > 0) yield { truncated, changes: [] };
    for (const { group, shards, entry } of together) {
      const { position, count } = entry;
      sinceTurn += count;
      if (sinceTurn > CHANGES_PER_TURN) {
        sinceTurn = 0;
        await nextTurn(runtime.clock);
      }
      const isWhole = entry.changes.length === count;
      const { changes } = isWhole
        ? entry
        : await leaders.call(group, "ReadEntry", (target) => ({ target, position, shards }));
      yield { truncated: [], changes };
    }
  }
}
