/**
 * COLLECT, by hashing.
 *
 * The partial phase, on a DB server, passes its groups on whenever they have grown large, and starts again. The final
 * phase merges the states in the order in which they come, so that changes no result. Where it does so must follow from
 * the query and the data alone, and not from the server: a fragment can resume after a failover only if it gives the
 * same rows again.
 */
import { LargeMap } from "../../common/large-map.ts";
import { MiB } from "../../common/limits.ts";
import { compareValues } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { type Accumulator, type AggregateFunction, findAggregate } from "../aggregates.ts";
import { compileExpression } from "../compile/compile.ts";
import type { Evaluator } from "../compile/program.ts";
import type { OperatorOf } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { holdEntry, keyOf } from "./hashing.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";
import { byScope, type Sink } from "./scopes.ts";
import { Sorter } from "./sorter.ts";
import type { Produced, Stage } from "./stage.ts";

const PARTIAL_BYTES = 32 * MiB;
/** Of a small limit. The query's other shards on this server need their part too. */
const PARTIAL_SHARE = 1 / 8;

type Collect = OperatorOf<"collect">;

interface CompiledCollect extends Collect {
  readonly groupBy: readonly Evaluator[];
  readonly argumentsOf: readonly Evaluator[];
  readonly functions: readonly AggregateFunction[];
}

export function collectStage(collect: Collect): Stage {
  const compiled: CompiledCollect = {
    ...collect,
    groupBy: collect.groups.map(({ value }) => compileExpression(value)),
    argumentsOf: collect.aggregates.map(({ argument }) => compileExpression(argument)),
    functions: collect.aggregates.map(({ name }) => findAggregate(name) as AggregateFunction),
  };
  return (input, frame) => {
    const { run } = frame;
    const gathering =
      collect.phase === "partial"
        ? { flushBytes: Math.min(PARTIAL_BYTES, run.memory.limit * PARTIAL_SHARE) }
        : { evenIfEmpty: collect.groups.length === 0 };
    return byScope(input, frame, (memory, seed) => new Groups(compiled, run, memory, seed), gathering);
  };
}

/**
 * A group is a number, and its values and accumulators stand in two lists that all groups share. With an object and two
 * arrays for each, collecting the garbage among millions of groups stops the process for seconds.
 */
class Groups implements Sink {
  readonly #collect: CompiledCollect;
  readonly #run: Run;
  readonly #memory: Memory;
  readonly #seed: Row;
  readonly #numbers = new LargeMap<number>();
  readonly #values: Value[] = [];
  readonly #accumulators: Accumulator[] = [];
  #count = 0;

  constructor(collect: CompiledCollect, run: Run, memory: Memory, seed: Row) {
    this.#collect = collect;
    this.#run = run;
    this.#memory = memory;
    this.#seed = seed;
    // With nothing to group by there is one group, even of no rows.
    if (collect.groups.length === 0) this.#begin([]);
  }

  add(row: Row): void {
    const { argumentsOf, phase } = this.#collect;
    const first = this.#groupOf(row) * argumentsOf.length;
    for (let i = 0; i < argumentsOf.length; i++) {
      const accumulator = this.#accumulators[first + i] as Accumulator;
      const value = (argumentsOf[i] as Evaluator)(row, this.#run);
      const { bytes } = accumulator;
      if (phase === "final") accumulator.merge(value);
      else accumulator.add(value);
      if (accumulator.bytes !== bytes) this.#memory.hold(accumulator.bytes - bytes);
    }
  }

  *finish(): Produced {
    const { groups, aggregates, functions, phase, sorted } = this.#collect;
    const all = upTo(this.#count);
    for (const group of sorted ? yield* inOrder(all, (a, b) => this.#compare(a, b)) : all) {
      const row = this.#seed.slice();
      for (const [i, { variable }] of groups.entries())
        row[variable] = this.#values[group * groups.length + i] as Value;
      for (const [i, { variable }] of aggregates.entries()) {
        const accumulator = this.#accumulators[group * aggregates.length + i] as Accumulator;
        if (phase === "partial") row[variable] = accumulator.state();
        else if (functions[i]?.sortsState) row[variable] = yield* sortedList(accumulator.state() as Value[]);
        else row[variable] = accumulator.result();
      }
      yield row;
    }
  }

  #groupOf(row: Row): number {
    const { groupBy } = this.#collect;
    if (groupBy.length === 0) return 0;
    const values = groupBy.map((evaluate) => evaluate(row, this.#run));
    const key = keyOf(values.length === 1 ? (values[0] as Value) : values, this.#run);
    const known = this.#numbers.get(key);
    if (known !== undefined) return known;
    holdEntry(this.#memory, key);
    this.#numbers.set(key, this.#count);
    return this.#begin(values);
  }

  #begin(values: readonly Value[]): number {
    for (const value of values) {
      this.#memory.holdValue(value);
      this.#values.push(value);
    }
    for (const aggregate of this.#collect.functions) {
      const accumulator = aggregate.start();
      this.#memory.hold(accumulator.bytes);
      this.#accumulators.push(accumulator);
    }
    return this.#count++;
  }

  #compare(a: number, b: number): number {
    const width = this.#collect.groups.length;
    for (let i = 0; i < width; i++) {
      const order = compareValues(this.#values[a * width + i] as Value, this.#values[b * width + i] as Value);
      if (order !== 0) return order;
    }
    return 0;
  }
}

function* upTo(count: number): Iterable<number> {
  for (let i = 0; i < count; i++) yield i;
}

/** Yields after each item, so that the run can pause. */
function* inOrder<T>(items: Iterable<T>, compare: (a: T, b: T) => number): Generator<undefined, Iterable<T>> {
  const sorter = new Sorter<T>(compare);
  for (const item of items) yield void sorter.add(item);
  return sorter.sorted();
}

function* sortedList(values: readonly Value[]): Generator<undefined, Value[]> {
  const list: Value[] = [];
  for (const value of yield* inOrder(values, compareValues)) yield void list.push(value);
  return list;
}
