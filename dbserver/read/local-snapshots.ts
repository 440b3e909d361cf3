/**
 * The snapshots that this server can serve without sending rows: those of the groups that it leads, and of satellites.
 *
 * A follower cannot know by itself that it has every commit up to a timestamp. So it has the leader make the snapshot
 * final and name the end of its log. If our log holds that entry, it holds all before it too, and whatever the same
 * leader has added since is above the timestamp and is undone by the view.
 */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import type { GroupId } from "../../common/plan/records.ts";
import type { LogHead, Reach, Settled } from "../../proto/generated/messages.ts";
import { isNotLeader } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import type { Groups } from "../group/groups.ts";
import type { Term } from "../group/term.ts";
import { OpenSnapshots, type SnapshotLease } from "../mvcc/open-snapshots.ts";
import { GroupSnapshot } from "../mvcc/snapshot.ts";
import type { Copy } from "../storage/copy.ts";

const BEHIND = new Error("this copy does not hold the snapshot");

export class LocalSnapshots {
  readonly #context: ServerContext;
  readonly #groups: Groups;
  readonly #followed = new WeakMap<Copy, OpenSnapshots>();

  constructor(context: ServerContext, groups: Groups) {
    this.#context = context;
    this.#groups = groups;
  }

  /** One that is above every acknowledged commit in whatever the query may read. */
  freshTimestamp({ groups, database }: Reach): Promise<number> {
    return freshTimestamp(this.#context, groups, database, (group) => this.#termOf(group));
  }

  #termOf(group: GroupId): Term | undefined {
    return this.#groups.termAt({ group, epoch: this.#context.membership.plan.groups.get(group)?.epoch ?? 0 });
  }

  /** `undefined` if the group has to be read through its leader. */
  async lease(group: GroupId, timestamp: number): Promise<SnapshotLease | undefined> {
    try {
      return await (this.#termOf(group)?.views ?? this.#followerViews(group))?.lease(timestamp);
    } catch (error) {
      if (error === BEHIND || isNotLeader(error)) return undefined;
      throw error;
    }
  }

  #followerViews(id: GroupId): OpenSnapshots | undefined {
    const { runtime, membership, copies } = this.#context;
    const [group, copy] = [membership.plan.groups.get(id), copies.get(id)];
    if (!group?.isSatellite || !group.inSync.includes(membership.id) || copy === undefined) return undefined;
    const views = this.#followed.get(copy) ?? new OpenSnapshots(runtime.clock, (at) => this.#open(copy, at));
    this.#followed.set(copy, views);
    return views;
  }

  async #open(copy: Copy, timestamp: number): Promise<GroupSnapshot> {
    const { leaders, copies } = this.#context;
    let leaderEpoch = 0;
    const settled = await leaders.call(copy.group, "SettleSnapshot", (target) => {
      leaderEpoch = target.epoch;
      return { target, timestamp };
    });
    const isUsable = copies.get(copy.group) === copy && copy.state.installing === undefined && !copy.isDamaged;
    if (!isUsable || !continues(copy.log.head, settled, leaderEpoch)) throw BEHIND;
    const view = new GroupSnapshot(this.#context, copy);
    await view.rewindTo(timestamp).catch((error: unknown) => {
      view.release();
      throw error;
    });
    return view;
  }
}

/** Whether the log ends at that entry, or goes on from it as that leader's does. */
function continues({ position, epochs }: LogHead, settled: Settled, leaderEpoch: number): boolean {
  const lastEpoch = epochs.at(-1)?.epoch ?? 0;
  if (position === settled.position) return lastEpoch === settled.epoch;
  return position > settled.position && lastEpoch === leaderEpoch;
}
