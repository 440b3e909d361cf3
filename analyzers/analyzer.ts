/**
 * An analyzer turns a string into tokens, which are what a search index stores and a search looks for. Null, numbers and
 * booleans pass every analyzer by, and are their own tokens.
 *
 * Invariant: the tokens, and whether the text is refused, depend on the definition and the text alone. They are the same on
 * every server, and [after an upgrade of Node.js](unicode/characters.ts).
 */
import { refusal } from "../common/errors.ts";
import { MiB } from "../common/limits.ts";
import type { AnalyzerDefinition } from "../common/plan/records.ts";

export type TokenValue = string | number | boolean;
export type TokenType = "string" | "number" | "bool";

export interface Token {
  readonly value: TokenValue;
  /** From 0, rising by at most one. N-grams that start at one place share it, and a dropped word leaves no gap. */
  readonly position: number;
  /** The part of the text that it stands for, in UTF-16 units. */
  readonly start: number;
  readonly end: number;
}

export type TokenVisitor = (value: TokenValue, position: number, start: number, end: number) => void;

/** Is told of work as it is done, in the measure of AQL's `Context.spend`, and may throw to end it. */
export type Spend = (bytes: number) => void;

/** Both methods throw error 32 for a text that gives too many tokens. An `aql` analyzer may throw any error of AQL. */
export interface Analyzer {
  readonly definition: AnalyzerDefinition;
  /** The type of all its tokens. Only an `aql` analyzer, or a pipeline that ends in one, gives other than strings. */
  readonly returns: TokenType;
  /** Makes no object for a token. */
  visit(text: string, visitor: TokenVisitor, spend?: Spend): void;
  tokens(text: string, spend?: Spend): Token[];
}

/** What each type of analyzer implements. */
export type Tokenizer = (text: string, emit: TokenVisitor, spend: Spend) => void;

/** Analysis cannot be paused, so one value may take only about as much work as holds a server for half a second. */
const MOST_BYTES = 128 * MiB;
export const TOKEN_BYTES = 256;

/** Pays for each token that the tokenizer gives. */
export function metered(tokenizer: Tokenizer): Tokenizer {
  return (text, emit, spend) => {
    const paid: TokenVisitor = (value, position, start, end) => {
      spend(TOKEN_BYTES + (typeof value === "string" ? value.length : 0));
      emit(value, position, start, end);
    };
    tokenizer(text, paid, spend);
  };
}

export function newAnalyzer(definition: AnalyzerDefinition, tokenizer: Tokenizer, returns: TokenType): Analyzer {
  const tokenize = metered(tokenizer);
  const visit: Analyzer["visit"] = (text, visitor, spend) => {
    let spent = 0;
    tokenize(text, visitor, (bytes) => {
      spent += bytes;
      if (spent > MOST_BYTES) throw tooLarge(definition.name);
      spend?.(bytes);
    });
  };
  return {
    definition,
    returns,
    visit,
    tokens(text, spend) {
      const tokens: Token[] = [];
      visit(text, (value, position, start, end) => tokens.push({ value, position, start, end }), spend);
      return tokens;
    },
  };
}

function tooLarge(name: string): Error {
  const limit = `one value may take the work of ${MOST_BYTES / TOKEN_BYTES} tokens`;
  return refusal("RESOURCE_LIMIT", `a value is too large for the analyzer '${name}': ${limit}`, { code: 400 });
}
