/**
 * COLLECT and DISTINCT, by hashing. Groups that outgrow memory are [spilled](spill/groups.ts).
 *
 * The partial phase, on a DB server, needs no disk: it passes its groups on whenever they have grown large, and starts
 * again. The final phase merges the states in the order in which they come, so that changes no result. Where it does so
 * should follow from the query and the data alone, since a fragment can resume after a failover only if it gives the same
 * rows again. It passes them on sooner only when memory is about to run out, which would fail the query for certain.
 */
import { LargeMap, LargeSet } from "../../common/large-map.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { compareValues } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { type Accumulator, type AggregateFunction, findAggregate, resultOf } from "../aggregates.ts";
import { compileExpression } from "../compile/compile.ts";
import type { Evaluator } from "../compile/program.ts";
import type { OperatorOf } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { holdEntry, keyOf } from "./hashing.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";
import { byScope, type Sink } from "./scopes.ts";
import { inOrder } from "./sorter.ts";
import { type Group, SpilledGroups } from "./spill/groups.ts";
import { SpillTrigger } from "./spill/trigger.ts";
import type { Produced, Stage } from "./stage.ts";

const PARTIAL_BYTES = 16 * MiB;
/** Of a small limit. The query's other shards on this server need their part too. */
const PARTIAL_SHARE = 1 / 8;
/** Passing on less would do nothing for a server that is short of memory. */
const LEAST_PARTIAL_BYTES = 256 * KiB;

type Collect = Pick<OperatorOf<"collect">, "phase" | "groups" | "aggregates" | "sorted">;

interface CompiledCollect extends Collect {
  readonly groupBy: readonly Evaluator[];
  readonly argumentsOf: readonly Evaluator[];
  readonly functions: readonly AggregateFunction[];
  /** The variables of the groups, and then of the aggregates. */
  readonly outputs: readonly number[];
  /** A single group must fit in memory in the end, unless it is a set that is only counted. */
  readonly gainsBySpilling: boolean;
}

function compileCollect(collect: Collect): CompiledCollect {
  const { groups, aggregates } = collect;
  const functions = aggregates.map(({ name }) => findAggregate(name) as AggregateFunction);
  return {
    ...collect,
    groupBy: groups.map(({ value }) => compileExpression(value)),
    argumentsOf: aggregates.map(({ argument }) => compileExpression(argument)),
    functions,
    outputs: [...groups, ...aggregates].map(({ variable }) => variable),
    gainsBySpilling: groups.length > 0 || functions.some(({ countsState }) => countsState),
  };
}

export function collectStage(collect: Collect): Stage {
  const compiled = compileCollect(collect);
  const evenIfEmpty = collect.phase !== "partial" && collect.groups.length === 0;
  return (input, frame) =>
    byScope(input, frame, (memory, seed) => new Groups(compiled, frame.run, memory, seed), evenIfEmpty);
}

export function distinctStage({ variable }: OperatorOf<"distinct">): Stage {
  const groups = [{ variable, value: { kind: "variable", variable } as const }];
  const compiled = compileCollect({ phase: "whole", groups, aggregates: [], sorted: false });
  return (input, frame) => byScope(input, frame, (memory, seed) => new Distinct(compiled, frame.run, memory, seed));
}

/**
 * Passes each new value on at once, for as long as it has room to remember them. The values that come after that are
 * grouped in the order of their arrival, and follow at the end.
 */
class Distinct implements Sink {
  readonly #collect: CompiledCollect;
  readonly #run: Run;
  readonly #memory: Memory;
  readonly #seed: Row;
  readonly #trigger: SpillTrigger;
  readonly #seen = new LargeSet();
  #count = 0;
  #rest: { readonly groups: Groups; readonly memory: Memory } | undefined;

  constructor(collect: CompiledCollect, run: Run, memory: Memory, seed: Row) {
    this.#collect = collect;
    this.#run = run;
    this.#memory = memory;
    this.#seed = seed;
    this.#trigger = new SpillTrigger(run, memory);
  }

  add(row: Row): Row | undefined {
    const key = keyOf(row[this.#collect.outputs[0] as number] ?? null, this.#run);
    if (this.#rest !== undefined) return this.#seen.has(key) ? undefined : this.#rest.groups.add(row);
    if (!this.#seen.add(key)) return undefined;
    holdEntry(this.#memory, key);
    if (this.#trigger.isDue(++this.#count)) {
      const memory = this.#run.memory.share();
      this.#rest = { groups: new Groups(this.#collect, this.#run, memory, this.#seed), memory };
    }
    return row;
  }

  isFull(): boolean {
    return this.#rest?.groups.isFull() ?? false;
  }

  makeRoom(): Produced {
    return this.#rest?.groups.makeRoom() ?? [];
  }

  finish(): Produced {
    return this.#rest?.groups.finish() ?? [];
  }

  close(): void {
    this.#rest?.groups.close();
    this.#rest?.memory.release();
  }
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
  readonly #trigger: SpillTrigger;
  readonly #partialBytes: number;
  #numbers = new LargeMap<number>();
  #values: Value[] = [];
  #accumulators: Accumulator[] = [];
  #count = 0;
  /** How many it has had before those that are in memory. */
  #earlier = 0;
  #disk: SpilledGroups | undefined;

  constructor(collect: CompiledCollect, run: Run, memory: Memory, seed: Row) {
    this.#collect = collect;
    this.#run = run;
    this.#memory = memory;
    this.#seed = seed;
    this.#trigger = new SpillTrigger(run, memory);
    this.#partialBytes = Math.min(
      PARTIAL_BYTES,
      memory.limit * PARTIAL_SHARE,
      run.settings.spillBytes ?? PARTIAL_BYTES,
    );
    // With nothing to group by there is one group, even of no rows.
    if (collect.groups.length === 0) this.#begin([]);
  }

  add(row: Row): undefined {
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

  isFull(): boolean {
    if (this.#collect.phase !== "partial") return this.#collect.gainsBySpilling && this.#trigger.isDue(this.#count);
    const { used } = this.#memory;
    return used > this.#partialBytes || (used > LEAST_PARTIAL_BYTES && used > this.#memory.room);
  }

  *makeRoom(): Produced {
    const { phase, groups, functions } = this.#collect;
    if (phase === "partial") {
      yield* this.finish();
    } else {
      this.#disk ??= new SpilledGroups(this.#run, groups.length, functions);
      yield* this.#disk.add(this.#inOrderOfValues());
    }
    this.#earlier += this.#count;
    [this.#numbers, this.#values, this.#accumulators, this.#count] = [new LargeMap(), [], [], 0];
    this.#memory.release();
  }

  finish(): Produced {
    return this.#disk === undefined ? this.#rowsInMemory() : this.#rowsOnDisk(this.#disk);
  }

  close(): void {
    this.#disk?.close();
  }

  *#rowsInMemory(): Produced {
    const { groups, aggregates, functions, phase, sorted } = this.#collect;
    const all = upTo(this.#count);
    for (const group of sorted ? yield* inOrder(all, (a, b) => this.#compare(a, b)) : all) {
      const row = this.#seed.slice();
      for (const [i, { variable }] of groups.entries())
        row[variable] = this.#values[group * groups.length + i] as Value;
      for (const [i, { variable }] of aggregates.entries()) {
        const accumulator = this.#accumulators[group * aggregates.length + i] as Accumulator;
        if (phase === "partial") row[variable] = accumulator.state();
        else row[variable] = yield* resultOf(functions[i] as AggregateFunction, accumulator);
      }
      yield row;
    }
  }

  *#rowsOnDisk(disk: SpilledGroups): Produced {
    const { outputs, sorted } = this.#collect;
    yield* this.makeRoom();
    for (const entry of disk.results(sorted ? "values" : "arrival")) {
      if (!Array.isArray(entry)) {
        yield entry;
        continue;
      }
      const row = this.#seed.slice();
      for (const [i, variable] of outputs.entries()) row[variable] = entry[i] as Value;
      yield row;
    }
  }

  *#inOrderOfValues(): Iterable<Group | undefined> {
    const [width, aggregates] = [this.#collect.groups.length, this.#collect.aggregates.length];
    for (const group of yield* inOrder(upTo(this.#count), (a, b) => this.#compare(a, b))) {
      yield {
        values: this.#values.slice(group * width, (group + 1) * width),
        arrival: this.#earlier + group,
        accumulators: this.#accumulators.slice(group * aggregates, (group + 1) * aggregates),
      };
    }
  }

  #groupOf(row: Row): number {
    const { groupBy } = this.#collect;
    if (groupBy.length === 0) return this.#count === 0 ? this.#begin([]) : 0;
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
