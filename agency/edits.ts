/** Shorthand for the edits that commands and supervision make. */
import { epochsOf } from "../common/plan/group-records.ts";
import type { Plan, PlanEdit } from "../common/plan/plan.ts";
import type { EpochSummary, GroupRecord, ServerId, TableName, Tables } from "../common/plan/records.ts";

const EPOCHS_KEPT = 4;
const EPOCHS_KEPT_FOR_ABSENT = 60;

export function put<T extends TableName>(table: T, record: Tables[T]): PlanEdit {
  const { id = "", name } = record as { readonly id?: string | number; readonly name?: string };
  return { table, id: table === "cluster" ? "" : table === "users" ? name : String(id), record } as PlanEdit;
}

export function remove(table: TableName, id: string | number): PlanEdit {
  return { table, id: String(id) };
}

/** Hands out new ids. Its `edit` goes first in the unit that uses them, so no crash can make one be used twice. */
export class Ids {
  readonly #plan: Plan;
  #last: number;

  constructor(plan: Plan) {
    this.#plan = plan;
    this.#last = plan.cluster.lastId;
  }

  next(): number {
    return ++this.#last;
  }

  edit(changes: Partial<Tables["cluster"]> = {}): PlanEdit {
    return put("cluster", { ...this.#plan.cluster, ...changes, lastId: this.#last });
  }
}

/** Starts the next epoch. The in-sync set stays: the new leader drops those that it cannot reach. */
export function ledBy(plan: Plan, group: GroupRecord, leader: ServerId): GroupRecord {
  const leaderIncarnation = plan.servers.get(leader)?.incarnation ?? 0;
  const pastEpochs = epochsToKeep(plan, group);
  return { ...group, epoch: group.epoch + 1, leader, leaderIncarnation, inSyncSerial: 0, pastEpochs };
}

/** A server that is away will be compared with the epochs around the time when it left, which are the oldest. */
function epochsToKeep(plan: Plan, group: GroupRecord): EpochSummary[] {
  const epochs = epochsOf(group);
  const isAnyAway = plan.serversIn("DBServer").some(({ failedAtMs }) => failedAtMs !== undefined);
  const keptBelow = isAnyAway ? Math.min(...epochs.map(([epoch]) => epoch)) + EPOCHS_KEPT_FOR_ABSENT : 0;
  return epochs.filter(([epoch]) => epoch > group.epoch - EPOCHS_KEPT || epoch < keptBelow);
}

export function placedOn(group: GroupRecord, servers: readonly ServerId[]): GroupRecord {
  const same = servers.length === group.servers.length && servers.every((server) => group.servers.includes(server));
  return same ? { ...group, servers } : { ...group, servers, reshapes: (group.reshapes ?? 0) + 1 };
}

/** Makes `server` the one that should lead, giving it a copy if it has none. */
export function preferring(group: GroupRecord, server: ServerId): GroupRecord {
  return placedOn(group, [server, ...without(group.servers, server)]);
}

export function without<T>(items: readonly T[], item: T): T[] {
  return items.filter((other) => other !== item);
}
