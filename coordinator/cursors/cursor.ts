/**
 * Hands out the results of one query in numbered batches.
 *
 * Without `streams`, the query runs to its end before the first batch. With it, the query runs until it is one result
 * past a batch, which is how we know `hasMore`, and then waits for the client.
 */
import type { Memory } from "../../aql/run/memory.ts";
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { DatabaseRecord } from "../../common/plan/records.ts";
import type { Owner } from "../auth/credential.ts";
import type { Execution } from "../queries/execution.ts";

export interface CursorTerms {
  readonly batchSize: number;
  readonly streams: boolean;
  /** Keeps the latest batch, for a client that did not receive it. */
  readonly allowRetry: boolean;
  /** How long it is kept without a request. */
  readonly ttlMs: number;
  /** Whether each batch tells the number of all results. */
  readonly counts: boolean;
  /** The query runs to its end, and its results are thrown away. */
  readonly isSilent?: boolean;
}

export interface CursorParts extends Owner {
  readonly id: string;
  readonly database: DatabaseRecord;
  /** The id of the JavaScript transaction whose action opened it, and alone can use it. */
  readonly action?: string;
  readonly execution: Execution;
  readonly terms: CursorTerms;
  /** Called once, when the query has ended; with the error, if it failed. */
  onEnded(cursor: Cursor, error: unknown): void;
  /** The statistics and warnings, as JSON text. Called once, if the query has succeeded. */
  summarize(resultCount: number): string;
}

export interface Batch {
  /** From 1. */
  readonly id: number;
  /** The text of an array. */
  readonly results: string;
  readonly hasMore: boolean;
  readonly count: number | undefined;
  /** With every batch, but of a stream only with the last. */
  readonly summary: string | undefined;
}

export class Cursor {
  readonly parts: CursorParts;
  /** Whether the query changes documents. */
  readonly writes: boolean;
  readonly #results: Results;
  #count = 0;
  #nextId = 1;
  #latest: Batch | undefined;
  #summary: string | undefined;
  #fetching: Promise<Batch> | undefined;
  #ending: { readonly error: unknown } | undefined;
  #denial: Error | undefined;
  #isSpent = false;

  constructor(parts: CursorParts) {
    this.parts = parts;
    this.writes = parts.execution.parts.prepared.writers.length > 0;
    this.#results = new Results(parts.execution.memory, parts.terms.batchSize);
  }

  get isRunning(): boolean {
    return this.#ending === undefined;
  }

  get isBusy(): boolean {
    return this.#fetching !== undefined;
  }

  /** Whether it has told the client all that it ever will. */
  get isSpent(): boolean {
    return this.#isSpent;
  }

  /** The next batch; or by its id, the latest again. */
  fetch(id = this.#nextId): Promise<Batch> {
    const { allowRetry } = this.parts.terms;
    if (this.#denial !== undefined) {
      this.#isSpent = true;
      return Promise.reject(this.#denial);
    }
    if (this.#fetching !== undefined) {
      // The client has given up on the request that is making this very batch.
      if (allowRetry && id === this.#nextId) return this.#fetching;
      return Promise.reject(refusal("CURSOR_BUSY", "cursor is busy: another request is fetching from it"));
    }
    if (id === this.#latest?.id) return Promise.resolve(this.#latest);
    if (id !== this.#nextId || this.#latest?.hasMore === false) {
      const kept = allowRetry ? "only the latest batch is kept" : "no batch is kept without allowRetry";
      return Promise.reject(refusal("HTTP_NOT_FOUND", `the cursor has no batch ${id}; ${kept}`));
    }
    this.#fetching = this.#nextBatch().finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  /** The client learns of it from the request under way, or from its next. */
  kill(error?: Error): void {
    this.parts.execution.kill(error);
    if (!this.isBusy && this.isRunning) this.close();
  }

  /** A statement that is already committing still answers the request under way. No later request is. */
  revoke(denial: Error): void {
    this.#denial = denial;
    this.parts.execution.kill(denial);
  }

  close(): void {
    if (this.isRunning) this.#end(refusal("QUERY_KILLED", "query killed"));
    this.parts.execution.close();
  }

  async #nextBatch(): Promise<Batch> {
    const { terms, execution, summarize } = this.parts;
    const id = this.#nextId;
    try {
      if (this.isRunning) await this.#run();
      if (this.#ending?.error !== undefined) throw this.#ending.error;
      const results = this.#results.takeBatch();
      const hasMore = this.isRunning || this.#results.length > 0;
      if (!(terms.streams && hasMore)) this.#summary ??= summarize(this.#count);
      const summary = this.#summary;
      const count = terms.isSilent ? 0 : this.#count;
      const batch = { id, results, hasMore, summary, count: terms.counts && !terms.streams ? count : undefined };
      if (terms.allowRetry) {
        execution.memory.adjust(results.length - (this.#latest?.results.length ?? 0));
        this.#latest = batch;
      }
      this.#nextId++;
      this.#isSpent = !hasMore && !(terms.allowRetry && id > 1);
      return batch;
    } catch (error) {
      this.#end(error);
      this.#isSpent = true;
      throw error;
    }
  }

  /** What a statement has written stays written, so its results must be neither refused nor left to its deadline. */
  async #run(): Promise<void> {
    const { execution, terms } = this.parts;
    while (!(terms.streams && !this.writes && this.#results.exceedsBatch)) {
      const texts = await execution.next();
      if (texts === undefined) return this.#end(undefined);
      if (!terms.isSilent) this.#results.add(texts, !this.writes);
      this.#count += texts.length;
    }
  }

  #end(error: unknown): void {
    if (this.#ending !== undefined) return;
    this.#ending = { error };
    this.parts.onEnded(this, error);
  }
}

/** A batch ends with the result that takes it past this, whatever `batchSize` says. */
const BATCH_BYTES = 8 * MiB;
/** What a text takes on the heap, besides its characters. */
const TEXT_BYTES = 32;

/** The results that a client has yet to fetch, as JSON texts, charged to their query's memory. */
class Results {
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
