import type { Analyzer } from "../analyzers/analyzer.ts";
import type { Value, ValueObject } from "../common/values/value.ts";

/** What an expression can ask of the query that it runs in. */
export interface Context {
  readonly parameters: ValueObject;
  /** Throws under `failOnWarning`. */
  warn(code: number, message: string): void;
  /**
   * Called before building anything whose size the user controls, and as long loops go. `bytes` is about what is to be
   * allocated, or gone through. Throws error 32 past the memory limit, and 1500 if one evaluation runs too long.
   */
  spend(bytes: number): void;
  /**
   * What this run keeps, or what all the query's runs on this server keep together. Absent where an expression is
   * evaluated only once.
   */
  kept?(by: "run" | "query"): KeptValues;
  /** One that a user made. Absent where only the built-in ones may be used, as in a computed value. */
  analyzer?(name: string): Analyzer | undefined;
  nowMs(): number;
  random(): number;
  uuid(): string;
  /** Absent on a DB server. The planner keeps functions that are marked as needing it on the coordinator. */
  readonly database?: DatabaseAccess;
}

export interface DocumentId extends ValueObject {
  readonly collection: string;
  readonly key: string;
}

/** All of it counts against the query's memory. */
export interface KeptValues {
  /** Holds `bytes` in place of whatever was last charged for the same `place`. */
  charge(place: unknown, bytes: number): void;
  /** The list that the expression last gave, if its variables had these very values then. */
  recall(expression: string, inputs: readonly Value[]): Value[] | undefined;
  keep(expression: string, inputs: readonly Value[], list: Value[]): void;
}

/**
 * All of it is synchronous. Where the answer has to be fetched, a stand-in is returned at first; the engine then throws
 * away the result, fetches all that a batch of rows asked for in one round, and evaluates again.
 */
export interface DatabaseAccess {
  readonly name: string;
  /** `null` if authentication is off. */
  readonly user: string | null;
  collections(): readonly { readonly id: string; readonly name: string }[];
  /** `null` if there is no such document or collection. */
  document(collection: string, key: string): Value;
  /** Those that exist, in order. `locate` gives the collection and the key for an item, if it names a document. */
  documents(items: readonly Value[], locate: (item: Value) => DocumentId | undefined): Value[];
  /** The documents of `_graphs`, `_analyzers` or `_users`. */
  catalog(name: string): Value[];
  /** These three throw error 1203 if there is no such collection. */
  count(collection: string): number;
  schema(collection: string): Value;
  shardOf(collection: string, shardKeys: ValueObject): string;
  sleep(seconds: number): void;
  callUserFunction(name: string, args: Value[]): Value;
}
