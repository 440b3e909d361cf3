/**
 * Puts what the groups answered, and the steps of the schema, into one order: by tick, and within a tick the schema,
 * then each transaction with its truncates first. The order depends on nothing but the logs, so every reader sees the same.
 *
 * What a restore loaded aside is left out of the logs. It is told at the tick of the switch, from the snapshot of that tick.
 */
import { keyOf } from "../../common/documents/stored.ts";
import { isRefusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { SchemaState, SchemaStep } from "../../common/plan/history.ts";
import type { CollectionRecord, GroupId, ShardId } from "../../common/plan/records.ts";
import { earlierShards, laterShards } from "../../common/plan/reshards.ts";
import type { Change, LoggedChanges, Target } from "../../proto/generated/messages.ts";
import { restoreTooOld } from "../../proto/refusals.ts";
import type { Links } from "../data/links.ts";
import {
  aroundRestore,
  type FeedEvent,
  type Happening,
  happeningsIn,
  restoredIn,
  takeStepWithViews,
  type ViewSelection,
} from "./events.ts";
import { PastDocuments } from "./past-documents.ts";

/** Begins the `transaction` of the changes that a step of the schema makes. */
const SCHEMA_TRANSACTION = "schema-";
const RESTORED_STRETCH_BYTES = 1 * MiB;

export interface Selection extends ViewSelection {
  /** It is asked about each version of a collection, so a name means whatever bore it at the time. */
  wants(collection: CollectionRecord): boolean;
  readonly wantsGraphs: boolean;
  readonly wantsAnalyzers?: boolean;
  /** A restore is told without its documents, for a reader that fetches them by itself. */
  readonly omitsRestored?: boolean;
  /** Ends a wait for changes: the reader's rights have changed, or the reader has gone. */
  isOutdated?(): boolean;
}

export interface GroupChanges {
  readonly group: GroupId;
  readonly shards: readonly ShardId[];
  readonly entries: readonly LoggedChanges[];
  readonly through: number;
}

/** What is left of a page. */
export interface Room {
  events: number;
  bytes: number;
  isUntouched: boolean;
}

interface Part {
  readonly from: GroupChanges;
  readonly entry: LoggedChanges;
  readonly transaction: string;
}

interface Tick {
  step?: SchemaStep;
  readonly parts: Part[];
}

/** Good for one round. */
export class Merge {
  readonly #links: Links;
  readonly #selection: Selection;
  readonly #state: SchemaState;
  readonly #steps: readonly SchemaStep[];
  readonly #owners = new Map<ShardId, CollectionRecord>();

  /** `state` is the schema at the tick that the round starts from. */
  constructor(links: Links, selection: Selection, state: SchemaState, steps: readonly SchemaStep[]) {
    this.#links = links;
    this.#selection = selection;
    this.#state = state;
    this.#steps = steps;
  }

  /**
   * Those of every collection that is wanted at some point up to `until`. Mirrors are in no version of the schema. The
   * round ends at a restore, so the logs of its load are never read. The tick of a reshard's switch is only near the point
   * where the old shards' commits end and the new ones' begin, so both are asked.
   */
  shardsByGroup(from: number, until: number): Map<GroupId, ShardId[]> {
    const end = Math.min(until + 1, this.#steps.find((step) => this.#isWantedRestore(step))?.tick ?? until + 1);
    const later = this.#steps.flatMap(
      ({ table, tick, after }) => (table === "collections" && tick < end && after) || [],
    );
    const { plan } = this.#links.membership;
    const groups = new Map<GroupId, ShardId[]>();
    for (const collection of [...this.#state.collections.values(), ...later]) {
      if (!this.#selection.wants(collection)) continue;
      const { shards } = collection;
      const layouts = [...earlierShards(plan, shards, from), shards, ...laterShards(plan, shards)];
      for (const { id, group } of layouts.flat().filter((shard) => !this.#owners.has(shard.id))) {
        this.#owners.set(id, collection);
        groups.get(group)?.push(id) ?? groups.set(group, [id]);
      }
    }
    return groups;
  }

  /** Returns the tick that it reached, and whether that was for lack of room. */
  async *events(
    replies: readonly GroupChanges[],
    until: number,
    room: Room,
  ): AsyncGenerator<FeedEvent[], { readonly tick: number; readonly isFull: boolean }> {
    const through = replies.reduce((least, reply) => Math.min(least, reply.through), until);
    let events: FeedEvent[] = [];
    for (const [tick, { step, parts }] of this.#ticksThrough(through, replies)) {
      const tellsRestore = step !== undefined && this.#isWantedRestore(step);
      if (tellsRestore) {
        // Its size is not known, so it gets a page to itself.
        yield events;
        if (!room.isUntouched) return { tick: tick - 1, isFull: true };
        yield* this.#restore(step);
        events = [];
      }
      const first = [...(tellsRestore ? [] : this.#schemaEvents(tick, step)), ...this.#truncates(tick, parts)];
      const count = parts.reduce((sum, { entry }) => sum + entry.count, first.length);
      const bytes = parts.reduce((sum, { entry }) => sum + entry.bytes, 0);
      if (!room.isUntouched && (count > room.events || bytes > room.bytes)) {
        yield events;
        return { tick: tick - 1, isFull: true };
      }
      room.events -= count;
      room.bytes -= bytes;
      room.isUntouched &&= count === 0;

      events.push(...first.filter(({ kind }) => kind !== "truncate"));
      for (const [index, part] of parts.entries()) {
        const { entry, transaction } = part;
        if (transaction !== parts[index - 1]?.transaction)
          events.push(...first.filter((event) => event.transaction === transaction));
        let { changes } = entry;
        if (changes.length < entry.count) {
          yield events;
          [events, changes] = [[], await this.#fetch(part)];
        }
        for (const { shard, key, before, after } of changes) {
          const collection = this.#nameAt(shard);
          if (collection !== undefined)
            events.push({ kind: "document", tick, transaction, collection, key, before, after });
        }
      }
      if (tellsRestore) {
        yield events;
        return { tick, isFull: true };
      }
    }
    yield events;
    return { tick: through, isFull: false };
  }

  #ticksThrough(through: number, replies: readonly GroupChanges[]): [number, Tick][] {
    const ticks = new Map<number, Tick>(this.#steps.map((step) => [step.tick, { step, parts: [] }]));
    for (const from of replies) {
      for (const entry of from.entries) {
        // A transaction's name ends in the number of its attempt. A write that needed none is named after its entry.
        const transaction = entry.transaction?.replace(/\.\d+$/, "") ?? `${from.group}-${entry.position}`;
        const part = { from, entry, transaction };
        ticks.get(entry.timestamp)?.parts.push(part) ?? ticks.set(entry.timestamp, { parts: [part] });
      }
    }
    for (const { parts } of ticks.values())
      parts.sort((a, b) => Number(a.transaction > b.transaction) - Number(a.transaction < b.transaction));
    return [...ticks].filter(([tick]) => tick <= through).sort(([a], [b]) => a - b);
  }

  #schemaEvents(tick: number, step: SchemaStep | undefined): FeedEvent[] {
    if (step === undefined) return [];
    const { wants, wantsGraphs, wantsAnalyzers } = this.#selection;
    const isWanted =
      step.table === "collections"
        ? [step.before, step.after].some((each) => each && wants(each))
        : { graphs: wantsGraphs, analyzers: wantsAnalyzers, views: false }[step.table];
    const happenings: Happening[] = isWanted ? happeningsIn(step, this.#state) : [];
    happenings.push(...takeStepWithViews(step, this.#state, this.#selection));
    const when = { tick, transaction: SCHEMA_TRANSACTION + step.id, restoreEnd: step.restoreEnd };
    return happenings.map((happening) => ({ ...happening, ...when }));
  }

  #isWantedRestore(step: SchemaStep): boolean {
    const restored = restoredIn(step);
    return restored !== undefined && this.#selection.wants(restored);
  }

  async *#restore(step: SchemaStep): AsyncGenerator<FeedEvent[]> {
    const restored = restoredIn(step) as CollectionRecord;
    const when = { tick: step.tick, transaction: SCHEMA_TRANSACTION + step.id, restoreEnd: step.restoreEnd };
    const [before, after] = aroundRestore(step, this.#state);
    after.push(...takeStepWithViews(step, this.#state, this.#selection));
    const [first, last] = [before, after].map((some) => some.map((each) => ({ ...each, ...when })));
    if (this.#selection.omitsRestored) return yield [first, last].flat() as FeedEvent[];
    const insert = { ...when, kind: "document", collection: restored.name, before: "" } as const;
    let due = first as FeedEvent[];
    try {
      for await (const texts of new PastDocuments(this.#links).all(restored, step.tick, RESTORED_STRETCH_BYTES)) {
        yield [...due, ...texts.map((after) => ({ ...insert, key: keyOf(after), after }))];
        due = [];
      }
    } catch (error) {
      const isGone = isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") || isRefusal(error, "RESOURCE_LIMIT");
      throw isGone ? restoreTooOld(restored.name, step.tick) : error;
    }
    yield last as FeedEvent[];
  }

  /** Each shard logs its own. They are told once. */
  #truncates(tick: number, parts: readonly Part[]): FeedEvent[] {
    const events = new Map<string, FeedEvent>();
    for (const { entry, transaction } of parts) {
      for (const collection of entry.truncated.flatMap((shard) => this.#nameAt(shard) ?? []))
        events.set(`${transaction} ${collection}`, { kind: "truncate", tick, transaction, collection });
    }
    return [...events.values()];
  }

  /** Nothing if the collection is not wanted under its present name, or if a write raced with its drop or its refill. */
  #nameAt(shard: ShardId): string | undefined {
    const owner = this.#owners.get(shard);
    const collection = this.#state.collections.get(owner?.id ?? 0);
    if (collection === undefined || collection.restoredBy !== owner?.restoredBy) return undefined;
    return this.#selection.wants(collection) ? collection.name : undefined;
  }

  async #fetch({ from: { group, shards }, entry: { position } }: Part): Promise<readonly Change[]> {
    const request = (target: Target) => ({ target, position, shards });
    return (await this.#links.leaders.call(group, "ReadEntry", request)).changes;
  }
}
