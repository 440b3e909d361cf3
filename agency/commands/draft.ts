import { Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { Decision } from "./decision.ts";

/** Builds one command out of several, each of which sees those before it. A refusal discards them all. */
export class Draft {
  readonly plan = new Plan();
  readonly #edits = new Map<string, PlanEdit>();

  constructor(base: Plan) {
    this.plan.apply(base.revision, base.records());
  }

  /** The last state of each record. What clients can see comes at the end, and so is stored in one write. */
  get edits(): PlanEdit[] {
    const isSeen = ({ table }: PlanEdit): number => Number(table === "collections" || table === "graphs");
    return [...this.#edits.values()].sort((a, b) => isSeen(a) - isSeen(b));
  }

  add({ edits }: Decision): void {
    this.plan.apply(this.plan.revision, edits);
    for (const edit of edits) this.#edits.set(`${edit.table}/${edit.id}`, edit);
  }
}
