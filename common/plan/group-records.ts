/** What servers and the agency share of the [recovery from a set-back](../../agency/set-back.ts) of its store. */
import { holdersOf, type Plan } from "./plan.ts";
import type { GroupRecord, ServerId } from "./records.ts";

/** The servers of the group that have yet to say what they remember of it. */
export function unheardHolders({ cluster: { heard } }: Plan, group: GroupRecord): ServerId[] {
  return heard === undefined ? [] : holdersOf(group).filter((server) => !heard.includes(server));
}

/**
 * All that two versions of a group's record say, the later taking precedence. Leadership and placement each have their
 * own count, since a leader learns of its in-sync set before the Plan brings it the rest. It is `known` itself if
 * `other` has no news.
 */
export function latestOf(known: GroupRecord, other: GroupRecord): GroupRecord {
  const { epoch, leader, leaderIncarnation, inSync, inSyncSerial, servers, reshapes = 0 } = other;
  const isLater = epoch > known.epoch || (epoch === known.epoch && inSyncSerial > known.inSyncSerial);
  const led = isLater ? { ...known, epoch, leader, leaderIncarnation, inSync, inSyncSerial } : known;
  return reshapes > (known.reshapes ?? 0) ? { ...led, servers, reshapes } : led;
}
