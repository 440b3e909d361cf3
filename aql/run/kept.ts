import type { Value } from "../../common/values/value.ts";
import type { KeptValues } from "../context.ts";
import { weigh } from "../functions/cost.ts";
import type { Memory } from "./memory.ts";

/** What a query keeps from row to row: for each place in its plan, the latest large thing that was built there. */
export class Kept implements KeptValues {
  readonly #memory: Memory;
  readonly #charges = new Map<unknown, number>();
  readonly #lists = new Map<string, { readonly inputs: readonly Value[]; readonly list: Value[] }>();

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  charge(place: unknown, bytes: number): void {
    this.#memory.hold(bytes - (this.#charges.get(place) ?? 0));
    this.#charges.set(place, bytes);
  }

  recall(expression: string, inputs: readonly Value[]): Value[] | undefined {
    const kept = this.#lists.get(expression);
    return kept?.inputs.every((input, i) => input === inputs[i]) ? kept.list : undefined;
  }

  keep(expression: string, inputs: readonly Value[], list: Value[]): void {
    this.charge(expression, weigh(list));
    this.#lists.set(expression, { inputs, list });
  }
}
