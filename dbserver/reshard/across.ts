/**
 * Shows a group at a timestamp on the other side of a reshard's switch, where another layout has the commits.
 *
 * A transaction that began before the switch goes on in the heirs, and must still see its snapshot. A query that was planned
 * before it may choose a later timestamp, and read the sources. Either way, the group's own store shows the switch, and what
 * lies between that and the timestamp is read from the logs of the other layouts, and laid over it.
 *
 *                   sources' commits │ heirs' commits
 *   an heir, at T      T ◄───undo────┤
 *   a source, at T                   ├────redo───► T
 *
 * What a truncation removed is in no log. To undo one, an heir reads the whole shard from the sources, as of the timestamp.
 */
import { shardTarget } from "../../cluster/leaders.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { isRefusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { ShardId, ShardRecord } from "../../common/plan/records.ts";
import { earlierShards, laterShards, supersededBy, switchedReshards } from "../../common/plan/reshards.ts";
import { inSlices, type Serial } from "../../common/runtime/waiting.ts";
import { overlapping } from "../../common/sharding/hash.ts";
import { followsFromEdges, Places } from "../../common/sharding/places.ts";
import type { Change, Target } from "../../proto/generated/messages.ts";
import { isMoved, notLeader } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import type { TermLog } from "../group/term-log.ts";
import { type GroupSnapshot, tooOld } from "../mvcc/snapshot.ts";
import { readCommits, shardsByGroup } from "./commits.ts";
import type { Succession } from "./succession.ts";

/** Of documents that one snapshot reads to undo truncations. */
const MOST_RECALLED_BYTES = 64 * MiB;

interface AcrossTerm extends TermLog {
  readonly succession: Succession;
}

/** The shards of one other layout that bear on ours, each with where its documents belong here. */
type Relatives = Map<ShardRecord, Places>;

/** `snapshot` shows the copy as it is now, and is shared with nobody. If this fails, it is released. */
export async function carryAcross(
  term: AcrossTerm,
  snapshot: GroupSnapshot,
  timestamp: number,
): Promise<GroupSnapshot> {
  const { openedAt, sealedAt } = term.succession;
  // This needs no log, so the driver can copy a sealed source however much of that has been trimmed.
  if (timestamp === sealedAt) return snapshot;
  const isBack = timestamp < openedAt;
  if (isBack) await snapshot.rewindTo(openedAt);
  try {
    const span = isBack ? { from: timestamp, until: openedAt } : { from: sealedAt, until: timestamp };
    await layOver(term, snapshot, span, isBack);
    return snapshot;
  } catch (error) {
    snapshot.release();
    if (isMoved(error)) throw planLacksSwitch();
    throw isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT") ? tooOld() : error;
  }
}

async function layOver(
  { context, copy }: AcrossTerm,
  snapshot: GroupSnapshot,
  { from, until }: { readonly from: number; readonly until: number },
  isBack: boolean,
): Promise<void> {
  const { plan } = context.membership;
  if (isBack && plan.reshardInto(copy.group) === undefined) throw tooOld();
  if (!isBack && supersededBy(plan, copy.group) === undefined) throw planLacksSwitch();
  const reshards = switchedReshards(plan);
  const undone = new Set<string>();
  const truncatedSince = new Set<ShardId>();
  function* lay(changes: readonly Change[], placesOf: ReadonlyMap<ShardId, Places>): Generator<void, void> {
    for (const { shard: relative, key, before, after } of changes) {
      for (const { id: shard, group } of placesOf.get(relative)?.of(key, after || before) ?? []) {
        if (group !== copy.group || truncatedSince.has(shard)) continue;
        // Commits come oldest first. Going back, it is the first of them that has the version at the timestamp.
        const name = `${shard}/${key}`;
        if (isBack) snapshot.lay({ shard, key, before: after, after: before }, !undone.has(name));
        else snapshot.lay({ shard, key, before, after }, true);
        if (isBack) undone.add(name);
      }
      yield;
    }
  }

  const layouts = relativesOf(plan, copy.group, isBack ? from : undefined);
  for (const relatives of layouts) {
    const placesOf = new Map([...relatives].map(([{ id }, places]) => [id, places]));
    const groups = shardsByGroup([...relatives.keys()]);
    const layStretch = async (after: number): Promise<number> => {
      const stretch = await readCommits(context, groups, { from: after, until, waitsForSync: false }, reshards);
      for await (const { truncated, changes } of stretch.commits) {
        const emptied = truncated.flatMap((shard) => placesOf.get(shard)?.shards ?? []);
        for (const { id } of emptied.filter(({ group }) => group === copy.group)) {
          if (isBack) truncatedSince.add(id);
          else snapshot.layTruncation(id);
        }
        await inSlices(context.runtime.clock, lay(changes, placesOf));
      }
      return stretch.through;
    };
    for (let through = from; through < until; )
      through = await shortest(context.carrying).run(() => layStretch(through));
  }

  const allowance = { bytes: MOST_RECALLED_BYTES };
  for (const shard of truncatedSince) {
    snapshot.layTruncation(shard);
    if (!(await recall(context, snapshot, shard, oldestOf(layouts, shard), from, allowance))) snapshot.giveUp(shard);
  }
}

/** Fills an empty shard with what its sources held at the timestamp. False if that is too much, or they have it no more. */
async function recall(
  { leaders, membership, runtime, sizes }: ServerContext,
  snapshot: GroupSnapshot,
  shard: ShardId,
  sources: Relatives,
  timestamp: number,
  allowance: { bytes: number },
): Promise<boolean> {
  function* lay(documents: readonly string[], places: Places): Generator<void, void> {
    for (const after of documents) {
      const key = keyOf(after);
      if (places.of(key, after).some(({ id }) => id === shard)) snapshot.lay({ shard, key, before: "", after }, true);
      allowance.bytes -= after.length;
      yield;
    }
  }

  try {
    for (const [source, places] of sources) {
      const collection = membership.plan.shard(source.id)?.collection;
      for (let afterKey = ""; ; ) {
        if (collection === undefined || allowance.bytes < 0) return false;
        const page = { timestamp, afterKey, maxBytes: sizes.entryCost };
        const request = (target: Target) => ({ ...page, target: shardTarget(target, collection, source) });
        const { documents, isLast } = await leaders.call(source.group, "ScanShard", request);
        await inSlices(runtime.clock, lay(documents, places));
        if (isLast) break;
        afterKey = keyOf(documents.at(-1) as string);
      }
    }
    return true;
  } catch (error) {
    if (isRefusal(error, "RESOURCE_LIMIT")) return false;
    throw error;
  }
}

/** Those of the shard's collection, in the first layout that has any. */
function oldestOf(layouts: readonly Relatives[], shard: ShardId): Relatives {
  const related = layouts.map((each) => [...each].filter(([, places]) => places.shards.some(({ id }) => id === shard)));
  return new Map(related.find(({ length }) => length > 0));
}

/** For each earlier layout that has commits above `since`, or without that for each later one. The oldest comes first. */
function relativesOf(plan: Plan, group: number, since: number | undefined): Relatives[] {
  const layouts = new Map<number, Relatives>();
  for (const { collection, shard } of plan.storedIn(group)) {
    if (followsFromEdges(plan, collection)) continue;
    const { shards } = collection;
    const places = new Places(plan, collection);
    for (const others of since === undefined ? laterShards(plan, shards) : earlierShards(plan, shards, since)) {
      // A mirror here may be of an edge from anywhere.
      const near = collection.mirror === undefined ? overlapping(shards, shards.indexOf(shard), others) : others;
      const layout = (others[0] as ShardRecord).group;
      const relatives = layouts.get(layout) ?? new Map();
      layouts.set(layout, relatives);
      for (const relative of near) relatives.set(relative, places);
    }
  }
  return [...layouts].sort(([a], [b]) => a - b).map(([, relatives]) => relatives);
}

function shortest(lines: readonly Serial[]): Serial {
  return lines.reduce((best, line) => (line.pending < best.pending ? line : best));
}

function planLacksSwitch(): Error {
  return notLeader("its leader has yet to hear of a reshard's switch from the agency");
}
