/** The optimizer's result: the statements of the logical plan in their best order, each with what was chosen for it. */
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { GraphOperation } from "../plan/graphs/operators.ts";
import type { BestMatches, Modify, ReadEstimate, Upsert } from "../plan/operators.ts";
import type { Expression, GraphStatement, SortKey, Statement, StatementOf } from "../query.ts";
import type { Access } from "./access.ts";
import type { Loop } from "./loop.ts";

/** The loops that can be joined in any order, and by more than one method. */
export type JoinStatement = StatementOf<"forCollection" | "forArray">;

export type WriteStatement = StatementOf<"insert" | "update" | "replace" | "remove" | "upsert">;

/** The loop runs once, to fill a table in which each outer row then looks for its matches. */
export interface HashTable {
  /** The loop itself, and the filters that need nothing but its variable. */
  readonly build: readonly Planned[];
  readonly buildKey: Expression;
  readonly probeKey: Expression;
  /** This key is an array, and any of its elements may match. */
  readonly list?: "buildKey" | "probeKey";
}

export interface PlannedRead extends StatementOf<"forCollection"> {
  readonly record: CollectionRecord;
  readonly loop: Loop;
  readonly access: Access;
  readonly estimate: ReadEstimate;
  /**
   * Each shard gives its documents in this order, which is that of the next sort. If the loop is not the first, that holds
   * for each outer row by itself, so a limit can cut those short but the sort must still be done.
   */
  readonly order?: readonly SortKey[] | undefined;
  /** It takes the place of `access`. */
  readonly hashTable?: HashTable;
}

export type PlannedJoin = PlannedRead | (StatementOf<"forArray"> & { readonly hashTable?: HashTable });

export interface PlannedSearch extends StatementOf<"search"> {
  /** The collection of each of its indexes. */
  readonly records: readonly CollectionRecord[];
  /** The paths whose values all of those give with a match. */
  readonly storedValues: readonly string[];
  readonly best?: BestMatches;
  /** As for a `PlannedRead`. */
  readonly order: readonly SortKey[] | undefined;
  /** Nothing in its fragment reads the highlights. */
  readonly highlightsLast: boolean;
  readonly estimate: ReadEstimate;
}

export type PlannedWalk = GraphStatement & { readonly operation: GraphOperation };

export interface PlannedSubquery extends StatementOf<"subquery"> {
  readonly body: readonly Planned[];
}

export type Planned =
  | PlannedJoin
  | PlannedSearch
  | PlannedWalk
  | PlannedSubquery
  | (WriteStatement & { readonly operation: Modify | Upsert })
  | Exclude<Statement, JoinStatement | GraphStatement | WriteStatement | StatementOf<"subquery" | "search">>;

export function isJoinable(statement: Statement): statement is JoinStatement {
  return statement.kind === "forCollection" || statement.kind === "forArray";
}
