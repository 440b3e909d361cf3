/**
 * A query in the terms of one index: its fields are resolved, its patterns compiled and its boosts moved to the leaves. What
 * cannot match there has become `NONE`. Statistics, matching and highlighting all start from this.
 */
import { refusal } from "../../common/errors.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import { type Path, rulesAt, type SearchDefinition } from "./definition.ts";
import { startingWith, type TokenSet, tokenSetOf } from "./patterns.ts";
import type { ExistsQuery, FieldName, Leaf, NestedQuery, SearchQuery, Term, TermPattern } from "./query.ts";
import {
  bytesOf,
  fieldAt,
  Kind,
  PRIMITIVE_PRESENCE,
  pathBelow,
  presenceOf,
  ROOT_SCOPE,
  scopeBelow,
  tokenOf,
} from "./terms.ts";
import { analyzerIn, NO_FEATURES } from "./tokens.ts";

/** Every posting that is tried may cost a look at each. A list of terms that is not scored counts as one. */
const MOST_LEAVES = 10_000;

export interface IndexedField {
  readonly name: string;
  readonly features: readonly string[];
}

/** Tokens of one field that count as one term. */
export interface Tokens {
  /** Its name in the statistics. */
  readonly name: string;
  readonly set: TokenSet;
  /** Present for a fuzzy term whose variants the statistics list. They choose so many, or all if it is 0. */
  readonly most?: number;
}

/** `boost` is absent if the leaf adds nothing to a score. */
interface LeafOf<Kind> {
  readonly kind: Kind;
  readonly field: IndexedField;
  readonly boost: number | undefined;
}

export type LeafClause =
  | (LeafOf<"tokens"> & { readonly tokens: Tokens })
  | (LeafOf<"phrase"> & { readonly parts: readonly { readonly offset: number; readonly tokens: Tokens }[] })
  | (LeafOf<"ngram"> & { readonly parts: readonly { readonly tokens: Tokens }[]; readonly least: number });

export type Clause =
  | LeafClause
  | { readonly kind: "some"; readonly operands: readonly Clause[]; readonly least: number }
  | { readonly kind: "not"; readonly operand: Clause }
  | { readonly kind: "nested"; readonly scope: string; readonly operand: Clause; readonly count: NestedQuery["count"] };

const NONE: Clause = { kind: "some", operands: [], least: 1 };
const ALL: Clause = { kind: "some", operands: [], least: 0 };

/** Where a part of the query stands. */
interface Context {
  readonly within: readonly Path[];
  readonly scope: string;
  readonly boost: number | undefined;
}

export function clauseOf(query: SearchQuery, definition: SearchDefinition, isScored: boolean): Steps<Clause> {
  return new Resolver(definition, isScored).resolve(query, {
    within: [],
    scope: ROOT_SCOPE,
    boost: isScored ? 1 : undefined,
  });
}

export function tokensIn(leaf: LeafClause): Tokens[] {
  return leaf.kind === "tokens" ? [leaf.tokens] : leaf.parts.map(({ tokens }) => tokens);
}

/** One token, with the name that it has in the statistics however the query came to it. */
export function singleToken(field: IndexedField, token: string): Tokens {
  return { name: `${field.name}=${token}`, set: { listed: [token] } };
}

class Resolver {
  readonly #definition: SearchDefinition;
  readonly #isScored: boolean;
  readonly #pacer = new Pacer();
  #leaves = 0;

  constructor(definition: SearchDefinition, isScored: boolean) {
    this.#isScored = isScored;
    this.#definition = definition;
  }

  *resolve(query: SearchQuery, context: Context): Steps<Clause> {
    if (this.#pacer.isDue(128)) yield;
    switch (query.kind) {
      case "all":
        return ALL;
      case "and":
      case "or":
      case "minMatch": {
        const operands: Clause[] = [];
        for (const operand of query.operands) operands.push(yield* this.resolve(operand, context));
        return some(operands, query.kind === "minMatch" ? query.least : query.kind === "or" ? 1 : operands.length);
      }
      case "not":
        return { kind: "not", operand: yield* this.resolve(query.operand, { ...context, boost: undefined }) };
      case "boost":
        return yield* this.resolve(query.operand, { ...context, boost: context.boost && context.boost * query.factor });
      case "nested": {
        const scope = scopeBelow(pathBelow(context.scope, ...query.path));
        const inner = { within: [...context.within, query.path], scope, boost: context.boost };
        return { kind: "nested", scope, operand: yield* this.resolve(query.operand, inner), count: query.count };
      }
      default:
        return this.#leaf(query, context);
    }
  }

  #leaf(leaf: Leaf, context: Context): Clause {
    if (leaf.kind === "exists") return this.#exists(leaf, context);
    if (leaf.kind === "terms") return this.#terms(leaf.field, leaf.terms, context);
    const term = leaf.kind === "term" ? leaf.term : leaf.kind === "range" ? (leaf.low ?? leaf.high)?.term : "";
    const field = this.#field(leaf.field, typeof term === "string", context, leaf.kind === "wildcard");
    if (field === undefined) return NONE;
    const boost = boostIn(field, context);
    if (leaf.kind !== "phrase" && leaf.kind !== "ngram")
      return { kind: "tokens", field, boost, tokens: this.#tokens(field, leaf) };
    if (!field.features.includes("position")) return NONE;
    if (leaf.kind === "phrase") {
      const parts = leaf.parts.map(({ offset, pattern }) => ({
        offset,
        tokens: this.#tokens(field, ofStrings(pattern)),
      }));
      return parts.length === 0 ? NONE : { kind: "phrase", field, boost, parts };
    }
    const parts = leaf.ngrams.map((term) => ({ tokens: this.#tokens(field, { kind: "term", term }) }));
    const least = 1 + parts.findIndex((_, i) => (i + 1) / parts.length >= leaf.threshold);
    return least === 0 ? NONE : { kind: "ngram", field, boost, parts, least };
  }

  #terms(name: FieldName, all: readonly Term[], context: Context): Clause {
    const operands = [true, false].flatMap((areStrings): Clause[] => {
      const terms = all.filter((term) => (typeof term === "string") === areStrings);
      const field = terms.length === 0 ? undefined : this.#field(name, areStrings, context);
      if (field === undefined) return [];
      const boost = boostIn(field, context);
      if (boost === undefined)
        return [{ kind: "tokens", field, boost, tokens: this.#tokens(field, { kind: "terms", terms }) }];
      return [...new Set(terms)].map((term) => ({
        kind: "tokens",
        field,
        boost,
        tokens: this.#tokens(field, { kind: "term", term }),
      }));
    });
    return some(operands, 1);
  }

  #exists({ field: { path, analyzer }, type }: ExistsQuery, { scope }: Context): Clause {
    const place = pathBelow(scope, ...path);
    if (type === "nested") return { kind: "nested", scope: scopeBelow(place), operand: NONE, count: { least: 0 } };
    const start =
      type === "any"
        ? ""
        : type === "type"
          ? PRIMITIVE_PRESENCE
          : type === "analyzer"
            ? presenceOf("string", analyzer)
            : presenceOf(type);
    const field = { name: fieldAt(place, Kind.presence), features: NO_FEATURES };
    this.#count();
    return { kind: "tokens", field, boost: undefined, tokens: { name: "", set: startingWith(start) } };
  }

  #field(
    { path, analyzer }: FieldName,
    isString: boolean,
    context: Context,
    isWhole = false,
  ): IndexedField | undefined {
    const place = pathBelow(context.scope, ...path);
    if (!isString) return { name: fieldAt(place, Kind.values), features: NO_FEATURES };
    const uses = rulesAt(this.#definition, path, context.within).flatMap(({ analyzers }) => analyzers);
    const use = uses.find(({ name }) => name === analyzer);
    if (use === undefined) return undefined;
    return isWhole && analyzerIn(this.#definition, analyzer).type === "wildcard"
      ? { name: fieldAt(place, Kind.wholeTokens, analyzer), features: NO_FEATURES }
      : { name: fieldAt(place, Kind.tokens, analyzer), features: use.features };
  }

  #tokens(field: IndexedField, pattern: TermPattern): Tokens {
    this.#count();
    if (pattern.kind === "term") return singleToken(field, tokenOf(pattern.term));
    const set = tokenSetOf(pattern);
    const name = `${field.name}~${pattern.kind}${bytesOf(JSON.stringify(partsOf(pattern), spelled))}`;
    const isListed = pattern.kind === "fuzzy" && (pattern.maxTerms > 0 || this.#isScored);
    return isListed ? { name, set, most: pattern.maxTerms } : { name, set };
  }

  #count(): void {
    if (++this.#leaves > MOST_LEAVES)
      throw refusal("RESOURCE_LIMIT", `a search may have ${MOST_LEAVES} terms and patterns`, { code: 400 });
  }
}

function some(all: readonly Clause[], least: number): Clause {
  const operands = all.filter((operand) => operand !== NONE);
  if (least > operands.length) return NONE;
  return operands.length === 1 && least === 1 ? (operands[0] as Clause) : { kind: "some", operands, least };
}

function boostIn({ features }: IndexedField, { boost }: Context): number | undefined {
  return features.includes("frequency") ? boost : undefined;
}

/** A phrase is of an analyzer's tokens, which no other value equals. */
function ofStrings(pattern: TermPattern): TermPattern {
  const isString = (term: Term | undefined): boolean => typeof term === "string";
  if (pattern.kind === "terms") return { kind: "terms", terms: pattern.terms.filter(isString) };
  const term =
    pattern.kind === "term" ? pattern.term : pattern.kind === "range" ? (pattern.low ?? pattern.high)?.term : "";
  return isString(term) ? pattern : { kind: "terms", terms: [] };
}

/** What tells it from other patterns of its kind, whatever the order of its attributes. */
function partsOf(pattern: Exclude<TermPattern, { kind: "term" }>): unknown {
  switch (pattern.kind) {
    case "terms":
      return pattern.terms;
    case "prefix":
      return pattern.prefix;
    case "wildcard":
      return pattern.pattern;
    case "range":
      return [pattern.low, pattern.high].map((bound) => bound && [bound.term, bound.inclusive]);
    case "fuzzy":
      return [pattern.prefix, pattern.term, pattern.distance, pattern.transpositions, pattern.maxTerms];
  }
}

function spelled(_name: string, value: unknown): unknown {
  return typeof value === "bigint" ? String(value) : value;
}
