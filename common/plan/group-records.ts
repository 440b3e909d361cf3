/** What servers and the agency share of the [recovery from a set-back](../../agency/set-back.ts) of its store. */
import { hashValues } from "../sharding/hash.ts";
import { holdersOf, type Plan } from "./plan.ts";
import type { EpochSummary, GroupRecord, ServerId } from "./records.ts";

/** The servers of the group that have yet to say what they remember of it. */
export function unheardHolders({ cluster: { heard } }: Plan, group: GroupRecord): ServerId[] {
  return heard === undefined ? [] : holdersOf(group).filter((server) => !heard.includes(server));
}

/** How many set-backs are over. During one, a server that is unheard may still act on a Plan that was lost. */
export function endedSetBacks({ cluster: { lostAfter = [], heard } }: Plan): number {
  return lostAfter.length - Number(heard !== undefined);
}

/**
 * All that two versions of a group's record say, the later taking precedence. Leadership and placement each have their
 * own count, since a leader learns of its in-sync set before the Plan brings it the rest. It is `known` itself if
 * `other` has no news.
 */
export function latestOf(known: GroupRecord, other: GroupRecord): GroupRecord {
  const { epoch, leader, leaderIncarnation, inSync, inSyncSerial, pastEpochs, servers, reshapes = 0 } = other;
  const isLater = epoch > known.epoch || (epoch === known.epoch && inSyncSerial > known.inSyncSerial);
  const led = isLater ? { ...known, epoch, leader, leaderIncarnation, inSync, inSyncSerial, pastEpochs } : known;
  return reshapes > (known.reshapes ?? 0) ? { ...led, servers, reshapes } : led;
}

/** Stands for the run of a server that leads the epoch. */
export function leadershipOf({ leader, leaderIncarnation }: GroupRecord): number {
  return hashValues([leader, leaderIncarnation]);
}

/** The past epochs that the record lists, and its own. */
export function epochsOf(group: GroupRecord): EpochSummary[] {
  return [...(group.pastEpochs ?? []), [group.epoch, leadershipOf(group), group.inSyncSerial]];
}

/**
 * Whether `later` was decided in the knowledge of `earlier`, as far as the epochs that both list can show. Of two
 * records of a group one always was, unless the store was set back in between.
 */
export function descendsFrom(later: GroupRecord, earlier: GroupRecord): boolean {
  const known = epochsOf(later);
  const isKnown = ([epoch, leadership, serial]: EpochSummary): boolean => {
    const namesakes = known.filter(([other]) => other === epoch);
    return namesakes.length === 0 || namesakes.some(([, other, last]) => other === leadership && last >= serial);
  };
  return later.epoch >= earlier.epoch && epochsOf(earlier).every(isKnown);
}
