/**
 * Serves the snapshots of satellites that this server follows, so that a join with one sends no rows.
 *
 * A follower cannot know by itself that it has every commit up to a timestamp. So it has the leader make the snapshot
 * final and name the end of its log. If our log holds that entry, it holds all before it too, and whatever the same
 * leader has added since is above the timestamp and is undone by the snapshot.
 */

import type { GroupId } from "../../common/plan/records.ts";
import type { LogHead, Settled } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import { OpenSnapshots } from "../mvcc/open-snapshots.ts";
import { GroupSnapshot } from "../mvcc/snapshot.ts";
import type { Copy } from "../storage/copy.ts";
import type { ReadCache } from "./cache.ts";
import { GroupReader } from "./group-reader.ts";

const BEHIND = new Error("this copy does not hold the snapshot");

export class FollowedSatellites {
  readonly #context: ServerContext;
  readonly #snapshots = new WeakMap<Copy, OpenSnapshots>();

  constructor(context: ServerContext) {
    this.#context = context;
  }

  /** `undefined` if the group has to be read through its leader. */
  async open(cache: ReadCache, id: GroupId, timestamp: number): Promise<GroupReader | undefined> {
    const { runtime, membership, copies } = this.#context;
    const [group, copy] = [membership.plan.groups.get(id), copies.get(id)];
    if (!group?.isSatellite || !group.inSync.includes(membership.id) || copy === undefined) return undefined;
    const snapshots = this.#snapshots.get(copy) ?? new OpenSnapshots(runtime.clock, (at) => this.#open(copy, at));
    this.#snapshots.set(copy, snapshots);
    try {
      const lease = await snapshots.lease(timestamp);
      return new GroupReader(cache, { copy, timestamp, open: () => lease }, lease);
    } catch (error) {
      if (error === BEHIND) return undefined;
      throw error;
    }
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
    return new GroupSnapshot(this.#context, copy).rewindTo(timestamp);
  }
}

/** Whether the log ends at that entry, or goes on from it as that leader's does. */
function continues({ position, epochs }: LogHead, settled: Settled, leaderEpoch: number): boolean {
  const lastEpoch = epochs.at(-1)?.epoch ?? 0;
  if (position === settled.position) return lastEpoch === settled.epoch;
  return position > settled.position && lastEpoch === leaderEpoch;
}
