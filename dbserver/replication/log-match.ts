import type { LogHead } from "../../proto/generated/messages.ts";

/**
 * The position after which a follower can go on from the leader's log, undoing whatever it has beyond. It is
 * `undefined` if that point has been trimmed from either log, so that only a snapshot will do.
 *
 * One leader writes all the entries of an epoch, and followers take them in order. So two logs that share an epoch
 * agree up to wherever the first of them leaves it:
 *
 *   leader    1 1 1 2 2 4 4
 *   follower  1 1 1 2 2 2 3 3     they agree up to position 5
 *
 * An agency whose store was set back may give an epoch out again. If the second leader's log is kept, it has only the
 * empty entry that begins the epoch, so the two are the same if they begin at the same position.
 */
export function commonPosition(leader: LogHead, follower: LogHead): number | undefined {
  const shared = leader.epochs.findLast(({ epoch, position }) =>
    follower.epochs.some((other) => other.epoch === epoch && other.position === position),
  );
  const position = shared === undefined ? 0 : Math.min(endOf(leader, shared.epoch), endOf(follower, shared.epoch));
  return position >= Math.max(leader.trimmed, follower.trimmed) ? position : undefined;
}

function endOf(log: LogHead, epoch: number): number {
  const next = log.epochs.find((start) => start.epoch > epoch);
  return next === undefined ? log.position : next.position - 1;
}

/** Positive if `a` is the further advanced. */
export function compareLogs(a: LogHead, b: LogHead): number {
  return (a.epochs.at(-1)?.epoch ?? 0) - (b.epochs.at(-1)?.epoch ?? 0) || a.position - b.position;
}
