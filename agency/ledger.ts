/**
 * The elected process's hold on the stored Plan.
 *
 * Every write is guarded by the `revision` key and raises it. So taking over is itself a write, and fences the
 * process that went before, along with any of its writes still on their way. If one of our own writes fails or times
 * out, we no longer know what is stored: the ledger closes, and the process starts afresh by taking over again.
 *
 * Decisions are made against `plan`, which includes edits that are still being written, so many can share one write.
 * Nobody is told of an edit, or of a refusal that rests on one, until it is stored.
 */
import { type ArangoError, refusal, StartupError } from "../common/errors.ts";
import type { CommandResult } from "../common/plan/commands.ts";
import { Plan, type PlanEdit } from "../common/plan/plan.ts";
import { PLAN_FORMAT } from "../common/plan/records.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import { inBackground, nextTurn, Signal } from "../common/runtime/waiting.ts";
import type { PlanRecord } from "../proto/generated/messages.ts";
import { decodeEdit, encodeEdit } from "../proto/plan-records.ts";
import { PlanFeed } from "./plan-feed.ts";
import { MAX_BYTES_PER_WRITE, MAX_CHANGES_PER_WRITE, type Store, StoreUnavailable } from "./store/store.ts";

const REVISION_KEY = "revision";
const RECEIPTS = "receipts";
const RECEIPTS_KEPT = 1000;
const MAX_RECORD_BYTES = 1_000_000;

/** The result of a command, stored with its edits, so that asking again after a takeover does not repeat it. */
export interface Receipt extends CommandResult {
  readonly request: string;
}

/**
 * Edits that others see all at once. One that is too large for a single write is stored in order, over several, so
 * it puts the edit that makes it count last, and leaves only garbage if it is cut short.
 */
interface Unit {
  readonly records: readonly PlanRecord[];
  readonly rows: readonly Row[];
}

type Row = readonly [key: string, value: string | undefined];

export class Ledger {
  readonly plan = new Plan();
  readonly feed: PlanFeed;
  readonly #runtime: Runtime;
  readonly #store: Store;
  readonly #receipts = new Map<string, Receipt>();
  readonly #progress: Signal;
  #revision: number;
  #queue: Unit[] = [];
  #queued = 0;
  #stored = 0;
  #writing = false;
  #closedBecause: string | undefined;

  /** Resolves to `undefined` if another process wrote at the same moment. */
  static async takeOver(runtime: Runtime, store: Store): Promise<Ledger | undefined> {
    const rows = await store.read();
    const format = JSON.parse(rows.get("cluster/") ?? "{}").format ?? PLAN_FORMAT;
    if (format > PLAN_FORMAT) {
      throw new StartupError(`the agency's store has format ${format}, but this version reads up to ${PLAN_FORMAT}`);
    }
    const guard = { key: REVISION_KEY, value: rows.get(REVISION_KEY) };
    const revision = Number(guard.value ?? 0) + 1;
    if (!(await store.write(guard, new Map([[REVISION_KEY, String(revision)]])))) return undefined;
    rows.delete(REVISION_KEY);
    return new Ledger(runtime, store, revision, rows);
  }

  private constructor(runtime: Runtime, store: Store, revision: number, rows: ReadonlyMap<string, string>) {
    this.#runtime = runtime;
    this.#store = store;
    this.#revision = revision;
    this.#progress = new Signal(runtime.clock);
    const records: PlanRecord[] = [];
    for (const [key, json] of [...rows].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const slash = key.indexOf("/");
      const [table, id] = [key.slice(0, slash), key.slice(slash + 1)];
      if (table === RECEIPTS) this.#receipts.set(id, JSON.parse(json));
      else records.push({ table, id, json });
    }
    this.plan.apply(revision, records.map(decodeEdit));
    this.feed = new PlanFeed(runtime.clock, revision, records);
  }

  get closedBecause(): string | undefined {
    return this.#closedBecause;
  }

  /** Rises with every edit, stored or not. */
  get version(): number {
    return this.#queued;
  }

  receiptFor(request: string): Receipt | undefined {
    for (const receipt of this.#receipts.values()) if (receipt.request === request) return receipt;
    return undefined;
  }

  /** Takes effect in `plan` at once. Await `stored` before telling anyone. */
  edit(edits: readonly PlanEdit[], receipt?: Receipt): void {
    if (edits.length === 0) return;
    const records = edits.map(encodeEdit);
    if (records.some(({ json }) => Buffer.byteLength(json) > MAX_RECORD_BYTES)) {
      throw refusal("RESOURCE_LIMIT", `a definition may take at most ${MAX_RECORD_BYTES} bytes`);
    }
    const rows = records.map(({ table, id, json }): Row => [`${table}/${id}`, json || undefined]);
    if (receipt !== undefined) rows.push(...this.#file(receipt));
    this.plan.apply(this.#revision, edits);
    this.#queue.push({ records, rows });
    this.#queued++;
    if (!this.#writing) inBackground(this.#runtime, this.#writeQueue());
  }

  /** Resolves, to the revision, once every edit so far is stored. */
  async stored(): Promise<number> {
    const wanted = this.#queued;
    await this.#progress.until(() => this.#stored >= wanted || this.#closedBecause !== undefined);
    if (this.#closedBecause !== undefined) throw unseated(this.#closedBecause);
    return this.feed.revision;
  }

  close(because: string): void {
    this.#closedBecause ??= because;
    this.#progress.notify();
    this.feed.close();
  }

  #file(receipt: Receipt): Row[] {
    const names = [...this.#receipts.keys()];
    // Padded, so that the store's order is the order of age.
    const name = String(Number(names.at(-1) ?? 0) + 1).padStart(16, "0");
    const expired = names.slice(0, Math.max(0, names.length + 1 - RECEIPTS_KEPT));
    this.#receipts.set(name, receipt);
    for (const old of expired) this.#receipts.delete(old);
    return [
      [`${RECEIPTS}/${name}`, JSON.stringify(receipt)],
      ...expired.map((old): Row => [`${RECEIPTS}/${old}`, undefined]),
    ];
  }

  async #writeQueue(): Promise<void> {
    this.#writing = true;
    await nextTurn(this.#runtime.clock);
    while (this.#queue.length > 0 && this.#closedBecause === undefined) {
      const units = this.#queue.splice(0, Math.max(1, countThatFit(this.#queue.map(({ rows }) => rows))));
      for (const rows of splitFromEnd(units.flatMap(({ rows }) => rows))) await this.#write(rows);
      if (this.#closedBecause !== undefined) break;
      this.feed.publish(
        this.#revision,
        units.flatMap(({ records }) => records),
      );
      this.#stored += units.length;
      this.#progress.notify();
    }
    this.#writing = false;
  }

  async #write(rows: readonly Row[]): Promise<void> {
    if (this.#closedBecause !== undefined) return;
    const guard = { key: REVISION_KEY, value: String(this.#revision) };
    try {
      if (await this.#store.write(guard, new Map([...rows, [REVISION_KEY, String(this.#revision + 1)]])))
        this.#revision++;
      else this.close("another agency process has taken over");
    } catch (error) {
      if (!(error instanceof StoreUnavailable)) throw error;
      this.close(error.message);
    }
  }
}

export function unseated(because: string): ArangoError {
  return refusal("CLUSTER_AGENCY_COMMUNICATION_FAILED", `this agency process no longer leads: ${because}`);
}

/** How many of the leading runs of rows fit in one write, beside the revision. */
function countThatFit(runs: readonly (readonly Row[])[]): number {
  let changes = 1;
  let bytes = 0;
  for (const [index, rows] of runs.entries()) {
    changes += rows.length;
    for (const [key, value] of rows) bytes += Buffer.byteLength(key) + Buffer.byteLength(value ?? "");
    if (changes > MAX_CHANGES_PER_WRITE || bytes > MAX_BYTES_PER_WRITE) return index;
  }
  return runs.length;
}

/** Fills the last write first, so that a unit's deciding edit and its receipt are never parted. */
function splitFromEnd(rows: readonly Row[]): Row[][] {
  const rest = [...rows];
  const writes: Row[][] = [];
  while (rest.length > 0) {
    const tail = rest.slice(-MAX_CHANGES_PER_WRITE).reverse();
    writes.unshift(rest.splice(-countThatFit(tail.map((row) => [row]))));
  }
  return writes;
}
