/** Gives appliers their tasks. The supervisor finds each a coordinator. */
import { refusal } from "../../common/errors.ts";
import { GLOBAL_APPLIER, taskSettings } from "../../common/plan/appliers.ts";
import type { ApplierCommand, ApplierTerm } from "../../common/plan/commands.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { ApplierRecord, ApplierTask } from "../../common/plan/records.ts";
import { put } from "../edits.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";

/** The result's id is the applier's term afterwards. */
export function changeApplier(plan: Plan, command: ApplierCommand, nowMs: number): Decision {
  const id = command.applier;
  if (id !== GLOBAL_APPLIER) databaseOf(plan, id);
  const witnesses = plan.serversIn("Coordinator").map(({ incarnation }) => incarnation);
  const before = { id, term: 0, taskTerm: 0, ...plan.appliers.get(id), witnesses };
  const after = changed(plan, before, command, nowMs);
  return { edits: [put("appliers", after)], id: after.term };
}

/** This is the fence against a runner that has been replaced, for what it asks of the agency. */
export function checkTerm(plan: Plan, { applier, term }: ApplierTerm): void {
  if (plan.appliers.get(applier)?.term !== term) throw refusal("REPLICATION_APPLIER_STOPPED", "replication stopped");
}

export function withTask(applier: ApplierRecord, task: ApplierRecord["task"]): ApplierRecord {
  const term = applier.term + 1;
  const begun = task && { taskTerm: term, failure: undefined };
  const following = task && leadsToFollowing(task) && { interrupted: undefined, wasStopped: undefined };
  return { ...applier, task, term, ...begun, ...following, runner: undefined };
}

/** Ends the task although nobody has asked for that. A replica stays one; a copy that was to be made once is only given up. */
export function interrupt(applier: ApplierRecord): ApplierRecord {
  const [ended, settings] = [withTask(applier, undefined), taskSettings(applier)];
  if (applier.task === undefined || settings === undefined || !leadsToFollowing(applier.task)) return ended;
  const { database, includeSystem, restrictType, restrictCollections } = settings;
  return { ...ended, interrupted: { database, includeSystem, restrictType, restrictCollections } };
}

export function mayRun(plan: Plan, { id }: ApplierRecord): boolean {
  const isRival = (other: ApplierRecord): boolean => (other.id === GLOBAL_APPLIER) !== (id === GLOBAL_APPLIER);
  return ![...plan.appliers.values()].some((other) => other.task !== undefined && isRival(other));
}

function changed(plan: Plan, applier: ApplierRecord, command: ApplierCommand, nowMs: number): ApplierRecord {
  switch (command.kind) {
    case "configureApplier":
      checkIsStopped(applier);
      return { ...applier, settings: command.settings, failure: undefined, wasStopped: undefined };
    case "startApplier": {
      const { task } = command;
      const replaces = task.kind === "sync" && task.thenFollow;
      if (task.kind === "follow" && applier.task?.kind === "follow" && task.tick === undefined) return applier;
      if (!replaces) checkIsStopped(applier);
      if (!mayRun(plan, applier))
        throw refusal("REPLICATION_RUNNING", "the global applier and that of a database cannot run together");
      if (task.kind === "follow" && applier.settings?.endpoint === undefined) {
        throw refusal("REPLICATION_INVALID_APPLIER_CONFIGURATION", "the applier has no endpoint: set its properties");
      }
      return withTask({ ...applier, ...(replaces && { settings: task.settings }) }, task);
    }
    case "stopApplier": {
      const stopped = { ...applier, interrupted: undefined, wasStopped: true };
      return applier.task === undefined ? stopped : withTask(stopped, undefined);
    }
    case "endApplierTask": {
      checkTerm(plan, command);
      const { task } = applier;
      const { failure } = command;
      if (failure !== undefined) return { ...interrupt(applier), failure: { ...failure, atMs: nowMs } };
      const next = task?.kind === "sync" && task.thenFollow ? ({ kind: "follow" } as const) : undefined;
      return { ...withTask(applier, next), copiedIn: applier.taskTerm };
    }
  }
}

function leadsToFollowing(task: ApplierTask): boolean {
  return task.kind === "follow" || task.thenFollow;
}

function checkIsStopped({ task }: ApplierRecord): void {
  if (task !== undefined) throw refusal("REPLICATION_RUNNING", "the applier is running: stop it first");
}
