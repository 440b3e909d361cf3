/**
 * Reads an index from end to end, a step at a time, as lists of the entries that have equal values.
 *
 * Opening a range costs as much as stepping over some thirty entries, and most lists are shorter than that. So a cache
 * with room for a whole index fills far more cheaply this way than by one miss after another.
 */
import type { KeyValueReader } from "../../common/storage/key-value.ts";
import { ENTRIES_END, type StoredIndex, valuesIn } from "../storage/stored-index.ts";

const ENTRIES_PER_STEP = 96;

export class ListLoader {
  readonly #prefix: string;
  readonly #mostRows: number;
  /** Where the next list starts. Absent once there is none. */
  #from: string | undefined;

  /** Lists of more than `mostRows` are passed over. */
  constructor({ prefix }: StoredIndex, mostRows: number) {
    this.#prefix = prefix;
    this.#mostRows = mostRows;
    this.#from = prefix;
  }

  /** The next few lists by their encoded values, each whole and as the store has it now. */
  step(store: KeyValueReader): Map<string, string[]> {
    const lists = new Map<string, string[]>();
    const from = this.#from;
    if (from === undefined) return lists;
    this.#from = undefined;
    let [start, values, rows, entries]: [string | undefined, string, string[], number] = [undefined, "", [], 0];
    for (const entry of store.scanText({ from, to: this.#prefix + ENTRIES_END })) {
      if (start === undefined || !entry.key.startsWith(start)) {
        values = valuesIn(this.#prefix, entry);
        start = this.#prefix + values;
        if (entries >= ENTRIES_PER_STEP) {
          this.#from = start;
          break;
        }
        rows = [];
        lists.set(values, rows);
      }
      entries++;
      if (rows.push(entry.value) <= this.#mostRows) continue;
      lists.delete(values);
      this.#from = start + ENTRIES_END;
      break;
    }
    return lists;
  }
}
