/** The stages that must see all the rows of a scope before they can pass any on. */
import type { Value } from "../../common/values/value.ts";
import { type Accumulator, type AggregateFunction, findAggregate } from "../aggregates.ts";
import { compileExpression } from "../compile/compile.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { OperatorOf, Use } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { windowValues } from "../window.ts";
import { holdEntry, keyOf } from "./hashing.ts";
import type { Memory } from "./memory.ts";
import { compareKeys, Sorter } from "./sorter.ts";
import { eachBatch, type Frame, type Produced, project, type Rows, type Stage, scopeOf } from "./stage.ts";
import { compileWindow } from "./streaming.ts";

const ROW_BYTES = 96;
const ACCUMULATOR_BYTES = 96;

/** Takes the rows of one scope. */
interface Sink {
  add(row: Row): void;
  finish(): Produced;
}

type OpenSink = (memory: Memory, seed: Row) => Sink;

/** With `evenIfEmpty`, a scope that has no rows gets a sink too. */
async function* byScope(input: Rows, frame: Frame, open: OpenSink, evenIfEmpty = false): Rows {
  const scopes = new Scopes(frame, open, evenIfEmpty);
  try {
    const finish = (): Produced => scopes.finishUpTo(frame.seeds.length);
    yield* eachBatch(input, frame.run, (batch) => scopes.take(batch), finish);
  } finally {
    scopes.memory.release();
  }
}

class Scopes {
  readonly memory: Memory;
  readonly #frame: Frame;
  readonly #open: OpenSink;
  readonly #evenIfEmpty: boolean;
  #sink: Sink | undefined;
  #scope = -1;

  constructor(frame: Frame, open: OpenSink, evenIfEmpty: boolean) {
    this.memory = frame.run.memory.share();
    this.#frame = frame;
    this.#open = open;
    this.#evenIfEmpty = evenIfEmpty;
  }

  *take(batch: Row[]): Produced {
    for (const row of batch) {
      const scope = scopeOf(row, this.#frame);
      if (scope !== this.#scope) yield* this.finishUpTo(scope);
      this.#opened().add(row);
      yield undefined;
    }
  }

  *finishUpTo(next: number): Produced {
    for (; this.#scope < next; this.#scope++, this.#sink = undefined) {
      const sink = this.#evenIfEmpty && this.#scope >= 0 ? this.#opened() : this.#sink;
      for (const row of sink?.finish() ?? []) {
        if (this.#scope <= this.#frame.cutoff.scope) break;
        yield row;
      }
      this.memory.release();
    }
  }

  #opened(): Sink {
    this.#sink ??= this.#open(this.memory, this.#frame.seeds[this.#scope] as Row);
    return this.#sink;
  }
}

function* rowsFrom<T>(items: Iterable<T>, rowOf: (item: T) => Row): Produced {
  for (const item of items) yield rowOf(item);
}

/** A value that the row before had too, such as one set before the loop, is counted once. */
function holdRow(memory: Memory, row: Row, before: Row | undefined): void {
  memory.hold(ROW_BYTES + 8 * row.length);
  for (let i = 0; i < row.length; i++) if (row[i] !== null && row[i] !== before?.[i]) memory.holdValue(row[i] as Value);
}

export function sortStage({ keys, top, keep }: OperatorOf<"sort">): Stage {
  const evaluators = keys.map(({ value }) => compileExpression(value));
  const compare = compareKeys(keys.map(({ descending }) => descending));
  const windowOf = top && compileWindow(top);
  const kept = new Map<number, Use>(keep.map((use) => [use.variable, use]));
  /** The sort keys, then the row. */
  type Item = Value[];
  const rowOf = (item: Item): Row => item[keys.length] as Row;

  return (input, frame) =>
    byScope(input, frame, (memory) => {
      const { run } = frame;
      const sorter = new Sorter<Item>(compare, windowOf?.(run).end);
      let before: Row | undefined;
      const hold = (item: Item): void => {
        for (let i = 0; i < keys.length; i++) memory.holdValue(item[i] as Value);
        holdRow(memory, rowOf(item), before);
        before = rowOf(item);
      };
      return {
        add(row) {
          const item = evaluators.map((evaluate) => evaluate(row, run));
          for (const key of item) if (typeof key === "object" && key !== null) spendOnWalk(run, key);
          if (!sorter.admits(item)) return;
          for (let i = 0; i < row.length; i++) {
            const use = kept.get(i);
            if (i !== frame.scope) row[i] = use === undefined ? null : project(row[i] as Value, use);
          }
          item.push(row);
          hold(item);
          const left = sorter.add(item);
          if (left === undefined) return;
          memory.release();
          before = undefined;
          left.forEach(hold);
        },
        finish: () => rowsFrom(sorter.sorted(), rowOf),
      };
    });
}

interface Group {
  readonly values: Value[];
  readonly accumulators: Accumulator[];
}

export function collectStage({ phase, groups, aggregates, sorted }: OperatorOf<"collect">): Stage {
  const groupBy = groups.map(({ value }) => compileExpression(value));
  const argumentsOf = aggregates.map(({ argument }) => compileExpression(argument));
  const functions = aggregates.map(({ name }) => findAggregate(name) as AggregateFunction);
  const compare = compareKeys(groups.map(() => false));
  // With nothing to group by there is one group, even of no rows.
  const hasOneGroup = groups.length === 0 && phase !== "partial";

  function* inOrder(all: Iterable<Group>, rowOf: (group: Group) => Row): Produced {
    const sorter = new Sorter<Group>((a, b) => compare(a.values, b.values));
    for (const group of all) yield void sorter.add(group);
    yield* rowsFrom(sorter.sorted(), rowOf);
  }

  const open = ({ run }: Frame, memory: Memory, seed: Row): Sink => {
    const found = new Map<string, Group>();
    const groupOf = (values: Value[]): Group => {
      const key = values.length === 0 ? "" : keyOf(values.length === 1 ? (values[0] as Value) : values, run);
      let group = found.get(key);
      if (group === undefined) {
        holdEntry(memory, key, found.size);
        memory.holdValue(values);
        memory.hold(ACCUMULATOR_BYTES * functions.length);
        group = { values, accumulators: functions.map((aggregate) => aggregate.start()) };
        found.set(key, group);
      }
      return group;
    };
    const rowOf = ({ values, accumulators }: Group): Row => {
      const row = seed.slice();
      for (const [i, { variable }] of groups.entries()) row[variable] = values[i] as Value;
      for (const [i, { variable }] of aggregates.entries()) {
        row[variable] = (accumulators[i] as Accumulator)[phase === "partial" ? "state" : "result"]();
      }
      return row;
    };
    if (hasOneGroup) groupOf([]);
    return {
      add(row) {
        const { accumulators } = groupOf(groupBy.map((evaluate) => evaluate(row, run)));
        for (let i = 0; i < accumulators.length; i++) {
          const accumulator = accumulators[i] as Accumulator;
          const value = argumentsOf[i]?.(row, run) ?? null;
          if (accumulator.growsWithInput) memory.holdValue(value);
          if (phase === "final") accumulator.merge(value);
          else accumulator.add(value);
        }
      },
      finish: () => (sorted ? inOrder(found.values(), rowOf) : rowsFrom(found.values(), rowOf)),
    };
  };
  return (input, frame) => byScope(input, frame, (memory, seed) => open(frame, memory, seed), hasOneGroup);
}

export function windowStage({ frame: shape, aggregates }: OperatorOf<"window">): Stage {
  const rangeOf = shape.kind === "range" ? compileExpression(shape.value) : undefined;
  const argumentsOf = aggregates.map(({ argument }) => compileExpression(argument));
  const names = aggregates.map(({ name }) => name);
  return (input, frame) =>
    byScope(input, frame, (memory) => {
      const { run } = frame;
      const rows: Row[] = [];
      const ranges: Value[] = [];
      const args: Value[][] = [];
      return {
        add(row) {
          holdRow(memory, row, rows.at(-1));
          rows.push(row);
          ranges.push(rangeOf?.(row, run) ?? null);
          args.push(argumentsOf.map((evaluate) => evaluate(row, run)));
          memory.holdValue(args.at(-1) as Value[]);
        },
        finish() {
          let index = 0;
          return rowsFrom(windowValues(shape, names, ranges, args, run), (results) => {
            const row = (rows[index++] as Row).slice();
            for (const [i, { variable }] of aggregates.entries()) row[variable] = results[i] as Value;
            return row;
          });
        },
      };
    });
}
