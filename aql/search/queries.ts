/**
 * Makes the query that the shards run, from the [tree](tree.ts) of a search and the values of its operands in one row. It
 * settles which analyzer each attribute is searched by, and applies that to the texts of phrases and the like.
 */
import type { Analyzer, Token } from "../../analyzers/analyzer.ts";
import { analyzerOf } from "../../analyzers/registry.ts";
import { ownAnalyzerName } from "../../common/plan/analyzers.ts";
import type { Value } from "../../common/values/value.ts";
import { fulltextQuery } from "../../indexes/fulltext/fulltext.ts";
import { type Path, rulesAt, type SearchDefinition } from "../../indexes/inverted/definition.ts";
import type { ExistsQuery, FieldName, NestedQuery, Scorer, SearchQuery, Term } from "../../indexes/inverted/query.ts";
import { toBool } from "../casts.ts";
import type { Context } from "../context.ts";
import { ELEMENT_BYTES } from "../functions/cost.ts";
import { analyzerNamed } from "../functions/text/tokens.ts";
import { Arguments } from "./arguments.ts";
import { NOTHING } from "./ids.ts";
import { fuzzyPattern, phraseParts, rangePattern } from "./patterns.ts";
import type {
  Comparison,
  FieldCall,
  Operand,
  PathStep,
  Relation,
  ScorerCall,
  SearchCondition,
  SearchTarget,
  Share,
} from "./tree.ts";

/** What is the same for all the rows of a search. */
export interface Searched {
  readonly type: SearchTarget["type"];
  readonly databaseName: string;
  readonly definitions: readonly SearchDefinition[];
}

/** What the conditions around a part mean for it. */
interface Surroundings {
  readonly analyzer?: string;
  /** The paths of the nested fields that it is in. */
  readonly within: readonly Path[];
}

const EVERYTHING: SearchQuery = { kind: "all" };

const OPPOSITE: Readonly<Record<Relation, Relation>> = {
  "==": "!=",
  "!=": "==",
  "<": ">=",
  "<=": ">",
  ">": "<=",
  ">=": "<",
};
const EXISTS_TYPES: readonly ExistsQuery["type"][] = [
  "null",
  "bool",
  "numeric",
  "type",
  "string",
  "analyzer",
  "nested",
];
const DEFAULT_THRESHOLDS = { NGRAM_MATCH: 0.7, MINHASH_MATCH: 0 };

/** One for each row. `operandAt` is asked only for those that the query turns out to need. */
export class QueryBuilder {
  readonly #searched: Searched;
  readonly #context: Context;
  readonly #operandAt: (operand: Operand) => Value;

  constructor(searched: Searched, context: Context, operandAt: (operand: Operand) => Value) {
    this.#searched = searched;
    this.#context = context;
    this.#operandAt = operandAt;
  }

  query(condition: SearchCondition, around: Surroundings = { within: [] }): SearchQuery {
    switch (condition.kind) {
      case "constant":
        return toBool(this.#operandAt(condition.value)) ? EVERYTHING : NOTHING;
      case "and":
      case "or":
        return this.#junction(condition.kind, condition.parts, around);
      case "MIN_MATCH": {
        const least = new Arguments("MIN_MATCH()").count(this.#operandAt(condition.least), "the number of matches");
        return atLeast(
          least,
          condition.parts.map((part) => this.query(part, around)),
        );
      }
      case "not":
        return not(this.query(condition.part, around));
      case "ANALYZER":
        return this.query(condition.part, this.#withAnalyzer(around, this.#operandAt(condition.value), "ANALYZER()"));
      case "BOOST": {
        const factor = new Arguments("BOOST()").number(this.#operandAt(condition.value), "the boost");
        return { kind: "boost", factor, operand: this.query(condition.part, around) };
      }
      case "compare":
        return this.#comparison(condition, around);
      case "call":
        return this.#call(condition, around);
      case "nested": {
        const path = this.#path(condition.path);
        const operand = this.query(condition.part, { ...around, within: [...around.within, path] });
        return { kind: "nested", path, operand, count: this.#countOf(condition.share) };
      }
    }
  }

  scorer({ name, args: operands }: ScorerCall): Scorer {
    const args = new Arguments(`${name}()`);
    const [first, second = 0.75] = operands.map(this.#operandAt);
    if (name === "TFIDF") return { kind: "tfidf", normalize: args.boolean(first ?? false, "normalize") };
    return { kind: "bm25", k: args.number(first ?? 1.2, "k"), b: args.number(second, "b", 0, 1) };
  }

  /** A constant guards what follows it, as in `@text == null OR PHRASE(d.text, @text)`. */
  #junction(kind: "and" | "or", parts: readonly SearchCondition[], around: Surroundings): SearchQuery {
    const [settling, neutral] = kind === "and" ? [NOTHING, EVERYTHING] : [EVERYTHING, NOTHING];
    const operands: SearchQuery[] = [];
    for (const part of parts) {
      const operand = this.query(part, around);
      // What has come before a `true` still adds to the score.
      if (operand !== neutral) operands.push(operand);
      if (operand === settling) break;
    }
    return operands.length > 1 ? { kind, operands } : (operands[0] ?? neutral);
  }

  #comparison({ path, relation, value, share }: Comparison, around: Surroundings): SearchQuery {
    const args = new Arguments(share === undefined ? `'${relation}'` : "an array comparison");
    const field = this.#field(path, around);
    if (share === undefined) return this.#related(field, relation, args.term(this.#operandAt(value)));
    const values = args.array(this.#operandAt(value), "the list of values");
    this.#context.spend(values.length * ELEMENT_BYTES);
    const terms = values.map((item) => args.term(item));
    // `NONE <` is `ALL >=`, and so matches no document that lacks the attribute.
    const [kind, asked] = share.kind === "NONE" ? ["ALL", OPPOSITE[relation]] : [share.kind, relation];
    if (kind === "ANY" && asked === "==") return this.#equalToAny(field, terms);
    if (kind === "ALL" && asked === "!=") return not(this.#equalToAny(field, terms));
    const operands = terms.map((term) => this.#related(field, asked, term));
    if ("low" in share) return atLeast(args.count(this.#operandAt(share.low), "the number of matches"), operands);
    return { kind: kind === "ALL" ? "and" : "or", operands };
  }

  #related(field: FieldName, relation: Relation, term: Term): SearchQuery {
    if (relation === "==") return this.#equalToAny(field, [term]);
    if (relation === "!=") return not(this.#equalToAny(field, [term]));
    const bound = { term, inclusive: relation.endsWith("=") };
    return relation.startsWith("<") ? { kind: "range", field, high: bound } : { kind: "range", field, low: bound };
  }

  /** To a filter, an attribute that is missing is null. To a view, it is not there. */
  #equalToAny(field: FieldName, terms: readonly Term[]): SearchQuery {
    const [term = null] = terms;
    const found: SearchQuery = terms.length === 1 ? { kind: "term", field, term } : { kind: "terms", field, terms };
    if (this.#searched.type !== "inverted" || !terms.includes(null)) return found;
    return { kind: "or", operands: [found, not({ kind: "exists", field, type: "any" })] };
  }

  #call({ name, path, args: operands }: FieldCall, around: Surroundings): SearchQuery {
    const args = new Arguments(`${name}()`);
    const values = operands.map(this.#operandAt);
    const [first, second] = values;
    /** The last argument names the analyzer, if `isNamed`. */
    const fieldBy = (isNamed: boolean): FieldName =>
      this.#field(path, isNamed ? this.#withAnalyzer(around, values.pop(), `${name}()`) : around);
    switch (name) {
      case "FULLTEXT":
        return fulltextQuery(this.#path(path), args.string(first, "the query"));
      case "IN_RANGE":
        return { ...rangePattern(values), field: fieldBy(false) };
      case "LEVENSHTEIN_MATCH":
        return { ...fuzzyPattern(values), field: fieldBy(false) };
      case "LIKE":
        return { kind: "wildcard", field: fieldBy(false), pattern: args.string(first, "the pattern") };
      case "STARTS_WITH": {
        const field = fieldBy(false);
        const prefixed = (prefix: Value | undefined): SearchQuery => ({
          kind: "prefix",
          field,
          prefix: args.string(prefix, "a prefix"),
        });
        return Array.isArray(first)
          ? atLeast(args.count(second ?? 1, "the number of matches"), first.map(prefixed))
          : prefixed(first);
      }
      case "EXISTS": {
        const spelled =
          first === undefined
            ? undefined
            : args
                .string(first, "the type")
                .toLowerCase()
                .replace(/^boolean$/, "bool");
        const type = spelled === undefined ? "any" : EXISTS_TYPES.find((known) => known === spelled);
        if (type === undefined) throw args.invalid("the type", `one of ${EXISTS_TYPES.join(", ")}`);
        return { kind: "exists", field: fieldBy(second !== undefined), type };
      }
      case "PHRASE": {
        const field = fieldBy(values.length % 2 === 0);
        const parts = phraseParts(values, (text) => this.#tokens(field, text));
        return parts.length === 0 ? NOTHING : { kind: "phrase", field, parts };
      }
      case "NGRAM_MATCH":
      case "MINHASH_MATCH": {
        const field = fieldBy(values.length === 3 || typeof second === "string");
        const threshold = args.number(values[1] ?? DEFAULT_THRESHOLDS[name], "the threshold", 0, 1);
        const tokens = this.#tokens(field, args.string(first, "the target")).map(({ value }) => String(value));
        if (name === "NGRAM_MATCH")
          return tokens.length === 0 ? NOTHING : { kind: "ngram", field, ngrams: tokens, threshold };
        if (this.#analyzer(field.analyzer).definition.type !== "minhash")
          throw args.invalid("the analyzer", "of the type 'minhash'");
        const hashes = tokens.map((term): SearchQuery => ({ kind: "term", field, term }));
        return atLeast(Math.max(1, Math.ceil(threshold * hashes.length)), hashes);
      }
    }
  }

  #countOf(share: Share): NestedQuery["count"] {
    if (!("low" in share))
      return share.kind === "ALL" ? "all" : share.kind === "ANY" ? { least: 1 } : { least: 0, most: 0 };
    const countAt = (operand: Operand): number =>
      new Arguments("'[? …]'").count(this.#operandAt(operand), "the quantifier");
    return { least: countAt(share.low), ...(share.high !== undefined && { most: countAt(share.high) }) };
  }

  /** An inverted index has one analyzer for an attribute, which need not be named. A link may have several. */
  #field(steps: readonly PathStep[], { analyzer, within }: Surroundings): FieldName {
    const path = this.#path(steps);
    const { type, definitions } = this.#searched;
    if (analyzer !== undefined || type === "arangosearch") return { path, analyzer: analyzer ?? "identity" };
    const [own] = definitions.flatMap((each) => rulesAt(each, path, within)).flatMap((rule) => rule.analyzers);
    return { path, analyzer: own?.name ?? "identity" };
  }

  #path(steps: readonly PathStep[]): Path {
    return steps.flatMap((step): Path => {
      const given = typeof step === "number" ? this.#operandAt(step) : (step ?? undefined);
      if (given === undefined) return [];
      return [typeof given === "string" ? given : new Arguments("an attribute path").count(given, "a position")];
    });
  }

  #withAnalyzer(around: Surroundings, name: Value | undefined, of: string): Surroundings {
    const analyzer = ownAnalyzerName(this.#searched.databaseName, new Arguments(of).string(name, "the analyzer"));
    this.#analyzer(analyzer);
    return { ...around, analyzer };
  }

  /** An index keeps its analyzers, even one that has been removed by force. */
  #analyzer(name: string): Analyzer {
    const kept = this.#searched.definitions.flatMap(({ analyzers }) => analyzers).find((other) => other.name === name);
    return kept === undefined ? analyzerNamed(this.#context, name) : analyzerOf(kept);
  }

  #tokens({ analyzer }: FieldName, text: string): Token[] {
    return this.#analyzer(analyzer).tokens(text, (bytes) => this.#context.spend(bytes));
  }
}

function not(operand: SearchQuery): SearchQuery {
  return operand === EVERYTHING ? NOTHING : operand === NOTHING ? EVERYTHING : { kind: "not", operand };
}

function atLeast(least: number, operands: readonly SearchQuery[]): SearchQuery {
  if (least > operands.length) return NOTHING;
  if (least > 1) return { kind: "minMatch", operands, least };
  return { kind: "or", operands: least === 0 ? [...operands, EVERYTHING] : operands };
}
