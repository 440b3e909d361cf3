/**
 * The groups of a COLLECT, on disk.
 *
 * Each spill is a run of groups in the order of their values, with the states of their aggregates. The merge then meets
 * all the parts of a group together, in the order of the rows that made them, which is how [states](../../aggregates.ts)
 * must be merged. So only one group is in memory at a time. Groups that are wanted in the order in which they first came
 * are sorted once more, by that.
 *
 * A group's entry is `[...values, arrival, HEAD, states]`. A long list is left out of the states, and follows in pieces as
 * `[...values, arrival, number of the aggregate, piece]`, so that no block is heavy. A set that is only counted follows
 * one member at a time, in order, and is never in memory again.
 */
import { compareValues } from "../../../common/values/order.ts";
import type { Value } from "../../../common/values/value.ts";
import { type Accumulator, type AggregateFunction, resultOf } from "../../aggregates.ts";
import { weigh } from "../../functions/cost.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";
import { compareKeys, inOrder, Sorter } from "../sorter.ts";
import type { Moment } from "../stage.ts";
import type { Entries, Entry } from "./blocks.ts";
import { SortedRuns } from "./sorted-runs.ts";
import { SpillTrigger } from "./trigger.ts";

const HEAD = -1;

export interface Group {
  readonly values: readonly Value[];
  /** It rises with the first row of each group. */
  readonly arrival: number;
  readonly accumulators: readonly Accumulator[];
}

/** A group whose parts are being merged. */
interface OpenGroup extends Group {
  /** For each set that is only counted. */
  readonly counts: number[];
}

export class SpilledGroups {
  readonly #run: Run;
  readonly #width: number;
  readonly #functions: readonly AggregateFunction[];
  readonly #compareValues: (a: readonly Value[], b: readonly Value[]) => number;
  readonly #byValues: SortedRuns;
  #byArrival: SortedRuns | undefined;
  /** For the group that is being merged, and for those that wait to be sorted again. */
  readonly #merging: Memory;
  readonly #waiting: Memory;

  constructor(run: Run, width: number, functions: readonly AggregateFunction[]) {
    this.#run = run;
    this.#width = width;
    this.#functions = functions;
    this.#compareValues = compareKeys(new Array(width).fill(false));
    this.#byValues = new SortedRuns(run, (a, b) => this.#compare(a, b));
    this.#merging = run.memory.share();
    this.#waiting = run.memory.share();
  }

  /** `groups` must be in the order of their values. */
  add(groups: Iterable<Group | undefined>): Iterable<Moment> {
    return this.#byValues.add(this.#entriesOf(groups));
  }

  /** For each group: its values, the results of its aggregates, and its arrival. */
  results(order: "values" | "arrival"): Entries {
    return order === "values" ? this.#merged() : this.#inOrderOfArrival();
  }

  close(): void {
    this.#byValues.close();
    this.#byArrival?.close();
    this.#merging.release();
    this.#waiting.release();
  }

  /** A run's head and pieces count as equal, so they stay together, ahead of those of later runs. */
  #compare(a: Entry, b: Entry): number {
    const set = this.#setOf(a);
    const order = this.#compareValues(a, b) || set - this.#setOf(b);
    return order === 0 && set !== HEAD ? compareValues(a.at(-1) as Value, b.at(-1) as Value) : order;
  }

  /** The number of the aggregate, if the entry is a member of a set that is only counted. */
  #setOf(entry: Entry): number {
    const part = entry[this.#width + 1] as number;
    return part !== HEAD && this.#functions[part]?.countsState ? part : HEAD;
  }

  *#entriesOf(groups: Iterable<Group | undefined>): Entries {
    const { blockBytes } = this.#byValues;
    const isCounted = (i: number): boolean => this.#functions[i]?.countsState === true;
    const isLong = ({ growsWithInput, bytes }: Accumulator): boolean => growsWithInput && bytes > blockBytes;
    for (const group of groups) {
      yield;
      if (group === undefined) continue;
      const { values, arrival, accumulators } = group;
      yield [
        ...values,
        arrival,
        HEAD,
        accumulators.map((each, i) => (isCounted(i) || isLong(each) ? [] : each.state())),
      ];
      for (const [i, accumulator] of accumulators.entries()) {
        if (isCounted(i) || !isLong(accumulator)) continue;
        for (const piece of piecesOf(accumulator.state() as Value[], blockBytes)) yield [...values, arrival, i, piece];
      }
      for (const [i, accumulator] of accumulators.entries()) {
        if (!isCounted(i)) continue;
        const members = yield* inOrder(accumulator.state() as Value[], compareValues);
        for (const member of members) yield [...values, arrival, i, member];
      }
    }
  }

  *#merged(): Entries {
    const width = this.#width;
    let group: OpenGroup | undefined;
    let before: Entry | undefined;
    for (const entry of this.#byValues.merged()) {
      if (!Array.isArray(entry)) {
        yield entry;
        continue;
      }
      if (group === undefined || this.#compareValues(group.values, entry) !== 0) {
        if (group !== undefined) yield* this.#finish(group);
        const accumulators = this.#functions.map((aggregate) => aggregate.start());
        const counts = accumulators.map(() => 0);
        group = { values: entry.slice(0, width), arrival: entry[width] as number, accumulators, counts };
      }
      const [part, state] = [entry[width + 1] as number, entry[width + 2] as Value];
      if (part === HEAD) for (const [i, each] of (state as Value[]).entries()) this.#merge(group, i, each);
      else if (!this.#functions[part]?.countsState) this.#merge(group, part, state);
      else if (this.#compare(before as Entry, entry) !== 0) (group.counts[part] as number)++;
      before = entry;
      yield;
    }
    if (group !== undefined) yield* this.#finish(group);
  }

  #merge({ accumulators }: OpenGroup, i: number, state: Value): void {
    const accumulator = accumulators[i] as Accumulator;
    const { bytes } = accumulator;
    accumulator.merge(state);
    this.#merging.hold(accumulator.bytes - bytes);
  }

  *#finish({ values, arrival, accumulators, counts }: OpenGroup): Entries {
    const entry = [...values];
    for (const [i, aggregate] of this.#functions.entries()) {
      if (aggregate.countsState) entry.push(counts[i] as number);
      else entry.push(yield* resultOf(aggregate, accumulators[i] as Accumulator));
    }
    entry.push(arrival);
    this.#merging.release();
    yield entry;
  }

  *#inOrderOfArrival(): Entries {
    const compare = (a: Entry, b: Entry): number => (a.at(-1) as number) - (b.at(-1) as number);
    const sorter = new Sorter(compare);
    const trigger = new SpillTrigger(this.#run, this.#waiting);
    for (const entry of this.#merged()) {
      if (!Array.isArray(entry)) {
        yield entry;
        continue;
      }
      this.#waiting.holdValue(entry);
      sorter.add(entry);
      if (!trigger.isDue(sorter.size)) continue;
      this.#byArrival ??= new SortedRuns(this.#run, compare);
      yield* this.#byArrival.add(sorter.sorted());
      sorter.clear();
      this.#waiting.release();
    }
    this.#byValues.close();
    if (this.#byArrival === undefined) return yield* sorter.sorted();
    yield* this.#byArrival.add(sorter.sorted());
    sorter.clear();
    this.#waiting.release();
    yield* this.#byArrival.merged();
  }
}

function* piecesOf(list: readonly Value[], pieceBytes: number): Iterable<Value[]> {
  for (let start = 0, end = 0; start < list.length; start = end) {
    for (let bytes = 0; bytes < pieceBytes && end < list.length; end++) bytes += weigh(list[end] as Value);
    yield list.slice(start, end);
  }
}
