import { type MoveTask, serversAfter, unfinishedJobs } from "../../common/plan/placement.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord, ServerId } from "../../common/plan/records.ts";

/** The groups as they will be once the moves asked for so far are done. A further move starts from there. */
export class Forecast {
  readonly #plan: Plan;
  readonly #moving = new Map<GroupId, GroupRecord>();

  constructor(plan: Plan) {
    this.#plan = plan;
    for (const { task, progress } of unfinishedJobs(plan)) {
      if (task.type === "moveShard") this.add(task, progress.done > 0);
    }
  }

  group(id: GroupId): GroupRecord | undefined {
    return this.#moving.get(id) ?? this.#plan.groups.get(id);
  }

  isMoving(id: GroupId): boolean {
    return this.#moving.has(id);
  }

  add(move: MoveTask, hasSwitched = false): void {
    const group = this.group(move.group);
    if (group === undefined) return;
    const servers = hasSwitched || !group.servers.includes(move.from) ? group.servers : serversAfter(group, move);
    this.#moving.set(group.id, { ...group, servers, leader: servers[0] as ServerId });
  }
}
