import { type Memory, serverMemory } from "../../aql/run/memory.ts";
import { by, CountsBy, counter, type Metric } from "../../common/monitoring/metric.ts";
import type { CollectionRecord, DatabaseRecord } from "../../common/plan/records.ts";
import { isSuperseded } from "../../common/plan/reshards.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { requestCanceled, stopIfCancelled } from "../cancellation.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import type { EarlyReaders } from "../data/resharded.ts";
import type { StatisticsCache } from "../data/statistics.ts";
import type { OpenTransactions } from "../transactions/open-transactions.ts";
import type { StatementHost } from "../transactions/stream-transaction.ts";
import { Execution } from "./execution.ts";
import { type CacheEntry, PlanCache, whenStatisticsAreCurrent } from "./plan-cache.ts";
import type { PreparedQuery } from "./prepared.ts";
import { chosenShards, RULES_FOR_CHOSEN_SHARDS, type ShardChoice } from "./shard-choice.ts";
import { type CommitOptions, StandaloneWrite } from "./standalone.ts";
import type { RestartReason } from "./statement-run.ts";
import type { UserCallers } from "./user-calls.ts";

export const DEFAULT_MAX_WARNINGS = 10;

/** Only the coordinator knows where a client's transaction has writes, and which collections it has declared. */
const IN_A_TRANSACTION = ["-local-traversals", "-satellite-joins"];

export interface QueryOptions extends CommitOptions {
  /** Switches for the optimizer; see aql/plan/planning.ts. */
  readonly rules?: readonly string[];
  readonly fullCount?: boolean;
  readonly failOnWarning?: boolean;
  readonly maxWarnings?: number;
  /** Counts and times each operator. */
  readonly profiles?: boolean;
  readonly maxRuntimeMs?: number;
  /** It can only lower the server's limit. */
  readonly memoryLimit?: number;
  /** See `RunSettings`. */
  readonly spillRows?: number;
  readonly spillBytes?: number;
  readonly shards?: ShardChoice;
}

export interface Permissions {
  allows(collection: CollectionRecord, access: "read" | "write"): boolean;
  /** What to throw where it does not. */
  denial(collection: CollectionRecord, access: "read" | "write"): Error;
}

export interface QueryRequest {
  readonly database: DatabaseRecord;
  readonly text: string;
  readonly parameters: ValueObject;
  readonly options: QueryOptions;
  /** `null` if authentication is off. */
  readonly user: string | null;
  readonly permissions: Permissions;
  readonly transaction?: StatementHost;
}

/** The way in to AQL. */
export class Queries {
  readonly cache: PlanCache;
  /** Set by whoever has a sandbox to offer. */
  userFunctions: UserCallers | undefined;
  readonly #links: Links;
  readonly #keys: KeySupply;
  readonly #transactions: OpenTransactions;
  readonly #statistics: StatisticsCache;
  readonly #readers: EarlyReaders;
  readonly #memory: Memory;
  readonly #restarts = new CountsBy<RestartReason>(["write", "outgrown"]);
  #started = 0;

  constructor(
    links: Links,
    keys: KeySupply,
    transactions: OpenTransactions,
    statistics: StatisticsCache,
    readers: EarlyReaders,
  ) {
    this.#readers = readers;
    this.#memory = serverMemory(links.workBytes, links.spillSpace, "the memory, among --processes");
    this.#links = links;
    this.#keys = keys;
    this.#transactions = transactions;
    this.cache = new PlanCache(links.membership.plan, links.limits, links.runtime.clock, statistics);
    this.#statistics = statistics;
  }

  metrics(): Metric[] {
    const help = "Queries that began without a fixed snapshot, and had to start again with one.";
    return [
      counter("zutano_query_restarts_total", help, by("reason", this.#restarts)),
      ...(this.#links.spillSpace?.metrics() ?? []),
    ];
  }

  /**
   * Parses, plans and checks permissions. It answers at once, unless the statistics that the plan rests on are stale.
   * A plan that is to be described waits for the latest.
   */
  prepare(
    request: QueryRequest,
    isDescribed = request.options.profiles,
    onParsed?: () => void,
  ): PreparedQuery | Promise<PreparedQuery> {
    const entry = this.#plan(request, onParsed);
    const waiting = isDescribed
      ? Promise.all(entry.prepared.collections.map(({ id }) => this.#statistics.of(id).latest()))
      : whenStatisticsAreCurrent(entry);
    if (waiting === undefined) return entry.prepared;
    return waiting.then(() => (this.cache.isCurrent(entry) ? entry : this.#plan(request)).prepared);
  }

  #plan(
    { database, text, parameters, options, permissions, transaction }: QueryRequest,
    onParsed?: () => void,
  ): CacheEntry {
    let { rules = [], fullCount = false } = options;
    if (transaction !== undefined && !transaction.readsFreely) rules = [...rules, ...IN_A_TRANSACTION];
    if (options.shards !== undefined) rules = [...rules, ...RULES_FOR_CHOSEN_SHARDS];
    const entry = this.cache.prepare({ database: database.id, text, parameters, rules, fullCount }, onParsed);
    const { prepared } = entry;
    for (const collection of prepared.collections) {
      const access = prepared.writesTo(collection) ? "write" : "read";
      if (!permissions.allows(collection, access)) throw permissions.denial(collection, access);
    }
    return entry;
  }

  /** Runs a query to its end, for a route that is built on one. The results are JSON texts. */
  async all(request: QueryRequest, cancelled?: AbortSignal): Promise<string[]> {
    const execution = this.start(request, await this.prepare(request));
    const next = () =>
      stopIfCancelled(
        cancelled,
        () => execution.kill(requestCanceled()),
        () => execution.next(),
      );
    const batches: string[][] = [];
    try {
      for (let texts = await next(); texts !== undefined; texts = await next()) {
        for (const text of texts) execution.memory.hold(text.length);
        batches.push(texts);
      }
      return batches.flat();
    } finally {
      execution.close();
    }
  }

  /** It begins at the first call of `next`. */
  start(request: QueryRequest, prepared: PreparedQuery): Execution {
    const { database, parameters, options, user, permissions, transaction: stream } = request;
    const { limits, membership } = this.#links;
    const {
      failOnWarning = false,
      maxWarnings = DEFAULT_MAX_WARNINGS,
      profiles = false,
      spillRows,
      spillBytes,
    } = options;
    declareUses(stream, prepared);
    const parts = {
      id: `${membership.incarnation}.${++this.#started}`,
      links: this.#links,
      keys: this.#keys,
      prepared,
      parameters,
      settings: { failOnWarning, maxWarnings, profiles, spillRows, spillBytes },
      memoryLimit: Math.min(options.memoryLimit ?? limits.queryBytes, limits.queryBytes),
      databaseRecord: database,
      userFunctions: this.userFunctions,
      chosenShards: options.shards && chosenShards(prepared, options.shards),
      user,
      restarts: this.#restarts,
      followShards: (): void => {
        if (!parts.prepared.collections.some((collection) => isSuperseded(membership.plan, collection))) return;
        parts.prepared = this.#plan(request).prepared;
        parts.chosenShards = options.shards && chosenShards(parts.prepared, options.shards);
        declareUses(stream, parts.prepared);
      },
      mayRead: (collection: CollectionRecord) => permissions.allows(collection, "read"),
      checkReadable(collection: CollectionRecord) {
        if (!permissions.allows(collection, "read")) throw permissions.denial(collection, "read");
        stream?.declareUse(collection, "read");
      },
    };
    const standalone =
      stream === undefined && prepared.writers.length > 0
        ? new StandaloneWrite(parts, this.#transactions, options)
        : undefined;
    return new Execution(
      parts,
      { stream, standalone },
      this.#memory,
      options.maxRuntimeMs,
      this.#readers.join(database.id),
    );
  }
}

function declareUses(stream: StatementHost | undefined, prepared: PreparedQuery): void {
  for (const collection of prepared.collections)
    stream?.declareUse(collection, prepared.writesTo(collection) ? "write" : "read");
}
