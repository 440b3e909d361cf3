import { type ArangoError, refusal } from "../../common/errors.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import { requestCanceled, stopIfCancelled } from "../cancellation.ts";
import type { Batch, Cursor } from "./cursor.ts";

const MAX_CURSORS = 10_000;
/** Each holds some megabytes of rows on their way from the shards, which no account of memory covers. */
const MAX_STREAMS = 500;

interface Kept {
  readonly cursor: Cursor;
  /** Whether its query was still running after the first batch. */
  readonly isStream: boolean;
  /** The requests for a batch whose clients are still there. While there is one, the cursor does not expire. */
  readonly waiting: Set<object>;
  expiry?: Timer;
}

/** The cursors that clients will come back to. Each that is given to `open` is closed, by one way or another. */
export class Cursors {
  readonly #clock: Clock;
  readonly #kept = new Map<string, Kept>();
  readonly #oneClosed: Signal;
  #streams = 0;
  #isDraining = false;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#oneClosed = new Signal(clock);
  }

  /**
   * Gives the first batch, and keeps the cursor if there is more to come. A query that needs no cursor is never refused
   * for the lack of one. Nor is one that has written, so that is asked beforehand, if it returns anything.
   */
  async open(cursor: Cursor, inTransaction: boolean, cancelled?: AbortSignal): Promise<Batch> {
    try {
      if (cursor.writes && cursor.parts.execution.parts.prepared.plan.body.result !== undefined) this.#checkRoom(false);
      const batch = await stopIfCancelled(
        cancelled,
        () => cursor.kill(requestCanceled()),
        () => cursor.fetch(),
      );
      if (cursor.isSpent) return batch;
      if (!cursor.writes) this.#checkRoom(cursor.isRunning);
      if (!cursor.writes && !inTransaction && this.#isDraining) throw shuttingDown();
      const kept = { cursor, isStream: cursor.isRunning, waiting: new Set<object>() };
      this.#kept.set(cursor.parts.id, kept);
      if (kept.isStream) this.#streams++;
      this.#renew(kept);
      return batch;
    } finally {
      if (!this.#kept.has(cursor.parts.id)) cursor.close();
    }
  }

  find(id: string): Cursor | undefined {
    return this.#kept.get(id)?.cursor;
  }

  all(): Cursor[] {
    return [...this.#kept.values()].map(({ cursor }) => cursor);
  }

  /**
   * If the client hangs up, the batch would be lost and the next request would skip it, so the cursor ends. With
   * `allowRetry` the client may come back for it: the batch is finished, unless the cursor expires first.
   */
  async fetch(cursor: Cursor, batchId: number | undefined, cancelled?: AbortSignal): Promise<Batch> {
    const { id, terms } = cursor.parts;
    const kept = this.#kept.get(id);
    const request = {};
    kept?.waiting.add(request);
    kept?.expiry?.cancel();
    const leave = (): void => {
      if (kept?.waiting.delete(request) && kept.waiting.size === 0 && this.#kept.has(id)) this.#renew(kept);
    };
    try {
      return await stopIfCancelled(cancelled, terms.allowRetry ? leave : () => this.close(cursor), () =>
        cursor.fetch(batchId),
      );
    } finally {
      if (cursor.isSpent) this.close(cursor);
      leave();
    }
  }

  /** For one that may not have given its first batch yet. */
  revoke(cursor: Cursor, denial: Error): void {
    cursor.revoke(denial);
    this.close(cursor);
  }

  close(cursor: Cursor): void {
    const kept = this.#kept.get(cursor.parts.id);
    if (kept === undefined) return;
    this.#kept.delete(cursor.parts.id);
    if (kept.isStream) this.#streams--;
    kept.expiry?.cancel();
    cursor.close();
    this.#oneClosed.notify();
  }

  /** Gives clients the time to read their cursors to the end. */
  async drain(patienceMs: number): Promise<void> {
    this.#isDraining = true;
    await this.#oneClosed.until(() => this.#kept.size === 0, patienceMs);
  }

  /** With the id of a JavaScript transaction, only those that its action opened. */
  closeAll(action?: string): void {
    for (const { cursor } of this.#kept.values()) {
      if (action === undefined || cursor.parts.action === action) this.close(cursor);
    }
  }

  #renew(kept: Kept): void {
    kept.expiry?.cancel();
    kept.expiry = this.#clock.after(kept.cursor.parts.terms.ttlMs, () => this.close(kept.cursor));
  }

  #checkRoom(forStream: boolean): void {
    if (this.#kept.size >= MAX_CURSORS) throw tooMany(`${MAX_CURSORS} open cursors`);
    if (forStream && this.#streams >= MAX_STREAMS) throw tooMany(`${MAX_STREAMS} streaming cursors`);
  }
}

function tooMany(what: string): ArangoError {
  return refusal("RESOURCE_LIMIT", `this coordinator has its limit of ${what}; read them to their end, or delete them`);
}

/** Drivers send a request again, to their next coordinator, on this `errorNum` alone. */
function shuttingDown(): ArangoError {
  return refusal("HTTP_SERVICE_UNAVAILABLE", "the coordinator is shutting down; open the cursor on another");
}
