import type { Memory } from "../../aql/run/memory.ts";
import { MiB } from "../../common/limits.ts";

/** A batch ends with the result that takes it past this, whatever `batchSize` says. */
const BATCH_BYTES = 8 * MiB;
/** What a text takes on the heap, besides its characters. */
const TEXT_BYTES = 32;

/** The results that a client has yet to fetch, as JSON texts, charged to their query's memory. */
export class Results {
  readonly #memory: Memory;
  readonly #batchSize: number;
  #texts: string[] = [];
  #taken = 0;
  #bytes = 0;

  constructor(memory: Memory, batchSize: number) {
    this.#memory = memory;
    this.#batchSize = batchSize;
  }

  get length(): number {
    return this.#texts.length - this.#taken;
  }

  /** Whether there is a full batch, and something after it. */
  get exceedsBatch(): boolean {
    return this.length > this.#batchSize || (this.length > 1 && this.#bytes > BATCH_BYTES);
  }

  /** With `mayRefuse`, it throws if they do not fit the query's memory. */
  add(texts: readonly string[], mayRefuse: boolean): void {
    let bytes = 0;
    for (const text of texts) bytes += TEXT_BYTES + text.length;
    if (mayRefuse) this.#memory.hold(bytes);
    else this.#memory.adjust(bytes);
    this.#bytes += bytes;
    if (this.#taken > 0) this.#texts = this.#texts.slice(this.#taken);
    this.#taken = 0;
    for (const text of texts) this.#texts.push(text);
  }

  /** The text of an array. */
  takeBatch(): string {
    const first = this.#taken;
    const end = Math.min(first + this.#batchSize, this.#texts.length);
    let bytes = 0;
    while (this.#taken < end && bytes < BATCH_BYTES) bytes += TEXT_BYTES + (this.#texts[this.#taken++]?.length ?? 0);
    const batch = `[${this.#texts.slice(first, this.#taken).join(",")}]`;
    this.#texts.fill("", first, this.#taken);
    this.#bytes -= bytes;
    this.#memory.adjust(-bytes);
    return batch;
  }
}
