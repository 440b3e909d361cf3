import { crc32 } from "node:zlib";
import type { Fragment } from "../../aql/plan/fragment.ts";
import type { Row } from "../../aql/query.ts";
import { PIECE_BYTES, stringifyWithPauses } from "../../aql/run/json.ts";
import type { Run } from "../../aql/run/run.ts";
import { BATCH_ROWS, project, type Rows } from "../../aql/run/stage.ts";
import { isWait } from "../../aql/run/work.ts";
import { refusal } from "../../common/errors.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";

/** A reply goes out after this long even with no rows, so that the coordinator can notice that it should stop. */
const REPLY_WITHIN_MS = 200;

export interface CursorOptions {
  readonly fragment: Fragment;
  readonly run: Run;
  readonly rows: Rows;
  /** What an earlier run of the fragment has delivered. */
  readonly skipRows: number;
  readonly skipDigest: number;
  readonly replyBytes: number;
  readonly firstRows: number;
  /** Called as a reply is cut, before any more rows are made. */
  onReply(): void;
}

/** A fragment that is running. It produces one reply's worth of rows, and then waits until they have been taken. */
export class FragmentCursor {
  /** How many rows the coordinator should have by now. */
  sentRows: number;
  #sentDigest: number;
  readonly #options: CursorOptions;
  readonly #changed: Signal;
  #texts: string[] = [];
  #bytes = 0;
  #replyRows: number;
  /** A small reply is for a limit that it may well satisfy, so the next is not made until it is asked for. */
  #isResting = false;
  #ending: { readonly error?: unknown } | undefined;
  #closed = false;
  /** Resolves once it no longer reads the store. */
  readonly ended: Promise<void>;

  constructor(clock: Clock, options: CursorOptions) {
    this.#options = options;
    this.#changed = new Signal(clock);
    this.sentRows = options.skipRows;
    this.#sentDigest = options.skipDigest;
    this.#replyRows = options.firstRows;
    const end = (ending: { error?: unknown }): void => {
      this.#ending = ending;
      this.#changed.notify();
    };
    this.ended = this.#produce().then(
      () => end({}),
      (error: unknown) => end({ error }),
    );
  }

  async take(withinMs = REPLY_WITHIN_MS): Promise<{ rows: string; digest: number; isLast: boolean }> {
    if (this.#isResting) {
      this.#isResting = false;
      this.#changed.notify();
    }
    await this.#changed.until(() => this.#isFull || this.#ending !== undefined, withinMs);
    if (this.#ending !== undefined && "error" in this.#ending) throw this.#ending.error;
    const isLast = this.#ending !== undefined;
    const text = this.#texts.join(",");
    // Nothing resumes after the last reply, which for most fragments is the only one.
    if (!isLast && text !== "") this.#sentDigest = extendDigest(this.#sentDigest, text);
    this.#options.onReply();
    this.sentRows += this.#texts.length;
    this.#isResting = this.#replyRows < BATCH_ROWS;
    this.#replyRows = Math.min(4 * this.#replyRows, BATCH_ROWS);
    this.#texts = [];
    this.#bytes = 0;
    this.#changed.notify();
    return { rows: `[${text}]`, digest: isLast ? 0 : this.#sentDigest, isLast };
  }

  close(because: Error): void {
    this.#closed = true;
    this.#options.run.stop(because);
    this.#changed.notify();
  }

  get #isFull(): boolean {
    return this.#isResting || this.#texts.length >= this.#replyRows || this.#bytes >= this.#options.replyBytes;
  }

  async #produce(): Promise<void> {
    const { rows, run, skipRows, skipDigest } = this.#options;
    const skipped = { rows: 0, digest: 0 };
    // Calls arrive by the thousand in one frame, so even a first slice waits for its turn.
    await run.pause();
    for (const batch of rows) {
      if (isWait(batch)) {
        await batch;
        continue;
      }
      for (const row of batch) {
        if (skipped.rows < skipRows) {
          skipped.digest = extendDigest(skipped.digest, await this.#encode(row));
          if (++skipped.rows === skipRows && skipped.digest !== skipDigest) throw cannotResume();
          if (run.isDue()) await run.pause();
          continue;
        }
        // Waiting only once there is another row lets a reply that is exactly full also be the last.
        if (this.#isFull) {
          this.#changed.notify();
          await this.#changed.until(() => !this.#isFull || this.#closed);
          await run.pause();
        }
        const encoded = this.#encode(row);
        const text = typeof encoded === "string" ? encoded : await encoded;
        this.#texts.push(text);
        this.#bytes += text.length;
      }
    }
    if (skipped.rows < skipRows) throw cannotResume();
  }

  #encode(row: Row): string | Promise<string> {
    const { fragment, run } = this.#options;
    const values: Value[] = [row[fragment.body.scope] as number];
    for (const use of fragment.outputs) values.push(project(row[use.variable] as Value, use));
    return run.memory.checkValue(values) > PIECE_BYTES ? stringifyWithPauses(values, run) : stringifyJson(values);
  }
}

/** `text` is one row or several with commas between, so the digest does not depend on where replies were cut. */
function extendDigest(digest: number, text: string): number {
  return crc32(",", crc32(text, digest));
}

function cannotResume(): Error {
  return refusal(
    "CLUSTER_BACKEND_UNAVAILABLE",
    "a shard's part of the query was interrupted, and did not give the same rows when it was repeated; run the query again",
  );
}
