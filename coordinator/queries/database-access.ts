/**
 * Lets a compiled, synchronous expression call DOCUMENT and its kin, anywhere in it, with no round trip for each row.
 *
 * An evaluation that needs something we do not have is given a stand-in, and its result is thrown away. Once a whole
 * batch has been through, all that was missed is fetched together, and those rows are evaluated again. Time and chance
 * are recorded for each row and replayed, so that it asks for the same things the second time.
 */
import type { Analyzer } from "../../analyzers/analyzer.ts";
import { notFound } from "../../aql/analysis/collections.ts";
import { compileExpression } from "../../aql/compile/compile.ts";
import type { Context, DatabaseAccess, DocumentId } from "../../aql/context.ts";
import { ENTRY_BYTES, WeighedList } from "../../aql/functions/cost.ts";
import { chunksOf } from "../../aql/graph/task.ts";
import type { OperatorOf } from "../../aql/plan/operators.ts";
import type { Row } from "../../aql/query.ts";
import type { Memory } from "../../aql/run/memory.ts";
import type { Warning } from "../../aql/run/run.ts";
import type { Stage } from "../../aql/run/stage.ts";
import { isWait } from "../../aql/run/work.ts";
import { shardTarget } from "../../cluster/leaders.ts";
import { getTexts } from "../../cluster/pages.ts";
import { withId } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { LargeMap } from "../../common/large-map.ts";
import { isCatalogName } from "../../common/plan/catalog.ts";
import { shardName } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { shardOf } from "../../common/sharding/shard-keys.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { catalogDocuments, catalogNamed } from "../data/catalog.ts";
import { keysByShard, lookUp, type ShardReader } from "../data/lookup.ts";
import { groupsOf, type StatementRun } from "./statement-run.ts";
import { RowCalls, type UserCall, withNumberedCalls } from "./user-calls.ts";

/** A longer list is fetched this many keys at a time, outside the expression, where the query can pause. */
const KEYS_AT_ONCE = 10_000;

type Locate = (item: Value) => DocumentId | undefined;

export function databaseLetStage({ variable, value }: OperatorOf<"let">): Stage<StatementRun> {
  const evaluate = compileExpression(withNumberedCalls(value));
  return function* (input, { run }) {
    const memory = run.memory.share();
    const counts = new Map<CollectionRecord, number>();
    try {
      for (const batch of input) {
        if (isWait(batch)) {
          yield batch;
          continue;
        }
        const fetcher = new Fetcher(run, memory, counts);
        for (let left = batch.map((row) => new Evaluation(run, fetcher, row)); left.length > 0; yield fetcher.fetch()) {
          const unfinished: Evaluation[] = [];
          for (const evaluation of left) {
            if (evaluation.longList !== undefined) yield evaluation.fetchLongList(evaluation.longList);
            const result = evaluation.attempt(evaluate);
            if (result === undefined) unfinished.push(evaluation);
            evaluation.row[variable] = result ?? null;
            memory.holdValue(result ?? null);
            if (fetcher.missedKeys > KEYS_AT_ONCE) yield fetcher.fetch();
            if (run.isDue()) yield run.pause();
          }
          left = unfinished;
        }
        yield batch;
        memory.release();
      }
    } finally {
      memory.release();
    }
  };
}

/** The context of one row, through all its attempts. */
class Evaluation implements Context, DatabaseAccess {
  readonly row: Row;
  /** What the last attempt stopped at. */
  longList: { readonly items: readonly Value[]; readonly locate: Locate } | undefined;
  readonly #run: StatementRun;
  readonly #fetcher: Fetcher;
  readonly #drawn = new Map<string, (string | number)[]>();
  /** The documents of each long list, in the order in which the expression asks for them. */
  readonly #lists: Value[][] = [];
  #listsGiven = 0;
  #replayed = new Map<string, number>();
  #warnings: Warning[] = [];
  #hasMissed = false;
  #calls: RowCalls | undefined;

  constructor(run: StatementRun, fetcher: Fetcher, row: Row) {
    this.#run = run;
    this.#fetcher = fetcher;
    this.row = row;
  }

  /** `undefined` if it must be tried again after the next fetch. */
  attempt(evaluate: (row: Row, context: Context) => Value): Value | undefined {
    this.#replayed = new Map();
    this.#listsGiven = 0;
    this.#warnings = [];
    this.#hasMissed = false;
    this.#calls?.beginAttempt();
    try {
      const result = evaluate(this.row, this);
      if (this.#hasMissed) return undefined;
      for (const { code, message } of this.#warnings) this.#run.warn(code, message);
      return result;
    } catch (error) {
      if (this.#hasMissed) return undefined;
      throw error;
    }
  }

  async fetchLongList({ items, locate }: NonNullable<Evaluation["longList"]>): Promise<void> {
    const documents = new WeighedList();
    for (const some of chunksOf(items, KEYS_AT_ONCE)) {
      const memory = this.#run.memory.share();
      const fetcher = new Fetcher(this.#run, memory, new Map());
      const ids = some.flatMap((item) => locate(item) ?? []);
      for (const { collection, key } of ids) this.#documentIn(fetcher, collection, key);
      await fetcher.fetch();
      memory.release();
      for (const { collection, key } of ids) {
        const document = this.#documentIn(fetcher, collection, key) ?? null;
        if (document !== null) this.#fetcher.memory.hold(documents.push(document));
      }
      await this.#run.pause();
    }
    this.#lists.push(documents.finish());
    this.longList = undefined;
  }

  get parameters(): ValueObject {
    return this.#run.parameters;
  }

  get database(): DatabaseAccess {
    return this;
  }

  get name(): string {
    return this.#run.parts.databaseRecord.name;
  }

  get user(): string | null {
    return this.#run.parts.user;
  }

  warn(code: number, message: string): void {
    if (this.#warnings.length <= this.#run.settings.maxWarnings) this.#warnings.push({ code, message });
  }

  spend(bytes: number): void {
    this.#run.spend(bytes);
  }

  analyzer(name: string): Analyzer | undefined {
    return this.#run.analyzer(name);
  }

  nowMs(): number {
    return this.#draw("time", () => this.#run.nowMs());
  }

  random(): number {
    return this.#draw("random", () => this.#run.random());
  }

  uuid(): string {
    return this.#draw("uuid", () => this.#run.uuid());
  }

  sleep(seconds: number): void {
    // After a stand-in, this may be a branch that the real evaluation never takes.
    if (this.#hasMissed) return;
    this.#draw("sleep", () => {
      this.#hasMissed = true;
      this.#fetcher.sleepMs += seconds * 1000;
      return seconds;
    });
  }

  callUserFunction(name: string, args: Value[]): Value {
    this.#calls ??= new RowCalls(this.#fetcher.memory, this.#fetcher.wantedCalls);
    const result = this.#calls.resultOf(name, args, this.#hasMissed, this);
    this.#hasMissed ||= result === undefined;
    return result ?? null;
  }

  collections(): { id: string; name: string }[] {
    const { links, databaseRecord, mayRead } = this.#run.parts;
    const all = links.membership.plan.collectionsIn(databaseRecord.id).filter(mayRead);
    return all.map(({ id, name }) => ({ id: String(id), name }));
  }

  catalog(name: string): ValueObject[] {
    const { links, databaseRecord, mayRead, checkReadable } = this.#run.parts;
    const catalog = catalogNamed(databaseRecord, name);
    if (catalog === undefined) throw notFound(name);
    // No transaction need declare it, so only a refusal is wanted of the check.
    if (!mayRead(catalog)) checkReadable(catalog);
    return catalogDocuments(links.membership.plan, catalog);
  }

  document(name: string, key: string): Value {
    return this.#orStandIn(this.#documentIn(this.#fetcher, name, key), null);
  }

  documents(items: readonly Value[], locate: Locate): Value[] {
    if (items.length <= KEYS_AT_ONCE) {
      const ids = items.flatMap((item) => locate(item) ?? []);
      return ids.map(({ collection, key }) => this.document(collection, key)).filter((found) => found !== null);
    }
    // After a stand-in, this may not be the list that the real evaluation asks for.
    if (this.#hasMissed) return this.#orStandIn(undefined, []);
    const known = this.#lists[this.#listsGiven++];
    if (known === undefined) this.longList = { items, locate };
    return this.#orStandIn(known, []);
  }

  count(name: string): number {
    if (isCatalogName(name)) return this.catalog(name).length;
    return this.#orStandIn(this.#fetcher.count(this.#existing(name)), 0);
  }

  schema(name: string): Value {
    const { schema } = this.#existing(name);
    return schema && { ...schema, type: "json" };
  }

  shardOf(name: string, attributes: ValueObject): string {
    return shardName(shardOf(this.#existing(name), attributes._key as string, attributes).id);
  }

  /** `undefined` if the fetcher has yet to fetch it. */
  #documentIn(fetcher: Fetcher, name: string, key: string): Value | undefined {
    if (catalogNamed(this.#run.parts.databaseRecord, name) !== undefined) {
      return this.catalog(name).find(({ _key }) => _key === key) ?? null;
    }
    const collection = fetcher.collection(name);
    return collection === undefined ? null : fetcher.document(collection, key);
  }

  #existing(name: string): CollectionRecord {
    const collection = this.#fetcher.collection(name);
    if (collection === undefined)
      throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `collection or view not found: ${name}`);
    return collection;
  }

  #orStandIn<T>(known: T | undefined, standIn: T): T {
    if (known !== undefined) return known;
    this.#hasMissed = true;
    this.#calls?.noteMiss();
    return standIn;
  }

  #draw<T extends string | number>(kind: string, fresh: () => T): T {
    const drawn = this.#drawn.get(kind) ?? [];
    const index = this.#replayed.get(kind) ?? 0;
    this.#drawn.set(kind, drawn);
    this.#replayed.set(kind, index + 1);
    drawn[index] ??= fresh();
    return drawn[index] as T;
  }
}

/** What one batch has fetched, and what it is about to. */
class Fetcher {
  sleepMs = 0;
  /** Since the last fetch. */
  missedKeys = 0;
  readonly wantedCalls: UserCall[] = [];
  readonly #run: StatementRun;
  readonly memory: Memory;
  readonly #counts: Map<CollectionRecord, number>;
  readonly #collections = new Map<string, CollectionRecord | undefined>();
  readonly #documents = new LargeMap<Value>();
  readonly #wantedKeys = new Map<CollectionRecord, Set<string>>();
  readonly #wantedCounts = new Set<CollectionRecord>();

  constructor(run: StatementRun, memory: Memory, counts: Map<CollectionRecord, number>) {
    this.#run = run;
    this.memory = memory;
    this.#counts = counts;
  }

  /** Every way from an expression to data leads through here, and so past the permission check. */
  collection(name: string): CollectionRecord | undefined {
    if (!this.#collections.has(name)) this.#collections.set(name, this.#run.collectionNamed(name));
    return this.#collections.get(name);
  }

  document(collection: CollectionRecord, key: string): Value | undefined {
    this.#run.spend(ENTRY_BYTES);
    const known = this.#documents.get(`${collection.id}/${key}`);
    if (known !== undefined) return known;
    const wanted = this.#wantedKeys.get(collection) ?? new Set<string>();
    this.#wantedKeys.set(collection, wanted);
    wanted.add(key);
    this.missedKeys++;
    return undefined;
  }

  count(collection: CollectionRecord): number | undefined {
    if (!this.#counts.has(collection)) this.#wantedCounts.add(collection);
    return this.#counts.get(collection);
  }

  async fetch(): Promise<void> {
    // A transaction takes one step at a time in a group, and collections can share groups.
    for (const [collection, keys] of this.#wantedKeys) await this.#fetchDocuments(collection, [...keys]);
    for (const collection of this.#wantedCounts) await this.#fetchCount(collection);
    if (this.wantedCalls.length > 0) await this.#run.callUserFunctions(this.wantedCalls.splice(0), this.memory);
    if (this.sleepMs > 0) await this.#run.sleep(this.sleepMs);
    this.#wantedKeys.clear();
    this.#wantedCounts.clear();
    this.sleepMs = 0;
    this.missedKeys = 0;
    this.#run.resume();
  }

  async #fetchDocuments(collection: CollectionRecord, keys: readonly string[]): Promise<void> {
    const run = this.#run;
    const wanted = keysByShard(collection, keys);
    const parts = Array.from(wanted.keys(), (shard) => ({ shard }));
    await run.snapshot.whenReady(parts);
    // The first calls to one server travel as one message.
    run.statistics.requests += run.parts.links.leaders.countLeaders(parts) - parts.length;
    const read: ShardReader = (shard, some) => {
      run.statistics.requests++;
      const { transaction } = run.scope;
      if (transaction?.branchWithWrites(shard.group, run.startSerial)) return transaction.read(collection, shard, some);
      return getTexts(run.reader, { collection, shard, keys: some });
    };
    this.memory.hold(keys.length * ENTRY_BYTES);
    for (const key of keys) this.#documents.set(`${collection.id}/${key}`, null);
    await lookUp(wanted, read, (key, { text }) => {
      this.memory.hold(2 * text.length);
      run.statistics.scannedIndex++;
      this.#documents.set(`${collection.id}/${key}`, parseJson(withId(text, collection.name)));
    });
  }

  async #fetchCount(collection: CollectionRecord): Promise<void> {
    const run = this.#run;
    const { transaction } = run.scope;
    const timestamp = await run.snapshot.fixed(groupsOf([collection]));
    const figures = await allEnded(
      collection.shards.map((shard) =>
        transaction?.branchWithWrites(shard.group, run.startSerial)
          ? transaction.figures(collection, shard)
          : run.parts.links.leaders.call(shard.group, "Figures", (target) => ({
              target: shardTarget(target, collection, shard),
              timestamp,
            })),
      ),
    );
    this.#counts.set(
      collection,
      figures.reduce((sum, { count }) => sum + count, 0),
    );
  }
}
