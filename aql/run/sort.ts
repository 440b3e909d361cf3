/** SORT. It holds the rows of a scope in memory, and in [sorted runs](spill/sorted-runs.ts) on disk if they are many. */
import { KiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { compileWindow } from "../compile/loops.ts";
import type { Evaluator } from "../compile/program.ts";
import { spendOnWalk, weigh } from "../functions/cost.ts";
import type { OperatorOf, Use } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import type { Memory } from "./memory.ts";
import { byScope, holdRow, type Sink } from "./scopes.ts";
import { type Compare, compareKeys, Sorter } from "./sorter.ts";
import type { Entries, Entry } from "./spill/blocks.ts";
import { SortedRuns } from "./spill/sorted-runs.ts";
import { SpillTrigger } from "./spill/trigger.ts";
import { type Frame, type Produced, project, type Stage } from "./stage.ts";

interface CompiledSort {
  readonly keys: readonly Evaluator[];
  readonly compare: Compare<Entry>;
  readonly kept: ReadonlyMap<number, Use>;
}

export function sortStage({ keys, top, keep }: OperatorOf<"sort">): Stage {
  const sort: CompiledSort = {
    keys: keys.map(({ value }) => compileExpression(value)),
    compare: compareKeys(keys.map(({ descending }) => descending)),
    kept: new Map(keep.map((use) => [use.variable, use])),
  };
  const windowOf = top && compileWindow(top);
  return (input, frame) =>
    byScope(input, frame, (memory, seed) => new SortedRows(sort, frame, memory, seed, windowOf?.(frame.run).end));
}

/** An entry is the sort keys, and then the row. */
class SortedRows implements Sink {
  readonly #sort: CompiledSort;
  readonly #frame: Frame;
  readonly #memory: Memory;
  readonly #seed: Row;
  readonly #wanted: number;
  readonly #trigger: SpillTrigger;
  readonly #sorter: Sorter<Entry>;
  #before: Row | undefined;
  #disk: { readonly runs: SortedRuns; readonly shared: SharedValues } | undefined;

  constructor(sort: CompiledSort, frame: Frame, memory: Memory, seed: Row, wanted = Number.POSITIVE_INFINITY) {
    this.#sort = sort;
    this.#frame = frame;
    this.#memory = memory;
    this.#seed = seed;
    this.#wanted = wanted;
    this.#trigger = new SpillTrigger(frame.run, memory);
    this.#sorter = new Sorter(sort.compare, wanted);
  }

  add(row: Row): undefined {
    const { run, scope } = this.#frame;
    const entry = this.#sort.keys.map((evaluate) => evaluate(row, run));
    for (const key of entry) if (typeof key === "object" && key !== null) spendOnWalk(run, key);
    if (!this.#sorter.admits(entry)) return;
    for (let i = 0; i < row.length; i++) {
      const use = this.#sort.kept.get(i);
      if (i !== scope) row[i] = use === undefined ? null : project(row[i] as Value, use);
    }
    entry.push(row);
    this.#hold(entry);
    const left = this.#sorter.add(entry);
    if (left === undefined) return;
    this.#release();
    for (const each of left) this.#hold(each);
  }

  isFull(): boolean {
    return this.#trigger.isDue(this.#sorter.size);
  }

  *makeRoom(): Produced {
    const { run } = this.#frame;
    this.#disk ??= {
      runs: new SortedRuns(run, this.#sort.compare),
      shared: new SharedValues(this.#seed, run.memory.share()),
    };
    yield* this.#disk.runs.add(this.#packed(this.#disk.shared));
    this.#disk.shared.forgetSeen();
    this.#sorter.clear();
    this.#release();
  }

  *finish(): Produced {
    const place = this.#sort.keys.length;
    if (this.#disk === undefined) {
      for (const entry of this.#sorter.sorted()) yield entry[place] as Row;
      return;
    }
    yield* this.makeRoom();
    const { runs, shared } = this.#disk;
    for (const entry of runs.merged()) yield Array.isArray(entry) ? shared.unpack(entry, place) : entry;
  }

  close(): void {
    this.#disk?.runs.close();
    this.#disk?.shared.close();
  }

  *#packed(shared: SharedValues): Entries {
    const place = this.#sort.keys.length;
    let count = 0;
    for (const entry of this.#sorter.sorted()) {
      if (count++ >= this.#wanted) return;
      yield shared.pack(entry, place);
    }
  }

  #hold(entry: Entry): void {
    const row = entry.at(-1) as Row;
    for (let i = 0; i < entry.length - 1; i++) this.#memory.holdValue(entry[i] as Value);
    holdRow(this.#memory, row, this.#before);
    this.#before = row;
  }

  #release(): void {
    this.#memory.release();
    this.#before = undefined;
  }
}

const LEAST_SHARED_BYTES = KiB;
/** Of the memory that is free. */
const SHARED_SHARE = 1 / 4;
/** Stands for the value that the scope's seed has in the same place. */
const FROM_SEED = -1;

/**
 * Keeps out of the file the values that many rows have in common: those set before the loop, and large ones of outer
 * loops. Memory holds each once, and writing it with every row could take a thousand times the room. A packed entry
 * ends with a pair for each: its place in the row, and its number here.
 */
class SharedValues {
  readonly #seed: Row;
  readonly #memory: Memory;
  readonly #values: Value[] = [];
  readonly #numbers = new Map<Value, number>();
  /** The large values that the current run has had once. */
  readonly #seen = new Set<Value>();

  constructor(seed: Row, memory: Memory) {
    this.#seed = seed;
    this.#memory = memory;
  }

  forgetSeen(): void {
    this.#seen.clear();
  }

  pack(entry: Entry, place: number): Entry {
    // Where there is no loop, the row is the seed itself.
    if (entry[place] === this.#seed) return entry;
    const row = entry[place] as Row;
    for (let i = 0; i < row.length; i++) {
      const number = this.#numberOf(row[i] as Value, i);
      if (number === undefined) continue;
      row[i] = null;
      entry.push(i, number);
    }
    return entry;
  }

  unpack(entry: Entry, place: number): Row {
    const row = entry[place] as Row;
    for (let at = place + 1; at < entry.length; at += 2) {
      const [i, number] = [entry[at] as number, entry[at + 1] as number];
      row[i] = (number === FROM_SEED ? this.#seed[i] : this.#values[number]) as Value;
    }
    return row;
  }

  close(): void {
    this.#memory.release();
  }

  #numberOf(value: Value, i: number): number | undefined {
    if (typeof value === "string") return value === this.#seed[i] ? FROM_SEED : undefined;
    if (typeof value !== "object" || value === null) return undefined;
    if (value === this.#seed[i]) return FROM_SEED;
    const known = this.#numbers.get(value);
    const bytes = known === undefined ? weigh(value) : 0;
    if (bytes < LEAST_SHARED_BYTES) return known;
    if (!this.#seen.has(value)) return void this.#seen.add(value);
    if (this.#memory.used + bytes > this.#memory.room * SHARED_SHARE) return undefined;
    this.#memory.hold(bytes);
    this.#numbers.set(value, this.#values.length);
    return this.#values.push(value) - 1;
  }
}
