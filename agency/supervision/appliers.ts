/** Keeps each applier that has a task on one coordinator, and acts on `autoStart` when the cluster has restarted. */
import { GLOBAL_APPLIER } from "../../common/plan/appliers.ts";
import { isServing, type Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { ApplierRecord, Incarnation } from "../../common/plan/records.ts";
import { interrupt, mayRun, withTask } from "../commands/appliers.ts";
import { put, remove } from "../edits.ts";
import { cheapest } from "./load.ts";
import type { Facts } from "./survey.ts";

export function assignAppliers(plan: Plan, facts: Facts): PlanEdit[][] {
  if (plan.appliers.size === 0) return [];
  const coordinators = plan.serversIn("Coordinator").filter(isServing);
  const serving = coordinators.map(({ incarnation }) => incarnation);
  const heard = coordinators.filter(({ id }) => facts.heard.has(id)).map(({ incarnation }) => incarnation);
  const appliers = [...plan.appliers.values()];
  const runners = appliers.map(({ runner }) => runner);

  return appliers.flatMap((before): PlanEdit[][] => {
    if (before.id !== GLOBAL_APPLIER && !plan.databases.has(before.id)) return [[remove("appliers", before.id)]];
    if (heard.length === 0) return [];
    let after = witnessed(plan, before, serving, heard);
    if (after.task !== undefined && !serving.includes(after.runner ?? 0)) {
      const runner = cheapest(heard, (each) => runners.filter((other) => other === each).length);
      runners.push(runner);
      after = { ...after, runner, term: after.term + 1 };
    }
    return after === before ? [] : [[put("appliers", after)]];
  });
}

/** A rolling restart always leaves a witness to vouch for the newcomers. When all have gone, it was a restart. */
function witnessed(
  plan: Plan,
  applier: ApplierRecord,
  serving: readonly Incarnation[],
  heard: readonly Incarnation[],
): ApplierRecord {
  const { witnesses, task, settings } = applier;
  if (witnesses.some((witness) => serving.includes(witness))) {
    const isVouchedFor = witnesses.some((witness) => heard.includes(witness));
    return isVouchedFor && witnesses.join() !== serving.join() ? { ...applier, witnesses: serving } : applier;
  }
  const next = { ...applier, witnesses: serving };
  const runs = settings?.autoStart === true && settings.endpoint !== undefined && !applier.wasStopped;
  if (task === undefined) return runs && mayRun(plan, applier) ? withTask(next, { kind: "follow" }) : next;
  return runs || task.kind === "sync" ? next : interrupt(next);
}
