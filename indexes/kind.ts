/**
 * What a kind of index must say about itself. Everything else about an index is the same for all kinds: its entries
 * derive from the log, so they are built online, replicated, moved and undone with their documents.
 *
 * A kind does no I/O. To add one, write an `IndexKind` in a folder beside this file, and list it in `registry.ts`.
 *
 *   asked by          for
 *   the HTTP API      `parse`, `describe`
 *   the agency        `complete`, `checkFits`, `spansShards`, `identityOf`
 *   every copy        `tuplesOf`, or else `segmentsOf`
 *   a leader          `expiredBelow`
 *   the optimizer     `accessPaths`, and then `inputsOf`, `heldPaths` and `print` of the look-up that it chose
 *   a query's run     `compile`
 */
import type { Expression, Row, SortKey } from "../aql/query.ts";
import type { Run } from "../aql/run/run.ts";
import type { IndexEntry, ShardSource } from "../aql/storage.ts";
import type { ArangoError } from "../common/errors.ts";
import type { IndexSpec } from "../common/plan/commands.ts";
import type { AnalyzerDefinition, CollectionRecord, IndexId, IndexRecord, IndexShape } from "../common/plan/records.ts";
import type { Value, ValueObject } from "../common/values/value.ts";
import type { Condition, LoopFilters, Prefix, Values } from "./conditions.ts";
import type { Found } from "./cursors.ts";
import type { SegmentsDefinition } from "./segments/format.ts";

/** Gives the analyzer that a client means by a name, under the name that definitions have for it. Throws if there is none. */
export type AnalyzerLookup = (name: string) => AnalyzerDefinition;

export type TuplesOf = (document: ValueObject, start?: number, end?: number) => Value[][];

export interface IndexKind<L extends Lookup = Lookup> {
  /** Its name in the API, and then the aliases of that. */
  readonly types: readonly [string, ...string[]];

  /** For a kind that clients cannot create: the index that the collection is born with, if any. */
  builtInFor?(collection: CollectionRecord): IndexRecord | undefined;
  /** Reads a client's definition, apart from its type and its name. Absent if the kind is built in. */
  parse?(body: DefinitionReader): Omit<IndexSpec, "type" | "name">;
  /** Fills in what depends on the analyzers that the definition names. */
  complete?(spec: IndexSpec, lookUp: AnalyzerLookup): IndexSpec;
  /** Throws if the collection, with the indexes that it has, cannot take this one. */
  checkFits?(spec: IndexSpec, collection: CollectionRecord): void;
  /** Whether it makes a promise about documents that may lie in different shards, which only a global index can keep. */
  spansShards?(spec: IndexSpec, collection: CollectionRecord): boolean;
  /** Of two indexes of this kind with equal identities, one is needless. */
  identityOf?(spec: IndexSpec): Value;
  /** The attributes that the API reports for this kind, besides those that all have. */
  describe?(index: IndexRecord): ValueObject;
  /** The indexes that shards store and queries read for one that the API shows. By default, just that one. */
  partsOf?(index: IndexRecord): IndexRecord[];

  /**
   * Makes the function that gives a document's entries, each as the values that it is sorted by. This is a storage
   * format. Absent if the documents themselves are the entries. An array index gives those of the elements from `start`
   * up to `end`, if it is asked to.
   */
  tuplesOf?(index: IndexShape): TuplesOf;
  /** For a kind that [keeps segments](segments/format.ts) in place of entries. */
  segmentsOf?(index: IndexRecord): SegmentsDefinition;
  /** For a kind that removes documents: those with an entry below this value have expired. */
  expiredBelow?(index: IndexRecord, nowMs: number): Value;

  /** Absent if queries cannot read it. */
  readonly reads?: IndexReads<L>;
}

/** How queries read a kind of index. Only these methods look inside its look-ups. */
export interface IndexReads<L extends Lookup = Lookup> {
  /** The ways in which the index could serve a loop, if any. The optimizer chooses among those of all indexes. */
  accessPaths(index: IndexRecord, request: AccessRequest): AccessPath<L>[];
  /** All the expressions that the look-up evaluates. */
  inputsOf(lookup: L): Expression[];
  /** If the look-up is an equality on each of the index's fields: what they must equal. */
  pointOf?(lookup: L): readonly Values[] | undefined;
  /** The paths whose values the entries hold. A query that reads no others need fetch no document. */
  heldPaths(lookup: L): string[];
  /** The look-up's condition, for `explain`. */
  print(lookup: L, printExpression: (expression: Expression) => string): string;
  /** Called once for a plan, on each DB server that runs it. */
  compile(lookup: L): CompiledLookup;
  /** The lists of paths whose values its estimates ask about. Shards sample each list as one value. The last is what an entry holds. */
  sampledPaths(index: IndexShape): string[][];
}

export interface CompiledLookup {
  /** It may find a document more than once. The reader then passes on only the first. */
  readonly mayRepeat: boolean;
  /** Whether the index may lack a match for this row. Every document is read then. */
  mayMiss(row: Row, run: Run): boolean;
  /** Yields what the reader makes of each match. */
  find<T>(row: Row, reader: ShardReader<T>): Found<T>;
}

/** One shard, for one run of a loop. `T` is whatever the loop takes from a look-up. */
export interface ShardReader<T> {
  readonly run: Run;
  readonly source: ShardSource;
  readonly reverse: boolean;
  /** To yield before reading much more, so that a limit can say that it has had enough. */
  readonly flush: T;
  fromEntry(entry: IndexEntry, lookup: Lookup): T | undefined;
  fromText(stored: string): T | undefined;
}

/** Reads a definition's attributes by type, and refuses those of another. */
export interface DefinitionReader {
  amount(name: string): number | undefined;
  value(name: string): Value | undefined;
  string(name: string): string | undefined;
  boolean(name: string): boolean | undefined;
  array(name: string): Value[] | undefined;
  object(name: string): ValueObject | undefined;
  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined;
  invalid(name: string, expected: string): ArangoError;
  /** For an object within the definition. */
  readerOf(object: ValueObject): DefinitionReader;
}

/** One read of an index. A kind adds what it needs, as plain data, since plans travel as JSON. */
export interface Lookup {
  readonly index: {
    readonly id: IndexId;
    readonly name: string;
    readonly type: string;
    readonly fields: readonly string[];
    readonly storedValues: readonly string[];
  };
}

export interface AccessRequest extends LoopFilters {
  /** What the filters say about single attributes. */
  readonly conditions: readonly Condition[];
  /** The sort that an index in the right order would spare. Aliases are resolved here too. */
  readonly sortKeys?: readonly SortKey[] | undefined;
  readonly estimator: CollectionEstimator;
}

/** A look-up, with what it gives and what it takes each time that it runs. It may find too much, but never too little. */
export interface AccessPath<L extends Lookup = Lookup> {
  readonly lookup: L;
  /** The conditions that narrow it. */
  readonly served: readonly Condition[];
  /** Each shard gives its rows in the order of the request's `sortKeys`, if the scan's `reverse` is set as here. */
  readonly isOrdered: boolean;
  readonly reverse: boolean;
  /** The ranges that each shard which is asked opens, or the keys that it looks up. */
  readonly seeks: number;
  /** How many of those come before the first row, so that no limit can save them. */
  readonly seeksUpFront: number;
  /** The entries that it reads, on all shards together. */
  readonly entries: number;
  /** Its entries are the documents, so none has to be fetched. */
  readonly holdsDocuments: boolean;
}

/** What a kind may ask about a collection's contents. The answers are estimates, but for the last two. */
export interface CollectionEstimator {
  readonly documents: number;
  /** The share of the documents that meet all the conditions. */
  selectivity(conditions: readonly Condition[]): number;
  countOf(values: Values): number;
  /** If this says no, the plan is used only for bind values for which that is true. */
  mayBeNull(values: Values): boolean;
  /** Whether it rules anything out, as `"a%"` does and `"%a"` does not. `undefined` if only the run can tell. */
  narrows(prefix: Prefix): boolean | undefined;
}
