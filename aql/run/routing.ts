/** Finds the shards that each row of a batch must be sent to: by its values of the shard keys, or by global indexes. */
import { type GlobalIndex, globalIndexesOf } from "../../common/plan/companions.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { shardAt } from "../../common/sharding/hash.ts";
import { shardBeside, shardOfValues } from "../../common/sharding/shard-keys.ts";
import type { Value } from "../../common/values/value.ts";
import { digestOf } from "../../indexes/global/entries.ts";
import { type GlobalRoute, mayLackEntry } from "../../indexes/global/routes.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { OperatorOf, Values } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import type { DispatchingRun } from "./dispatch.ts";
import type { Run } from "./run.ts";
import { type Candidates, compileValues, keyOfId, WholeNumbers } from "./values.ts";
import type { Work } from "./work.ts";

/** With more values than this for its shard keys, a row goes to every shard. */
const MAX_COMBINATIONS = 20_000;
/** So does one with more than this to look up in a global index, unless the collection has more shards still. */
const MAX_LOOKED_UP = 16;
const DIGESTS_AT_ONCE = 2000;

type Shards = Iterable<ShardRecord>;
type Routing = (collection: CollectionRecord, batch: readonly Row[], run: DispatchingRun) => Work<Shards[]>;

/** Nothing if every row goes to every shard. */
export function compileRouting(remote: OperatorOf<"remote">): Routing | undefined {
  return remote.route ? byShardKeys(remote.route) : remote.via && byGlobalIndexes(remote.via, remote);
}

function byShardKeys(route: readonly Values[]): Routing {
  const combinationsOf = compileCombinations(route);
  const shardFor = (collection: CollectionRecord, values: readonly Value[]): ShardRecord =>
    route[0]?.areStarts ? shardBeside(collection, values[0] as Value) : shardOfValues(collection, values);
  // It stops once every shard is chosen, which a long list soon brings about.
  const shardsFor = (collection: CollectionRecord, row: Row, run: Run): Shards => {
    const combinations = combinationsOf(row, run);
    if (combinations.count > MAX_COMBINATIONS) return collection.shards;
    if (combinations.count === 1) {
      const values = combinations.at(0);
      return values === undefined ? [] : [shardFor(collection, values)];
    }
    const shards = new Set<ShardRecord>();
    for (let number = 0; number < combinations.count && shards.size < collection.shards.length; number++) {
      const values = combinations.at(number);
      if (values !== undefined) shards.add(shardFor(collection, values));
    }
    return shards;
  };
  return function* (collection, batch, run) {
    const routes: Shards[] = [];
    for (const row of batch) {
      routes.push(shardsFor(collection, row, run));
      if (run.isDue()) yield run.pause();
    }
    return routes;
  };
}

function byGlobalIndexes(via: readonly GlobalRoute[], { id: operator, readsOwnWrites }: OperatorOf<"remote">): Routing {
  const compiled = via.map(({ index, values }) => ({ id: index, combinationsOf: compileCombinations(values) }));
  return function* (collection, batch, run) {
    const { shards } = collection;
    /** `undefined` stands for all. */
    const routes: (Set<ShardRecord> | undefined)[] = batch.map(() => new Set());
    for (const index of globalIndexesOf(collection)) {
      const own = compiled.filter(({ id }) => id === index.id);
      /** The places of the rows that want each digest. */
      const wanted = new Map<string, number[]>();
      for (let place = 0; own.length > 0 && place < batch.length; place++) {
        const digests = digestsFor(
          index,
          own.map(({ combinationsOf }) => combinationsOf(batch[place] as Row, run)),
          shards.length,
        );
        if (digests === undefined) routes[place] = undefined;
        for (const digest of digests ?? []) wanted.get(digest)?.push(place) ?? wanted.set(digest, [place]);
        if (run.isDue()) yield run.pause();
        if (wanted.size === 0 || (wanted.size < DIGESTS_AT_ONCE && place < batch.length - 1)) continue;
        const found =
          run.findHolders && (yield* run.findHolders(index, [...wanted.keys()], { operator, readsOwnWrites }));
        for (const [digest, places] of wanted) {
          const hashes = found?.get(digest);
          for (const each of places) {
            if (hashes === undefined) routes[each] = undefined;
            for (const hash of hashes ?? []) routes[each]?.add(shardAt(shards, hash));
          }
        }
        wanted.clear();
      }
    }
    return routes.map((route) => route ?? shards);
  };
}

/** Nothing if the entries are not worth asking, or cannot tell. */
function digestsFor(index: GlobalIndex, all: readonly Combinations[], shards: number): string[] | undefined {
  if (all.reduce((sum, { count }) => sum + count, 0) > Math.max(MAX_LOOKED_UP, shards)) return undefined;
  const digests: string[] = [];
  for (const combinations of all) {
    for (let number = 0; number < combinations.count; number++) {
      const values = combinations.at(number);
      if (values !== undefined && mayLackEntry(index, values)) return undefined;
      if (values !== undefined) digests.push(digestOf(values));
    }
  }
  return digests;
}

function compileCombinations(fields: readonly Values[]): (row: Row, run: Run) => Combinations {
  const candidatesOf = fields.map(compileValues);
  return (row, run) =>
    new Combinations(
      fields,
      candidatesOf.map((candidates) => candidates(row, run)),
      run,
    );
}

/** The ways to take one of its candidates for each field. */
class Combinations {
  /** Infinite if they cannot be counted through. */
  readonly count: number;
  readonly #fields: readonly Values[];
  readonly #lists: readonly Candidates[];
  readonly #run: Run;

  constructor(fields: readonly Values[], lists: readonly Candidates[], run: Run) {
    const isInexact = lists.some((list) => list instanceof WholeNumbers && !list.isExact);
    this.count = isInexact ? Number.POSITIVE_INFINITY : lists.reduce((count, { length }) => count * length, 1);
    this.#fields = fields;
    this.#lists = lists;
    this.#run = run;
  }

  /** Nothing if no document can match it. */
  at(number: number): Value[] | undefined {
    const values: Value[] = [];
    for (let i = 0, rest = number; i < this.#lists.length; i++) {
      const list = this.#lists[i] as Candidates;
      const candidate = list.at(rest % list.length);
      const value = this.#fields[i]?.areIds ? keyOfId(candidate) : candidate;
      if (value === undefined) return undefined;
      spendOnWalk(this.#run, value);
      values.push(value);
      rest = Math.floor(rest / list.length);
    }
    return values;
  }
}
