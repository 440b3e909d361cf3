/** From a document to its tokens, by the rules of a definition. Indexing and highlighting both read documents so. */
import { type Analyzer, type Spend, TOKEN_BYTES, type TokenVisitor } from "../../analyzers/analyzer.ts";
import { analyzerOf } from "../../analyzers/registry.ts";
import { ArangoError, invariant, isRefusal, refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import type { AnalyzerDefinition, AnalyzerSpec } from "../../common/plan/records.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import {
  elementRuleOf,
  type FieldAnalyzer,
  type FieldRule,
  type Path,
  rulesBelow,
  type SearchDefinition,
} from "./definition.ts";
import { growthOf, MOST_WORK_PER_DOCUMENT } from "./limits.ts";
import type { Term } from "./query.ts";
import { fieldAt, Kind, pathBelow, presenceOf, ROOT_SCOPE, scopeBelow } from "./terms.ts";

/** These give the same tokens if a text is cut before a space, so a long one can be analysed a piece at a time. */
const WORD_BY_WORD = ["text", "segmentation"];
const PIECE_LENGTH = 2 * KiB;
/** The work of looking for one of a rule's fields in an object. */
const LOOK_UP_WORK = 8;

export const NO_FEATURES: readonly string[] = [];

/** Is told what a document has, in the order of the document. Fields are named as in `terms.ts`. */
export interface TokenSink {
  /** A token that stands alone. One that is a string is given as its bytes. */
  single(field: string, token: Term): void;
  /** Returns what to tell of the string's tokens, unless they are not wanted. `location` is valid only during the call. */
  text(field: string, features: readonly string[], text: string, location: Path): TokenVisitor | undefined;
  /** The document, or the current object of the field's scope, has so many objects in the field. */
  nested?(field: string, count: number): void;
  /** The next object of the scope begins. */
  enter?(scope: string): void;
  /** A value, or the whole document, has taken too much work, after some of its tokens. */
  overflowed?(error: ArangoError): void;
  /** It wants no more of this document. The nested objects that it has been told of are still entered. */
  readonly isSpent?: boolean;
}

export class TokenReader {
  readonly #definition: SearchDefinition;
  readonly #pacer = new Pacer();
  /** Spent on the current document. */
  #work = 0;

  constructor(definition: SearchDefinition) {
    this.#definition = definition;
  }

  *read(document: ValueObject, sink: TokenSink): Steps {
    this.#work = 0;
    yield* this.#attributes(this.#definition.root, document, ROOT_SCOPE, [], sink);
    if (this.#work > MOST_WORK_PER_DOCUMENT) sink.overflowed?.(tooMuchWork());
  }

  /** Counts the work, and says whether the rest of the document must be left out. */
  #mustStop(sink: TokenSink, work = 0): boolean {
    this.#work += work;
    return this.#work > MOST_WORK_PER_DOCUMENT || sink.isSpent === true;
  }

  readonly #spend: Spend = (work) => {
    this.#work += work;
    if (this.#work > MOST_WORK_PER_DOCUMENT) throw tooMuchWork();
  };

  *#attributes(rule: FieldRule, object: ValueObject, path: string, location: Location, sink: TokenSink): Steps {
    if (this.#mustStop(sink, LOOK_UP_WORK * rule.fields.length)) return;
    const names = rule.includeAllFields ? Object.keys(object) : new Set(rule.fields.map(({ name }) => name));
    for (const name of names) {
      const value = attribute(object, name);
      if (value === undefined) continue;
      if (this.#mustStop(sink, rule.fields.length)) return;
      location.push(name);
      for (const below of rulesBelow(rule, name))
        yield* this.#field(below, value, pathBelow(path, name), location, sink);
      location.pop();
    }
  }

  *#field(rule: FieldRule, value: Value, path: string, location: Location, sink: TokenSink): Steps {
    if (rule.arrays === "members") {
      const members = typeof value === "object" && value !== null ? Object.values(value) : [value];
      for (const member of members)
        if (typeof member === "string") yield* this.#value(rule, member, path, location, sink);
      return;
    }
    if (rule.nested !== undefined && Array.isArray(value)) yield* this.#nested(rule, value, path, location, sink);
    if (rule.arrays !== "expand") yield* this.#value(rule, value, path, location, sink);
    else if (Array.isArray(value)) yield* this.#elements(rule, value, path, location, sink);
  }

  *#nested(rule: FieldRule, elements: Value[], path: string, location: Location, sink: TokenSink): Steps {
    if (this.#mustStop(sink, path.length * (elements.length + 1))) return;
    const [elementRule, scope] = [elementRuleOf(rule) as FieldRule, scopeBelow(path)];
    sink.nested?.(fieldAt(path, Kind.nested), elements.length);
    for (const [i, element] of elements.entries()) {
      sink.enter?.(scope);
      location.push(i);
      if (isObject(element)) yield* this.#attributes(elementRule, element, scope, location, sink);
      location.pop();
      if (this.#pacer.isDue(4)) yield;
    }
  }

  *#elements(rule: FieldRule, elements: Value[], path: string, location: Location, sink: TokenSink): Steps {
    for (const [i, element] of elements.entries()) {
      if (this.#mustStop(sink)) return;
      location.push(i);
      yield* this.#value(rule, element, rule.arrays === "positions" ? pathBelow(path, i) : path, location, sink);
      location.pop();
    }
  }

  *#value(rule: FieldRule, value: Value, path: string, location: Location, sink: TokenSink): Steps {
    const { analyzers, tracksPresence, arrays } = rule;
    const notePresence = (token: string): void => {
      if (tracksPresence) sink.single(fieldAt(path, Kind.presence), token);
    };
    // The sink looks a field up by its whole name, for each value.
    if (this.#mustStop(sink, path.length)) return;
    if (this.#pacer.isDue(32 + (path.length >> 6))) yield;
    if (typeof value === "string") {
      if (analyzers.length === 0) notePresence(presenceOf("string"));
      for (const analyzer of analyzers) {
        if (this.#mustStop(sink, path.length + value.length)) return;
        notePresence(presenceOf("string", analyzer.name));
        yield* this.#string(analyzer, value, path, location, sink);
      }
    } else if (value === null || typeof value !== "object") {
      notePresence(presenceOf(value === null ? "null" : typeof value === "boolean" ? "bool" : "numeric"));
      if (analyzers.length > 0) sink.single(fieldAt(path, Kind.values), value);
    } else {
      notePresence(presenceOf("other"));
      if (!Array.isArray(value)) yield* this.#attributes(rule, value, path, location, sink);
      else if (arrays === "flatten" || arrays === "positions") yield* this.#elements(rule, value, path, location, sink);
    }
  }

  *#string(use: FieldAnalyzer, text: string, path: string, location: Location, sink: TokenSink): Steps {
    const { name, features, minLength } = use;
    const definition = analyzerIn(this.#definition, name);
    const analyzer = analyzerOf(definition);
    const visitor: TokenVisitor | undefined =
      analyzer.returns === "string"
        ? sink.text(fieldAt(path, Kind.tokens, name), features, text, location)
        : (value) => sink.single(fieldAt(path, Kind.values), value);
    if (visitor !== undefined)
      yield* this.#analyze(analyzer, text, minLength ? noShorter(minLength, visitor) : visitor, sink);
    if (definition.type !== "wildcard") return;
    const whole = sink.text(fieldAt(path, Kind.wholeTokens, name), NO_FEATURES, text, location);
    if (whole !== undefined) yield* this.#analyze(analyzerOf(innerOf(definition)), text, whole, sink);
  }

  *#analyze(analyzer: Analyzer, text: string, visitor: TokenVisitor, sink: TokenSink): Steps {
    if (text.length <= PIECE_LENGTH || !WORD_BY_WORD.includes(analyzer.definition.type)) {
      const before = this.#work;
      visitAll(analyzer, text, visitor, sink, this.#spend);
      const units = Math.max(growthOf(analyzer.definition) * 4 * text.length, (this.#work - before) >> 6);
      if (this.#pacer.isDue(units)) yield* this.#pacer.rest();
      return;
    }
    for (let from = 0, next = 0; from < text.length && !this.#mustStop(sink); ) {
      const [offset, first, cut] = [from, next, /\S /g];
      cut.lastIndex = from + PIECE_LENGTH;
      from = cut.test(text) ? cut.lastIndex - 1 : text.length;
      const shifted: TokenVisitor = (value, position, start, end) => {
        next = first + position + 1;
        visitor(value, first + position, offset + start, offset + end);
      };
      visitAll(analyzer, text.slice(offset, from), shifted, sink, this.#spend);
      if (this.#pacer.isDue(4 * (from - offset))) yield* this.#pacer.rest();
    }
  }
}

type Location = (string | number)[];

export function analyzerIn({ analyzers }: SearchDefinition, name: string): AnalyzerDefinition {
  const definition = analyzers.find((analyzer) => analyzer.name === name);
  invariant(definition !== undefined, "a definition embeds the analyzers that its rules name");
  return definition;
}

/** As in ArangoDB, a value on which an `aql` analyzer fails gives no more tokens. */
function visitAll(analyzer: Analyzer, text: string, visitor: TokenVisitor, sink: TokenSink, spend: Spend): void {
  try {
    analyzer.visit(text, visitor, spend);
  } catch (error) {
    if (!(error instanceof ArangoError)) throw error;
    if (isRefusal(error, "RESOURCE_LIMIT")) sink.overflowed?.(error);
  }
}

function tooMuchWork(): ArangoError {
  const limit = `all its values together may take the work of about ${MOST_WORK_PER_DOCUMENT / TOKEN_BYTES} tokens`;
  return refusal("RESOURCE_LIMIT", `a document takes too much work for a search index: ${limit}`, { code: 400 });
}

function noShorter(minLength: number, visitor: TokenVisitor): TokenVisitor {
  return (value, position, start, end) => {
    const token = value as string;
    if (token.length >= 2 * minLength || [...token].length >= minLength) visitor(value, position, start, end);
  };
}

const inners = new WeakMap<AnalyzerDefinition, AnalyzerDefinition>();

/** What a `wildcard` analyzer applies before it makes n-grams. */
function innerOf(wildcard: AnalyzerDefinition): AnalyzerDefinition {
  const spec = (wildcard.properties.analyzer as AnalyzerSpec | undefined) ?? { type: "identity", properties: {} };
  const inner = inners.get(wildcard) ?? { ...wildcard, ...spec };
  inners.set(wildcard, inner);
  return inner;
}
