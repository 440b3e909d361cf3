import type { ServerId } from "../common/plan/records.ts";
import type { Clock } from "../common/runtime/runtime.ts";
import { Signal } from "../common/runtime/waiting.ts";
import type { PlanRecord, PlanUpdate, WatchRequest } from "../proto/generated/messages.ts";

const HOLD_WATCH_MS = 10_000;
const UPDATES_KEPT = 256;

/** Hands the stored Plan to the servers that watch it, and knows how far each of them has got. */
export class PlanFeed {
  readonly #published: Signal;
  readonly #confirmed: Signal;
  readonly #records = new Map<string, PlanRecord>();
  readonly #revisionAt = new Map<ServerId, number>();
  /** Each leads from the revision `since` to the next one's. */
  readonly #updates: { readonly since: number; readonly records: readonly PlanRecord[] }[] = [];
  #revision: number;
  #closed = false;

  constructor(clock: Clock, revision: number, records: readonly PlanRecord[]) {
    this.#published = new Signal(clock);
    this.#confirmed = new Signal(clock);
    this.#revision = revision;
    for (const record of records) this.#records.set(keyOf(record), record);
  }

  get revision(): number {
    return this.#revision;
  }

  publish(revision: number, records: readonly PlanRecord[]): void {
    for (const record of records) {
      if (record.json === "") this.#records.delete(keyOf(record));
      else this.#records.set(keyOf(record), record);
    }
    this.#updates.push({ since: this.#revision, records });
    if (this.#updates.length > UPDATES_KEPT) this.#updates.shift();
    this.#revision = revision;
    this.#published.notify();
  }

  async watch({ server, revision }: WatchRequest): Promise<PlanUpdate> {
    this.#revisionAt.set(server, revision);
    this.#confirmed.notify();
    await this.#published.until(() => this.#revision !== revision || this.#closed, HOLD_WATCH_MS);
    if (this.#revision <= revision) return { revision: this.#revision, whole: false, records: [] };
    const first = this.#updates.findIndex(({ since }) => since === revision);
    if (first < 0) return { revision: this.#revision, whole: true, records: [...this.#records.values()] };
    return { revision: this.#revision, whole: false, records: this.#updates.slice(first).flatMap((u) => u.records) };
  }

  /** Waits until each of `servers()` has the revision. The list may shrink meanwhile; it is read every `pollMs`. */
  async whenSeen(revision: number, servers: () => readonly ServerId[], pollMs: number): Promise<void> {
    const isBehind = (server: ServerId): boolean => (this.#revisionAt.get(server) ?? 0) < revision;
    while (!this.#closed && servers().some(isBehind)) await this.#confirmed.wait(pollMs);
  }

  close(): void {
    this.#closed = true;
    this.#published.notify();
    this.#confirmed.notify();
  }
}

function keyOf({ table, id }: PlanRecord): string {
  return `${table}/${id}`;
}
