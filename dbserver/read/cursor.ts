import { crc32 } from "node:zlib";
import type { Fragment } from "../../aql/plan/operators.ts";
import { ROW_SEPARATOR, writeRow } from "../../aql/run/row-text.ts";
import type { Run } from "../../aql/run/run.ts";
import { BATCH_ROWS, type Rows } from "../../aql/run/stage.ts";
import { isWait, type Work, wait } from "../../aql/run/work.ts";
import { refusal } from "../../common/errors.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { Signal } from "../../common/runtime/waiting.ts";

export interface CursorOptions {
  readonly fragment: Fragment;
  readonly run: Run;
  readonly rows: Rows;
  /** What an earlier run of the fragment has delivered. */
  readonly skipRows: number;
  readonly skipDigest: number;
  readonly replyBytes: number;
  readonly firstRows: number;
  /** Called before it waits for anything. */
  beforeWait(): void;
  /** Called once it no longer reads the store. */
  onEnded(): void;
}

export interface RowPage {
  readonly rows: string;
  readonly digest: number;
  readonly isLast: boolean;
}

/**
 * A fragment that is running. It produces one reply's worth of rows, and then waits until they have been taken.
 * It runs synchronously for as long as it can, so a short one has ended when `start` returns.
 */
export class FragmentCursor {
  /** How many rows the coordinator should have by now. */
  sentRows: number;
  /** The length of the rows that are ready. */
  bytes = 0;
  #sentDigest: number;
  readonly #options: CursorOptions;
  readonly #changed: Signal;
  #texts: string[] = [];
  #replyRows: number;
  /** A small reply is for a limit that it may well satisfy, so the next is not made until it is asked for. */
  #isResting = false;
  #ending: { readonly error?: unknown } | undefined;
  #closed = false;

  constructor(clock: Clock, options: CursorOptions) {
    this.#options = options;
    this.#changed = new Signal(clock);
    this.sentRows = options.skipRows;
    this.#sentDigest = options.skipDigest;
    this.#replyRows = options.firstRows;
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined;
  }

  /** Unless `atOnce`, even its first slice waits for its turn. */
  start(atOnce: boolean): void {
    this.#drive(this.#produce(atOnce));
  }

  /** Resolves once it has a reply's worth or has ended, or after `withinMs`. Returns nothing if that is so already. */
  whenReady(withinMs: number): Promise<unknown> | undefined {
    if (this.#isResting) {
      this.#isResting = false;
      this.#changed.notify();
    }
    const isReady = (): boolean => this.#isFull || this.hasEnded;
    return isReady() ? undefined : this.#changed.until(isReady, withinMs);
  }

  /** The rows that are ready. Throws if the fragment has failed. */
  take(): RowPage {
    if (this.#ending !== undefined && "error" in this.#ending) throw this.#ending.error;
    const isLast = this.hasEnded;
    const text = this.#texts.join(ROW_SEPARATOR);
    // Nothing resumes after the last reply, which for most fragments is the only one.
    if (!isLast && text !== "") this.#sentDigest = extendDigest(this.#sentDigest, text);
    this.sentRows += this.#texts.length;
    this.#isResting = this.#replyRows < BATCH_ROWS;
    this.#replyRows = Math.min(4 * this.#replyRows, BATCH_ROWS);
    this.#texts = [];
    this.bytes = 0;
    this.#changed.notify();
    return { rows: text, digest: isLast ? 0 : this.#sentDigest, isLast };
  }

  /** Leaves the rows that are ready for the next reply. */
  takeNothing(): RowPage {
    return { rows: "", digest: this.#sentDigest, isLast: false };
  }

  close(because: Error): void {
    this.#closed = true;
    this.#options.run.stop(because);
    this.#changed.notify();
  }

  get #isFull(): boolean {
    return this.#isResting || this.#texts.length >= this.#replyRows || this.bytes >= this.#options.replyBytes;
  }

  #drive(work: Work): void {
    const fail = (error: unknown): void => {
      work.return();
      this.#end({ error });
    };
    try {
      const step = work.next();
      if (step.done) {
        this.#end({});
      } else {
        step.value.then(() => this.#drive(work), fail);
        this.#options.beforeWait();
      }
    } catch (error) {
      fail(error);
    }
  }

  #end(ending: { readonly error?: unknown }): void {
    if (this.hasEnded) return;
    this.#ending = ending;
    this.#options.onEnded();
    this.#changed.notify();
  }

  *#produce(atOnce: boolean): Work {
    const { fragment, rows, run, skipRows, skipDigest } = this.#options;
    const skipped = { rows: 0, digest: 0 };
    if (!atOnce) yield run.pause();
    for (const batch of rows) {
      if (isWait(batch)) {
        yield batch;
        continue;
      }
      for (const row of batch) {
        // Waiting only once there is another row lets a reply that is exactly full also be the last.
        if (this.#isFull) {
          this.#changed.notify();
          yield this.#changed.until(() => !this.#isFull || this.#closed);
          yield run.pause();
        }
        const encoded = writeRow(fragment, row, run);
        const text = typeof encoded === "string" ? encoded : yield* wait(encoded);
        if (skipped.rows < skipRows) {
          skipped.digest = extendDigest(skipped.digest, text);
          if (++skipped.rows === skipRows && skipped.digest !== skipDigest) throw cannotResume();
          if (run.isDue()) yield run.pause();
          continue;
        }
        this.#texts.push(text);
        this.bytes += text.length;
      }
    }
    if (skipped.rows < skipRows) throw cannotResume();
  }
}

/** `text` is one row or several with separators between, so the digest does not depend on where replies were cut. */
function extendDigest(digest: number, text: string): number {
  return crc32(ROW_SEPARATOR, crc32(text, digest));
}

function cannotResume(): Error {
  return refusal(
    "CLUSTER_BACKEND_UNAVAILABLE",
    "a shard's part of the query was interrupted, and did not give the same rows when it was repeated; run the query again",
  );
}
