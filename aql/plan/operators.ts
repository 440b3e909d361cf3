/**
 * A plan: the operators that rows flow through, in order. It is plain data, so the body of a `remote` operator goes to
 * the DB servers as JSON, and runs there on the same code as the rest does on the coordinator.
 *
 *   FOR u IN users FILTER u.age > 30 SORT u.name LIMIT 5 RETURN u.email
 *
 *   remote users, merged by #1 ─┬ scan u, by the index on age
 *   limit 5                     ├ filter u.age > 30
 *   let #2 = u.email            ├ let #1 = u.name
 *                               ├ sort by #1, keeping 5
 *                               └ limit 5, and send back #1 and u.email
 */
import type { PartlyRead } from "../../common/documents/pick.ts";
import type { CollectionId, IndexId } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Values } from "../../indexes/conditions.ts";
import type { GlobalRoute } from "../../indexes/global/routes.ts";
import type { Lookup } from "../../indexes/kind.ts";
import type { Aggregate, Binding, Expression, SortKey, Variable, WindowFrame } from "../query.ts";
import type { Operand, ScorerCall, SearchCondition, SearchTarget } from "../search/tree.ts";
// biome-ignore lint/suspicious/noImportCycles: a body holds walks, and a walk holds bodies.
import type { GraphOperation } from "./graphs/operators.ts";

/**
 * A pipeline that is run for many outer rows at once. Each of its rows carries, in `scope`, the number of the outer row
 * that it came from, and they stay in that order; sorts, limits and aggregates start afresh with each scope. That is
 * how a subquery, or the inner side of a join, costs one request for a batch of rows and not one for each.
 */
export interface Body {
  readonly scope: Variable;
  readonly operators: readonly Operator[];
  /** What it returns, if anything. */
  readonly result?: Variable;
}

export interface CollectionRef {
  readonly id: CollectionId;
  readonly name: string;
}

/** A variable that is needed further on. With `attributes`, only those of it are. */
export interface Use {
  readonly variable: Variable;
  readonly attributes?: readonly string[];
}

export type { Lookup, Values };

export interface Window {
  readonly offset: Expression;
  readonly count: Expression;
}

/** The filters that it serves stay in the plan, so it may yield too much but never too little. */
export interface Scan {
  readonly kind: "scan";
  readonly variable: Variable;
  readonly collection: CollectionRef;
  /** Their union. With none, it reads every document. */
  readonly lookups: readonly Lookup[];
  /** It takes their place, and finds exactly what the search asks for. */
  readonly search?: SearchLookup;
  readonly reverse: boolean;
  readonly needsId: boolean;
  /** All that the query reads of a document lies within these. No other need be parsed. */
  readonly attributes?: readonly string[];
  /** Those of `attributes` that are read only for some of their members. */
  readonly partlyRead?: readonly PartlyRead[];
  /** The paths, of those that the index holds, that are all the query reads. No document is fetched then. */
  readonly covering?: readonly string[];
  /** What it finds in an edge index may be kept for later queries. */
  readonly usesCache?: boolean;
  /** It also sets this, to the document's stored text. */
  readonly text?: Variable;
}

export interface SearchedIndex {
  readonly collection: CollectionRef;
  readonly index: IndexId;
}

/** `index` has the name and type of the view, if it is searched through one. */
export interface SearchLookup extends Lookup {
  /** Set by a `prepareSearch`. */
  readonly request: Variable;
  /** It sets these too, one for each of the request's scorers. */
  readonly scores: readonly Variable[];
  readonly best?: BestMatches;
}

/** Only the matches that the first score puts before the end of this window are wanted. */
export interface BestMatches extends Window {
  /** So are all that tie with the last of them, since the sort has further keys. */
  readonly keepsTies: boolean;
  /** The others count for `fullCount`. */
  readonly isCounted: boolean;
}

/** Sets `variable` to what the shards are to search for. See aql/run/search.ts. */
export interface PrepareSearch {
  readonly kind: "prepareSearch";
  readonly variable: Variable;
  readonly type: SearchTarget["type"];
  readonly indexes: readonly SearchedIndex[];
  readonly condition: SearchCondition;
  readonly scorers: readonly ScorerCall[];
  readonly offsetRules: readonly Operand[];
  readonly operands: readonly Expression[];
  readonly written: Expression;
}

interface SearchStep extends SearchedIndex {
  readonly variable: Variable;
  readonly request: Variable;
}

/** An output that the query only returns. It comes back as JSON text, which is what its variable then holds. */
export interface Passed {
  readonly variable: Variable;
  /** Present if it is the stored text of a document already: the name of that one's collection. */
  readonly storedIn?: string;
}

/** Runs `body` for each row on the shards of a collection, and continues the row with each that comes back. */
export interface Remote {
  readonly kind: "remote";
  readonly collection: CollectionRef;
  /** One for each shard key. Without them or `via`, every shard is asked. */
  readonly route?: readonly Values[];
  /** The shards that any of these leads to. */
  readonly via?: readonly GlobalRoute[];
  /** Present if the body begins with a search. It is run for each of these, on the shards of that one's collection. */
  readonly searched?: readonly SearchedIndex[];
  readonly body: Body;
  readonly inputs: readonly Use[];
  readonly outputs: readonly Use[];
  readonly passed?: Passed;
  /** The shards' rows come sorted by these, and are merged. */
  readonly order: readonly { readonly variable: Variable; readonly descending: boolean }[];
  /** A limit further on, which the shards cannot apply. Their first replies are then not much longer than it. */
  readonly wanted?: Window;
  /** It sees what the statement itself has written so far. Only the search of an UPSERT does. */
  readonly readsOwnWrites?: boolean;
}

/** What a DB server needs of a `remote` operator. */
export interface Fragment extends Pick<Remote, "body" | "inputs" | "outputs" | "passed"> {
  /** The number of places in a row. */
  readonly width: number;
}

interface Writing {
  readonly collection: CollectionRef;
  readonly options: ValueObject;
  readonly old?: Variable;
  readonly new?: Variable;
}

export interface Modify extends Writing {
  readonly kind: "modify";
  readonly operation: "insert" | "update" | "replace" | "remove";
  readonly key?: Expression;
  readonly document?: Expression;
}

export interface Upsert extends Writing {
  readonly kind: "upsert";
  readonly mode: "update" | "replace";
  /** Returns at most one document. */
  readonly search: Body;
  readonly candidate: Variable;
  readonly match: Expression;
  /** The attributes that a match must have, as an object. Statements that would insert the same one take turns. */
  readonly example: Expression;
  readonly insert: Body;
  readonly change: Body;
  /** Of the candidate, and of OLD. */
  readonly searchReads: DocumentReads;
  readonly changeReads: DocumentReads;
}

/** What a result can depend on of a document. */
export interface DocumentReads {
  /** Or its id. */
  readonly key: boolean;
  readonly revision: boolean;
  /** Those that it reads or passes on. Absent if that may be any. */
  readonly attributes?: readonly string[] | undefined;
}

export type Step =
  | Scan
  | Remote
  | Modify
  | Upsert
  | GraphOperation
  | PrepareSearch
  | ({ readonly kind: "searchStatistics" } & SearchStep)
  /** `rules` is a place in the request's `offsetRules`. */
  | ({ readonly kind: "highlight"; readonly document: Variable; readonly rules: number } & SearchStep)
  | { readonly kind: "forArray"; readonly variable: Variable; readonly array: Expression }
  | ({ readonly kind: "let" } & Binding)
  | { readonly kind: "filter"; readonly condition: Expression; readonly isEarly?: boolean }
  | { readonly kind: "subquery"; readonly variable: Variable; readonly body: Body; readonly guard?: Expression }
  /** `build` is run once in a query, and its results kept by `buildKey`. */
  | {
      readonly kind: "hashJoin";
      readonly variable: Variable;
      readonly build: Body;
      readonly buildKey: Expression;
      readonly probeKey: Expression;
    }
  /** With `top`, only the rows up to the end of that window are wanted. */
  | { readonly kind: "sort"; readonly keys: readonly SortKey[]; readonly top?: Window; readonly keep: readonly Use[] }
  | ({
      readonly kind: "limit";
      /** It is one shard's share: it skips nothing, and passes all that could end up in the window. */
      readonly partial: boolean;
      /** What comes before must see every row, since it writes or counts. */
      readonly drains: boolean;
    } & Window)
  /** Counts the rows that reach the last LIMIT, for `fullCount`. With `given`, that variable has their number already. */
  | { readonly kind: "countRows"; readonly given?: Variable }
  /** The partial phase sets each aggregate's variable to a state, and the final one merges those. */
  | {
      readonly kind: "collect";
      readonly phase: "whole" | "partial" | "final";
      readonly groups: readonly Binding[];
      readonly aggregates: readonly Aggregate[];
      readonly sorted: boolean;
    }
  | { readonly kind: "distinct"; readonly variable: Variable }
  | { readonly kind: "window"; readonly frame: WindowFrame; readonly aggregates: readonly Aggregate[] };

export type Operator = Step & { readonly id: number };

export type StepOf<Kind extends Step["kind"]> = Extract<Step, { readonly kind: Kind }>;

export type OperatorOf<Kind extends Step["kind"]> = Extract<Operator, { readonly kind: Kind }>;

/** What one run of a loop over a collection finds, before its filters, and what that takes. */
export interface ReadEstimate {
  readonly rows: number;
  readonly mostRows: number;
  readonly cost: number;
}

export interface QueryPlan {
  readonly body: Body;
  /** What is run in place of `body`, if its results can be [passed on](pass-through.ts) as text. */
  readonly passingBody?: Body;
  /** One for each place in a row. */
  readonly variableNames: readonly string[];
  /** The optimizations that changed it. */
  readonly rules: readonly string[];
  /** What the optimizer expected of each scan, by the operator's id. */
  readonly reads: Readonly<Record<number, ReadEstimate>>;
  /** How many documents, index entries and edges the whole query is expected to read. */
  readonly rowsRead: number;
}

export function isWalk(step: Step): step is GraphOperation {
  return step.kind === "traversal" || step.kind === "paths";
}

export function bodiesOf(step: Step): Body[] {
  if (isWalk(step)) return step.sources.map(({ body }) => body);
  if (step.kind === "upsert") return [step.search, step.insert, step.change];
  if (step.kind === "hashJoin") return [step.build];
  return step.kind === "remote" || step.kind === "subquery" ? [step.body] : [];
}

/** One for each collection that it is sent to, or for each index that it searches. */
export function perCollection(remote: Remote): Remote[] {
  if (remote.searched === undefined || remote.searched.length === 1) return [remote];
  return remote.searched.map((searched) => {
    const { collection, index } = searched;
    const operators = remote.body.operators.map((operator): Operator => {
      if (operator.kind === "highlight") return { ...operator, ...searched };
      if (operator.kind !== "scan" || operator.search === undefined) return operator;
      return {
        ...operator,
        collection,
        search: { ...operator.search, index: { ...operator.search.index, id: index } },
      };
    });
    const passed = remote.passed?.storedIn ? { ...remote.passed, storedIn: collection.name } : remote.passed;
    return { ...remote, collection, body: { ...remote.body, operators }, passed };
  });
}

/** Every operator, those of nested bodies too. */
export function* operatorsIn({ operators }: Body): Iterable<Operator> {
  for (const operator of operators) {
    yield operator;
    for (const body of bodiesOf(operator)) yield* operatorsIn(body);
  }
}

export function variablesSetBy(operator: Operator): Variable[] {
  if (isWalk(operator)) return [operator.vertex, operator.edge, operator.path].filter((v) => v !== undefined);
  const bindings = [
    ...("groups" in operator ? operator.groups : []),
    ...("aggregates" in operator ? operator.aggregates : []),
  ];
  const own = "variable" in operator && operator.kind !== "distinct" ? [operator.variable] : [];
  const written = "options" in operator ? [operator.old, operator.new] : [];
  const scanned = operator.kind === "scan" ? [operator.text, ...(operator.search?.scores ?? [])] : [];
  return [...own, ...scanned, ...written, ...bindings.map(({ variable }) => variable)].filter(
    (variable) => variable !== undefined,
  );
}
