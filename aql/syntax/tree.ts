/** A query as it was written. Names are not resolved yet, and nothing here depends on the bind parameters' values. */
import type { Value } from "../../common/values/value.ts";
import type { Comparison, Direction } from "../query.ts";
import type { BinaryOperator } from "./vocabulary.ts";

export interface SyntaxTree {
  /** Named in `WITH`. */
  readonly declared: readonly SourceName[];
  readonly operations: readonly Operation[];
  /** As they are spelled in `bindVars`: those for collections keep one `@`. */
  readonly parameters: ReadonlySet<string>;
  /** The limit that it was parsed under. Analysis holds what it adds to the same one. */
  readonly nestingLevels: number;
}

/** Arrays and objects that hold nothing but literals are one literal too. */
export interface Literal {
  readonly kind: "literal";
  readonly value: Value;
}

export function literal(value: Value): Literal {
  return { kind: "literal", value };
}

/** A variable or a collection. */
export interface Name {
  readonly kind: "name";
  readonly name: string;
  /** It stands alone in an object, as in `{ name }`, where only a variable may. */
  readonly shorthand?: true;
}

export interface Parameter {
  readonly kind: "parameter";
  readonly name: string;
}

/** Where only the name of a collection or a graph can stand. */
export type SourceName = Name | Parameter;

export type QuantifierTerm =
  | { readonly kind: "ALL" | "ANY" | "NONE" }
  | { readonly kind: "AT LEAST"; readonly count: Term }
  /** A number or a range, in the question-mark operator. */
  | { readonly kind: "EXACTLY"; readonly count: Term };

export interface Member {
  readonly name: Term;
  readonly value: Term;
}

export type Term =
  | Literal
  | Name
  | Parameter
  | { readonly kind: "array"; readonly items: readonly Term[] }
  | { readonly kind: "object"; readonly members: readonly Member[] }
  | { readonly kind: "attribute"; readonly of: Term; readonly name: string }
  /** `of.@parameter` */
  | { readonly kind: "boundAttribute"; readonly of: Term; readonly parameter: string }
  | { readonly kind: "index"; readonly of: Term; readonly index: Term }
  | { readonly kind: "unary"; readonly operator: "+" | "-" | "!"; readonly operand: Term }
  | { readonly kind: "binary"; readonly operator: BinaryOperator; readonly left: Term; readonly right: Term }
  | {
      readonly kind: "quantified";
      readonly quantifier: QuantifierTerm;
      readonly operator: Comparison;
      readonly left: Term;
      readonly right: Term;
    }
  | { readonly kind: "ternary"; readonly condition: Term; readonly ifTrue?: Term; readonly ifFalse: Term }
  | { readonly kind: "call"; readonly name: string; readonly args: readonly Term[] }
  | { readonly kind: "subquery"; readonly operations: readonly Operation[] }
  | {
      readonly kind: "expansion";
      readonly of: Term;
      readonly flatten: number;
      readonly filter?: Term;
      readonly offset?: Term;
      readonly count?: Term;
      readonly projection?: Term;
      /** The accessors after the bracket, which apply to each element. They start from an `element`. */
      readonly rest: Term;
    }
  | { readonly kind: "element" }
  | { readonly kind: "arrayTest"; readonly of: Term; readonly quantifier: QuantifierTerm; readonly filter?: Term };

export type TermOf<Kind extends Term["kind"]> = Term & { readonly kind: Kind };

/** What `LET` and `FOR` assign to. */
export type Pattern =
  | { readonly kind: "variable"; readonly name: string }
  | { readonly kind: "array"; readonly items: readonly (Pattern | undefined)[] }
  | { readonly kind: "object"; readonly members: readonly { readonly name: string; readonly target: Pattern }[] };

export interface Assignment {
  readonly name: string;
  readonly value: Term;
}

export type PathSearch = "SHORTEST_PATH" | "K_SHORTEST_PATHS" | "ALL_SHORTEST_PATHS" | "K_PATHS";

export type GraphTerm =
  | { readonly kind: "named"; readonly name: SourceName }
  | {
      readonly kind: "collections";
      readonly edges: readonly { readonly name: SourceName; readonly direction?: Direction }[];
    };

interface GraphOperation {
  readonly variables: readonly [string, ...string[]];
  readonly depth?: Term;
  readonly direction: Direction;
  readonly start: Term;
  readonly graph: GraphTerm;
  readonly options?: Term;
}

interface Modification {
  readonly collection: SourceName;
  readonly options?: Term;
}

export type Operation =
  | {
      readonly kind: "for";
      readonly target: Pattern;
      readonly source: Term;
      readonly search?: Term;
      readonly options?: Term;
    }
  | ({
      readonly kind: "traversal";
      readonly prune?: { readonly name?: string; readonly condition: Term };
    } & GraphOperation)
  | ({ readonly kind: "paths"; readonly search: PathSearch; readonly target: Term } & GraphOperation)
  | { readonly kind: "let"; readonly bindings: readonly { readonly target: Pattern; readonly value: Term }[] }
  | { readonly kind: "filter"; readonly condition: Term }
  /** A direction is `true` or "ASC", `false` or "DESC". */
  | {
      readonly kind: "sort";
      readonly keys: readonly { readonly value: Term; readonly direction: Literal | Parameter }[];
    }
  | { readonly kind: "limit"; readonly offset: Term; readonly count: Term }
  | {
      readonly kind: "collect";
      readonly groups: readonly Assignment[];
      /** `WITH COUNT INTO` is among them, as a call of `LENGTH`. */
      readonly aggregates: readonly Assignment[];
      readonly into?: { readonly name: string; readonly projection?: Term; readonly keep?: readonly string[] };
      readonly options?: Term;
    }
  | {
      readonly kind: "window";
      readonly rangeValue?: Term;
      readonly bounds: Term;
      readonly aggregates: readonly Assignment[];
    }
  | { readonly kind: "return"; readonly value: Term; readonly distinct: boolean }
  | ({ readonly kind: "insert"; readonly document: Term } & Modification)
  | ({ readonly kind: "update" | "replace"; readonly key?: Term; readonly document: Term } & Modification)
  | ({ readonly kind: "remove"; readonly key: Term } & Modification)
  | ({
      readonly kind: "upsert";
      readonly lookup: "example" | "filter";
      readonly match: Term;
      readonly insert: Term;
      readonly mode: "update" | "replace";
      readonly change: Term;
    } & Modification);

export type OperationOf<Kind extends Operation["kind"]> = Operation & { readonly kind: Kind };
