import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { put } from "../edits.ts";

/**
 * For edits that raise a collection's version by one, and change nothing that a client has defined. A
 * [restore](restores.ts) fails if a collection that it refills has changed meanwhile, so its stand-in is moved along.
 */
export function unseenByRestores(
  plan: Plan,
  { id, version }: CollectionRecord,
  edits: readonly PlanEdit[],
): PlanEdit[] {
  const standIns = [...plan.restores.keys()]
    .flatMap((restore) => plan.collectionsIn(restore))
    .filter(({ standsFor }) => standsFor?.id === id && standsFor.version === version);
  return [
    ...edits,
    ...standIns.map((each) => put("collections", { ...each, standsFor: { id, version: version + 1 } })),
  ];
}
