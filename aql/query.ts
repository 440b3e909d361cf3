/**
 * A query after parsing and analysis, which is what the planner starts from. Names are resolved, scopes are checked,
 * and subqueries are statements of their own. It is plain data, so parts of it can be sent to DB servers as JSON.
 */
import type { Value, ValueObject } from "../common/values/value.ts";
import type { Operand, ScorerCall, SearchCondition, SearchTarget } from "./search/tree.ts";

/** Numbers a variable. It is unique in the whole query, and is the variable's place in a row. */
export type Variable = number;

/** A value for each variable. Those that are not in scope hold anything. */
export type Row = Value[];

export type Comparison = "==" | "!=" | "<" | "<=" | ">" | ">=" | "IN" | "NOT IN";
export type Arithmetic = "+" | "-" | "*" | "/" | "%";

export type Quantifier =
  | { readonly kind: "ALL" | "ANY" | "NONE" }
  | { readonly kind: "AT LEAST"; readonly count: Expression }
  /** Only in the question-mark operator: a range, or without `high` an exact number. */
  | { readonly kind: "BETWEEN"; readonly low: Expression; readonly high?: Expression };

export type Expression =
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "variable"; readonly variable: Variable }
  /** A bind parameter whose value is read at run time, so that one plan serves every value. */
  | { readonly kind: "parameter"; readonly name: string }
  | { readonly kind: "array"; readonly items: readonly Expression[] }
  | { readonly kind: "object"; readonly members: readonly { readonly name: Expression; readonly value: Expression }[] }
  /** Also for `x["name"]` and `x.@name`, so that the planner sees one form. */
  | { readonly kind: "attribute"; readonly of: Expression; readonly name: string }
  | { readonly kind: "index"; readonly of: Expression; readonly index: Expression }
  | { readonly kind: "unary"; readonly operator: "+" | "-" | "!"; readonly operand: Expression }
  | {
      readonly kind: "binary";
      readonly operator: Comparison | Arithmetic | "&&" | "||" | "..";
      readonly left: Expression;
      readonly right: Expression;
    }
  /** `left ALL == right` and its kin. */
  | {
      readonly kind: "quantified";
      readonly quantifier: Quantifier;
      readonly operator: Comparison;
      readonly left: Expression;
      readonly right: Expression;
    }
  /** Without `ifTrue` it is `condition ?: ifFalse`. */
  | {
      readonly kind: "ternary";
      readonly condition: Expression;
      readonly ifTrue?: Expression;
      readonly ifFalse: Expression;
    }
  /** The name is in upper case, with aliases resolved. `LIKE`, `=~` and their negations are calls too. */
  | { readonly kind: "call"; readonly name: string; readonly args: readonly Expression[] }
  /** `of[* FILTER … LIMIT … RETURN …]`, with whatever follows the bracket folded into `result`. */
  | {
      readonly kind: "expansion";
      readonly of: Expression;
      /** How many levels are flattened first: 0 for `[*]`, 1 for `[**]`. */
      readonly flatten: number;
      /** `CURRENT`. It is local to this expression. */
      readonly element: Variable;
      readonly filter?: Expression;
      readonly offset?: Expression;
      readonly count?: Expression;
      readonly result: Expression;
    }
  /** `of[? quantifier FILTER …]` */
  | {
      readonly kind: "arrayTest";
      readonly of: Expression;
      readonly element: Variable;
      readonly quantifier: Quantifier;
      readonly filter?: Expression;
    };

export interface Binding {
  readonly variable: Variable;
  readonly value: Expression;
}

export interface Aggregate {
  readonly variable: Variable;
  /** With aliases resolved. `WITH COUNT INTO` is a `LENGTH`, and `INTO` a `PUSH` of an object or an expression. */
  readonly name: string;
  readonly argument: Expression;
}

export interface SortKey {
  readonly value: Expression;
  readonly descending: boolean;
}

export type WindowFrame =
  | { readonly kind: "rows"; readonly preceding: number | "unbounded"; readonly following: number | "unbounded" }
  /** Rows arrive sorted by `value`: analysis puts a sort before it. A string is an ISO 8601 duration. */
  | {
      readonly kind: "range";
      readonly value: Expression;
      readonly preceding: number | string;
      readonly following: number | string;
    };

export type Direction = "OUTBOUND" | "INBOUND" | "ANY";

export type GraphSource =
  | { readonly kind: "named"; readonly name: string; readonly direction: Direction }
  | {
      readonly kind: "collections";
      readonly edges: readonly { readonly name: string; readonly direction: Direction }[];
    };

/** What every statement that changes a collection has. `old` and `new` are absent if the query never reads them. */
interface Modification {
  readonly collection: string;
  readonly options: ValueObject;
  readonly old?: Variable;
  readonly new?: Variable;
}

export type Statement =
  | {
      readonly kind: "forCollection";
      readonly variable: Variable;
      readonly collection: string;
      readonly options: ValueObject;
    }
  /** A loop over the documents that [inverted indexes find](search/tree.ts). */
  | {
      readonly kind: "search";
      readonly variable: Variable;
      readonly target: SearchTarget;
      readonly condition: SearchCondition;
      readonly operands: readonly Expression[];
      /** The condition as the query has it, for `explain`. */
      readonly written: Expression;
      readonly scores: readonly (ScorerCall & { readonly variable: Variable })[];
      /** The calls of `OFFSET_INFO`. */
      readonly highlights: readonly { readonly variable: Variable; readonly rules: Operand }[];
    }
  | { readonly kind: "forArray"; readonly variable: Variable; readonly array: Expression }
  | ({ readonly kind: "let" } & Binding)
  /**
   * Sets `variable` to the array of what `body` returns. A subquery in a branch of `?:`, `&&` or `||` has a `guard`,
   * and where that is false it is not run and gives an empty array.
   */
  | {
      readonly kind: "subquery";
      readonly variable: Variable;
      readonly body: readonly Statement[];
      readonly guard?: Expression;
    }
  /** One that `isEarly` is the planner's copy of a later one. It raises nothing, and passes the rows for which it would. */
  | { readonly kind: "filter"; readonly condition: Expression; readonly isEarly?: boolean }
  | { readonly kind: "sort"; readonly keys: readonly SortKey[] }
  /** Both are constant, though they may hold parameters. A `count` of null is no limit. */
  | { readonly kind: "limit"; readonly offset: Expression; readonly count: Expression }
  /** What outer queries have set stays in scope after it, and so does what its own set before its first loop. */
  | {
      readonly kind: "collect";
      readonly groups: readonly Binding[];
      readonly aggregates: readonly Aggregate[];
      readonly options: ValueObject;
    }
  | { readonly kind: "window"; readonly frame: WindowFrame; readonly aggregates: readonly Aggregate[] }
  | { readonly kind: "return"; readonly value: Expression; readonly distinct: boolean }
  | ({ readonly kind: "insert"; readonly document: Expression } & Modification)
  /** Without `key`, the document carries its own. */
  | ({ readonly kind: "update" | "replace"; readonly key?: Expression; readonly document: Expression } & Modification)
  | ({ readonly kind: "remove"; readonly key: Expression } & Modification)
  | ({
      readonly kind: "upsert";
      /** A condition on `candidate`. The form with an example object is turned into this too. */
      readonly match: Expression;
      readonly candidate: Variable;
      readonly insert: Expression;
      readonly mode: "update" | "replace";
      /** May read `old`. */
      readonly change: Expression;
      /** The subqueries of a `change` that reads `old`. They run just before it, and only if a document was found. */
      readonly beforeChange?: readonly Statement[];
    } & Modification)
  | {
      readonly kind: "traversal";
      readonly vertex: Variable;
      readonly edge?: Variable;
      readonly path?: Variable;
      readonly minDepth: number;
      readonly maxDepth: number;
      readonly start: Expression;
      readonly graph: GraphSource;
      /** A named condition is also a `let` of the same expression, after the traversal. */
      readonly prune?: Expression;
      readonly options: ValueObject;
    }
  | {
      readonly kind: "paths";
      readonly search: "SHORTEST_PATH" | "K_SHORTEST_PATHS" | "ALL_SHORTEST_PATHS" | "K_PATHS";
      /** The vertex for SHORTEST_PATH, and the path for the others. */
      readonly variable: Variable;
      readonly edge?: Variable;
      /** Only K_PATHS has these. */
      readonly minDepth?: number;
      readonly maxDepth?: number;
      readonly start: Expression;
      readonly target: Expression;
      readonly graph: GraphSource;
      readonly options: ValueObject;
    };

export type StatementOf<Kind extends Statement["kind"]> = Extract<Statement, { readonly kind: Kind }>;

export type GraphStatement = StatementOf<"traversal" | "paths">;

export interface Query {
  readonly statements: readonly Statement[];
  /** By number. Those that analysis made up start with `#`. */
  readonly variableNames: readonly string[];
  /** Named in `WITH`. */
  readonly declaredCollections: readonly string[];
  /** Every collection that the text names, in `WITH` and in function arguments too, and those of its graphs. */
  readonly collections: readonly string[];
  /** The named graphs that it walks. */
  readonly graphs: readonly string[];
  /** Those that it searches. Their collections are among the others. */
  readonly views: readonly string[];
  /** The bind parameters whose values were built into the statements. A plan is good only for those same values. */
  readonly builtInParameters: readonly string[];
  /** Found during analysis, such as an unknown option. Each run reports them. */
  readonly warnings: readonly { readonly code: number; readonly message: string }[];
}
