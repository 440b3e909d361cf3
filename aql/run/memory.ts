import { getHeapStatistics } from "node:v8";
import { invariant, refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS } from "../../common/limits.ts";
import type { SpillFile, SpillSpace } from "../../common/storage/spill-space.ts";
import type { Value } from "../../common/values/value.ts";
import type { KeptValues } from "../context.ts";
import { weigh } from "../functions/cost.ts";

export const QUERY_LIMIT_NAME = `memoryLimit, or ${LIMIT_FLAGS.queryBytes}`;

/**
 * An account of bytes with a limit. What is held in one is held in its parent too: operator, query, server. The same goes
 * for the files that it spills to, so none outlasts the query, however that ends.
 */
export class Memory {
  used = 0;
  peak = 0;
  readonly limit: number;
  readonly #limitName: string;
  readonly #parent: Memory | undefined;
  readonly #spillSpace: SpillSpace | undefined;
  #files: Set<SpillFile> | undefined;
  #closed = false;

  constructor(limit: number, limitName: string, parent?: Memory, spillSpace?: SpillSpace) {
    this.limit = limit;
    this.#limitName = limitName;
    this.#parent = parent;
    this.#spillSpace = parent === undefined ? spillSpace : parent.#spillSpace;
  }

  /** How much more it can hold, under its own limit and those above it. */
  get room(): number {
    return Math.min(this.limit - this.used, this.#parent?.room ?? Number.POSITIVE_INFINITY);
  }

  /**
   * What an operator that can spill should count on: the room, less in proportion as a limit is used up, and much less
   * once half of it is. If each took a fixed share of the room, a few dozen in a row would leave nothing.
   */
  get allowance(): number {
    const free = Math.max(0, this.limit - this.used);
    const share = free / this.limit;
    return Math.min(free * Math.min(share, 4 * share ** 3), this.#parent?.allowance ?? Number.POSITIVE_INFINITY);
  }

  get canSpill(): boolean {
    return this.#spillSpace !== undefined;
  }

  /** The file is closed, at the latest, when this account or one above it is released. */
  openFile(): SpillFile {
    invariant(this.#spillSpace !== undefined, "only a server that has room on disk spills");
    const owners: Memory[] = [];
    const file = this.#spillSpace.open(() => {
      for (const owner of owners) owner.#files?.delete(file);
    });
    for (let owner: Memory | undefined = this; owner !== undefined; owner = owner.#parent) {
      owner.#files ??= new Set();
      owner.#files.add(file);
      owners.push(owner);
    }
    if (owners.some((owner) => owner.#closed)) file.close();
    return file;
  }

  /** An account whose bytes can be given back all at once. */
  share(): Memory {
    return new Memory(this.limit, this.#limitName, this);
  }

  /** Throws unless there is room. */
  check(bytes: number): void {
    if (this.used + bytes > this.limit) {
      throw refusal(
        "RESOURCE_LIMIT",
        `query would use more memory than allowed: ${this.limit} bytes (${this.#limitName})`,
        { code: 500 },
      );
    }
    this.#parent?.check(bytes);
  }

  hold(bytes: number): void {
    this.check(bytes);
    this.#change(bytes);
  }

  /** Holds more, or less, and never refuses. For what is too late to fail, such as the results of a commit. */
  adjust(bytes: number): void {
    this.#change(bytes);
  }

  /** Holds about what the value takes on the heap. */
  holdValue(value: Value): void {
    this.hold(weigh(value));
  }

  /** Throws unless there is room to write the value out, which can take far more than it does itself. Returns that. */
  checkValue(value: Value): number {
    const bytes = weigh(value);
    this.check(bytes);
    return bytes;
  }

  release(): void {
    this.#change(-this.used);
    if (this.#files !== undefined) for (const file of this.#files) file.close();
  }

  /** Gives back what it holds, and from now on leaves its parent alone, whatever work that is still ending may do. */
  close(): void {
    this.release();
    this.#closed = true;
  }

  #change(bytes: number): void {
    if (this.#closed) return;
    this.used += bytes;
    if (this.used > this.peak) this.peak = this.used;
    if (this.#parent !== undefined) this.#parent.#change(bytes);
  }
}

/** The account of all that requests hold in this process. `shareBytes` is its share of `divided` for that. */
export function serverMemory(
  shareBytes = Number.POSITIVE_INFINITY,
  spillSpace?: SpillSpace,
  divided = "--memory",
): Memory {
  const heapBytes = getHeapStatistics().heap_size_limit / 2;
  const source = shareBytes < heapBytes ? `their share of ${divided}` : "half of --max-old-space-size";
  return new Memory(
    Math.min(shareBytes, heapBytes),
    `for all queries and transactions on a server together: ${source}`,
    undefined,
    spillSpace,
  );
}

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
