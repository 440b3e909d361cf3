/**
 * A reader of the change feed, which rebuilds the database from it, and a client that keeps changing the schema.
 *
 * Each change must start from the very document that the reader has, so one that is missed, repeated or out of order
 * shows at once. A reader that the log has left behind copies the database again, at a tick, and goes on from there.
 */
import { keyOf } from "../../../common/documents/stored.ts";
import { isRefusal } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { type FeedEvent, readyIndexes } from "../../../coordinator/changes/events.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import { storedDocuments } from "../disks.ts";
import { inserts, judge, type Setting, succeeded, verify, type Workload } from "./workload.ts";

const EVERYTHING = { database: 1, wants: () => true, wantsGraphs: true };
const SCRATCH = ["scratch1", "scratch2", "scratch3"];
/** The feed cannot pass a change that has no tick yet, or a new collection that some of its servers have not heard of. */
const HALF_MADE_CHANGE =
  /waits for the agency|'scratch\d' is unavailable: .*(not know of it yet|for the agency to drop)/;

interface Copy {
  readonly documents: Map<string, string>;
  readonly indexes: Set<string>;
}

class Reader {
  collections = new Map<string, Copy>();
  tick: number | undefined;
  /** The documents that it has been told were inserted. Nothing once it has had to copy. */
  inserted: Set<string> | undefined = new Set();
  readonly #ended = new Set<string>();

  apply(events: readonly FeedEvent[], lastTick: number): void {
    let previous = (this.tick as number) + 1;
    for (const event of events) {
      verify(event.tick >= previous && event.tick <= lastTick, () => `tick ${event.tick} is out of order`);
      verify(!this.#ended.has(event.transaction), () => `transaction ${event.transaction} is on two pages`);
      previous = event.tick;
      this.#applyOne(event);
    }
    for (const { transaction } of events) this.#ended.add(transaction);
    this.tick = lastTick;
    const accounts = [...(this.collections.get("accounts")?.documents.values() ?? [])];
    const total = accounts.reduce((sum, text) => sum + JSON.parse(text).balance, 0);
    verify(total === 100 * accounts.length, () => `a page ends within a transfer: ${accounts}`);
  }

  #applyOne(event: FeedEvent): void {
    if (event.kind === "graph" || event.kind === "analyzer") return;
    if (event.kind === "collection") {
      const copy = event.before
        ? this.#copyOf(event.before.name)
        : { documents: new Map(), indexes: new Set<string>() };
      this.collections.delete(event.before?.name ?? "");
      verify(!this.collections.has(event.after?.name ?? ""), () => `'${event.after?.name}' is made twice`);
      if (event.after) this.collections.set(event.after.name, copy);
    } else if (event.kind === "index") {
      const { indexes } = this.#copyOf(event.owner.name);
      if (event.after) indexes.add(event.after.name);
      else indexes.delete(event.before?.name ?? "");
    } else if (event.kind === "truncate") {
      this.#copyOf(event.collection).documents.clear();
    } else {
      const { documents } = this.#copyOf(event.collection);
      const { key, before, after } = event;
      verify(
        (documents.get(key) ?? "") === before,
        () => `the feed changes ${before}, but had shown ${documents.get(key)}`,
      );
      if (before === "") this.inserted?.add(key);
      if (after === "") documents.delete(key);
      else documents.set(key, after);
    }
  }

  #copyOf(name: string): Copy {
    verify(this.collections.has(name), () => `the feed tells of '${name}', which it has not made`);
    return this.collections.get(name) as Copy;
  }
}

/** A line for the collection, for each of its indexes and for each of its documents. */
function factsOf(name: string, indexes: readonly string[], documents: readonly unknown[]): string[] {
  return [name, ...[...indexes, ...documents].map((part) => `${name} ${JSON.stringify(part)}`)];
}

function without(facts: readonly string[], others: readonly string[]): string[] {
  const known = new Set(others);
  return facts.filter((fact) => !known.has(fact));
}

export async function feed(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const reader = new Reader();
  const acknowledged: string[] = [];
  let isReading = false;
  let keys = 0;

  async function copy({ feed, past }: Coordinator) {
    const tick = await feed.now(1);
    const collections = new Map<string, Copy>();
    for (const collection of feed.schemaAt(1, tick).collections.values()) {
      const documents = new Map<string, string>();
      let after: string | undefined;
      do {
        const stretch = await past.scan(collection, tick, random.scale(50, 5000), after);
        for (const text of stretch.documents) documents.set(keyOf(text), text);
        after = stretch.next;
      } while (after !== undefined);
      collections.set(collection.name, {
        documents,
        indexes: new Set(readyIndexes(collection).map(({ name }) => name)),
      });
    }
    return { collections, tick };
  }

  async function page({ feed }: Coordinator, limit: number, maxBytes: number) {
    const pieces = feed.page({ ...EVERYTHING, from: reader.tick, limit, maxBytes });
    const events: FeedEvent[] = [];
    for (let next = await pieces.next(); ; next = await pieces.next()) {
      if (next.done) return { events, lastTick: next.value };
      events.push(...next.value);
    }
  }

  let hadFaults = false;
  /** The history goes if faults take all copies of a dropped collection. A slow reader finds that out when they are over. */
  let lostThrough = 0;

  /** Says whether there may be more. */
  async function read(limit: number): Promise<boolean> {
    const { send } = await cluster.connect();
    try {
      if (reader.tick === undefined) Object.assign(reader, await send(copy));
      const { events, lastTick } = await send((coordinator) => page(coordinator, limit, random.scale(100, 100_000)));
      reader.apply(events, lastTick);
      world.count("a page of the feed was read");
      return events.length > 0;
    } catch (error) {
      if (isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT")) {
        world.count("a reader of the feed fell behind the log");
        const isExplained =
          cluster.shape.logRetention.bytes < 1e9 || setting.mayFail || (reader.tick ?? 0) < lostThrough;
        verify(isExplained, () => `nothing explains that ${error}`);
        Object.assign(reader, { tick: undefined, inserted: undefined });
      } else if (!isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") || reader.tick !== undefined) {
        const awaitsAgency = setting.losesAgency && HALF_MADE_CHANGE.test(String(error));
        judge(awaitsAgency ? { ...setting, mayFail: true } : setting, error);
      }
      return true;
    }
  }

  /** A new collection takes no write until the agency has given it a tick, so even an outage of that may fail one. */
  async function useScratch(collection: CollectionRecord) {
    const documents = [1, 2].map(() => ({ _key: `made${++keys}` }));
    try {
      const { send } = await cluster.connect();
      succeeded(await send((coordinator) => coordinator.documents.write(collection, inserts(documents), {})));
      acknowledged.push(...documents.map(({ _key }) => _key));
    } catch (error) {
      if (!isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND")) judge({ ...setting, mayFail: true }, error);
    }
  }

  let isChanging = false;
  async function changeSchema() {
    const [name = "", other = ""] = random.shuffled(SCRATCH);
    const collection = cluster.storedPlan().collectionNamed(1, name);
    if (collection === undefined) {
      const made = await cluster.createCollection({ ...setting.spec, name, numberOfShards: random.int(1, 2) });
      return made && useScratch(made);
    }
    if (random.chance(0.5)) return useScratch(collection);
    const renaming = { kind: "updateCollection", collection: collection.id, settings: { name: other } } as const;
    await cluster.command(random.chance(0.5) ? renaming : { kind: "dropCollection", collection: collection.id });
  }

  await read(1);
  return {
    clients: 2,
    async step() {
      hadFaults ||= setting.mayFail;
      if (!isChanging && random.chance(0.15)) {
        isChanging = true;
        await changeSchema();
        isChanging = false;
      } else if (!isReading) {
        isReading = true;
        await read(random.pick([1, 5, 1000, 1000]));
        isReading = false;
      }
    },
    async check() {
      if (hadFaults) lostThrough = cluster.storedPlan().databases.get(1)?.forgottenThrough ?? 0;
      while (await read(1000));
      const stored = cluster
        .storedPlan()
        .collectionsIn(1)
        .flatMap((collection) => {
          const indexes = readyIndexes(collection).map(({ name }) => name);
          return factsOf(collection.name, indexes, storedDocuments(cluster, collection));
        });
      const replayed = [...reader.collections].flatMap(([name, { documents, indexes }]) => {
        const parsed = [...documents.values()].map((text) => JSON.parse(text));
        return factsOf(name, [...indexes], parsed);
      });
      const [lacking, extra] = [without(stored, replayed), without(replayed, stored)];
      verify(lacking.length + extra.length === 0, () => `the feed lacks [${lacking}] and adds [${extra}]`);
      const missed = acknowledged.find((key) => reader.inserted?.has(key) === false);
      verify(missed === undefined, () => `the feed never showed ${missed}`);
    },
  };
}
