import { BusyMap } from "../../common/busy-map.ts";
import { refusal } from "../../common/errors.ts";
import type { DatabaseId } from "../../common/plan/records.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import type { EarlyReaders } from "../data/resharded.ts";
import { incarnationOf } from "../routable-ids.ts";
import type { Collections } from "../services.ts";
import { findDecision } from "./find-decision.ts";
import type { OpenTransactions } from "./open-transactions.ts";
import { type StreamParts, StreamTransaction, type Terms } from "./stream-transaction.ts";

const MAX_RUNNING = 20_000;
/** The history, and what repeated commits and aborts are answered from. */
const ENDED_KEPT = 10_000;

/** This coordinator's stream transactions: those that run, and the last that ended. */
export class Streams {
  readonly #links: Links;
  readonly #open: OpenTransactions;
  readonly #parts: StreamParts;
  readonly #running = new BusyMap<string, StreamTransaction>();
  readonly #ended = new Map<string, StreamTransaction>();
  /** Goes on to the keys that are added later. A new iterator would first step over all that were deleted. */
  readonly #oldestEnded = this.#ended.keys();
  readonly #oneEnded: Signal;

  constructor(links: Links, open: OpenTransactions, keys: KeySupply, collections: Collections, readers: EarlyReaders) {
    this.#links = links;
    this.#open = open;
    this.#parts = { links, keys, collections, readers, onEnded: (stream) => this.#retire(stream) };
    this.#oneEnded = new Signal(links.runtime.clock);
  }

  async begin(terms: Terms): Promise<StreamTransaction> {
    if (this.#running.size >= MAX_RUNNING) {
      throw refusal("RESOURCE_LIMIT", `this coordinator already runs its limit of ${MAX_RUNNING} transactions`);
    }
    const maxBytes = Math.min(terms.maxBytes, this.#links.limits.transactionBytes);
    const transaction = this.#open.begin({ lockTimeoutMs: terms.lockTimeoutMs, maxBytes, user: terms.user });
    const stream = new StreamTransaction(this.#parts, transaction, terms);
    this.#running.set(stream.id, stream);
    try {
      await stream.start();
      return stream;
    } catch (error) {
      stream.abortIfOpen("as it began");
      throw error;
    }
  }

  /** One that was begun here, and runs or ended lately. */
  find(id: string): StreamTransaction | undefined {
    return this.#running.get(id) ?? this.#ended.get(id);
  }

  /** For a transaction that its coordinator cannot speak for: the user who committed it, if it was committed lately. */
  async committerOf(database: DatabaseId, id: string): Promise<string | undefined> {
    const { plan } = this.#links.membership;
    const incarnation = incarnationOf(id);
    if (incarnation === undefined || !plan.hasIssued(incarnation)) return undefined;
    const sources = [...plan.reshards.values()].filter(
      (each) => each.database === database && each.phase !== "released",
    );
    const layouts = [...plan.collectionsIn(database).map(({ shards }) => shards), ...sources.map(({ from }) => from)];
    const groups = new Set(layouts.flatMap((layout) => layout.map(({ group }) => group)));
    return (await findDecision(this.#links, [...groups], id))?.user;
  }

  running(): StreamTransaction[] {
    return [...this.#running.values()];
  }

  /** Oldest first. */
  ended(): StreamTransaction[] {
    return [...this.#ended.values()];
  }

  /** Gives those that run the time to end, and aborts the rest. */
  async drain(patienceMs: number): Promise<void> {
    await this.#oneEnded.until(() => this.#running.size === 0, patienceMs);
    for (const stream of this.running()) stream.abortIfOpen("as its coordinator stopped");
  }

  #retire(stream: StreamTransaction): void {
    this.#running.delete(stream.id);
    this.#ended.set(stream.id, stream);
    if (this.#ended.size > ENDED_KEPT) this.#ended.delete(this.#oldestEnded.next().value as string);
    this.#oneEnded.notify();
  }
}
