/** Cuts a query into tokens, one at a time, so that a literal of megabytes never exists as a list of them. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { isKeyword, type Keyword } from "./vocabulary.ts";

// biome-ignore format: one symbol a line would fill the screen
const SYMBOLS = [
  "==", "!=", "<=", ">=", "=~", "!~", "&&", "||", "..", "::",
  "=", "!", "<", ">", "+", "-", "*", "/", "%", "?", ":", ",", ".", "(", ")", "[", "]", "{", "}",
] as const;

type Punctuation = (typeof SYMBOLS)[number];

export type TokenKind = Keyword | Punctuation | "word" | "quotedName" | "string" | "number" | "parameter" | "end";

export interface Token {
  readonly kind: TokenKind;
  /** Without quotes and escapes, and a parameter without its first `@`. */
  readonly text: string;
  readonly start: number;
}

/** By first character, the longer ones first. */
const SYMBOLS_STARTING: ReadonlyMap<string, readonly Punctuation[]> = new Map(
  SYMBOLS.map((symbol) => [symbol.charAt(0), SYMBOLS.filter((other) => other[0] === symbol[0])]),
);

const WORD = /[A-Za-z_$][\w$]*/y;
const PARAMETER = /@@?\w+/y;
const NUMBER = /0[xX][\da-fA-F]+|0[bB][01]+|(?:(?:0|[1-9]\d*)(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?/y;
const LINE_COMMENT = /\/\/[^\r\n]*/y;
const CODE_UNIT = /u[\da-fA-F]{4}/y;
const ESCAPES: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const EXCERPT_LENGTH = 32;

export class Lexer {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  next(): Token {
    this.#skipBlanks();
    const start = this.#at;
    const char = this.#text[start];
    if (char === undefined) return { kind: "end", text: "", start };
    if (char === '"' || char === "'") return { kind: "string", text: this.#quoted(char), start };
    if (char === "`" || char === "´") return { kind: "quotedName", text: this.#quoted(char), start };

    const number = char === "." || (char >= "0" && char <= "9") ? this.#match(NUMBER) : undefined;
    if (number !== undefined) return { kind: "number", text: number, start };

    const symbol = SYMBOLS_STARTING.get(char)?.find((candidate) => this.#text.startsWith(candidate, start));
    if (symbol !== undefined) {
      this.#at += symbol.length;
      return { kind: symbol, text: symbol, start };
    }

    const word = this.#match(WORD);
    if (word !== undefined) {
      const upperCase = word.toUpperCase();
      return { kind: isKeyword(upperCase) ? upperCase : "word", text: word, start };
    }

    const parameter = this.#match(PARAMETER);
    if (parameter !== undefined) return { kind: "parameter", text: parameter.slice(1), start };
    throw this.syntaxError("unexpected character", start);
  }

  syntaxError(problem: string, offset: number): ArangoError {
    return refusal("QUERY_PARSE", `syntax error, ${problem} ${this.locate(offset)}`);
  }

  /** Lines and columns count from 1. */
  locate(offset: number): string {
    let line = 1;
    let lineStart = 0;
    for (let at = this.#text.indexOf("\n"); at >= 0 && at < offset; at = this.#text.indexOf("\n", at + 1)) {
      line++;
      lineStart = at + 1;
    }
    const more = this.#text.length > offset + EXCERPT_LENGTH ? "..." : "";
    const excerpt = this.#text.slice(offset, offset + EXCERPT_LENGTH) + more;
    return `near '${excerpt}' at position ${line}:${offset - lineStart + 1}`;
  }

  #skipBlanks(): void {
    for (;;) {
      const char = this.#text[this.#at];
      if (char === " " || char === "\n" || char === "\t" || char === "\r") {
        this.#at++;
      } else if (char === "/" && this.#text[this.#at + 1] === "*") {
        const end = this.#text.indexOf("*/", this.#at + 2);
        if (end < 0) throw this.syntaxError("unexpected unterminated comment, expecting */", this.#at);
        this.#at = end + 2;
      } else if (char !== "/" || this.#match(LINE_COMMENT) === undefined) {
        return;
      }
    }
  }

  #match(pattern: RegExp): string | undefined {
    const start = this.#at;
    pattern.lastIndex = start;
    if (!pattern.test(this.#text)) return undefined;
    this.#at = pattern.lastIndex;
    return this.#text.slice(start, this.#at);
  }

  #quoted(quote: string): string {
    const start = this.#at++;
    let content = "";
    let copied = this.#at;
    while (this.#at < this.#text.length) {
      const char = this.#text[this.#at++];
      if (char !== quote && char !== "\\") continue;
      content += this.#text.slice(copied, this.#at - 1);
      if (char === quote) return content;
      content += this.#escaped();
      copied = this.#at;
    }
    throw this.syntaxError(`unexpected unterminated quotation, expecting ${quote}`, start);
  }

  /** A backslash before a character that has no special meaning is dropped. */
  #escaped(): string {
    const codeUnit = this.#match(CODE_UNIT);
    if (codeUnit !== undefined) return String.fromCharCode(Number.parseInt(codeUnit.slice(1), 16));
    const char = this.#text.charAt(this.#at++);
    return ESCAPES[char] ?? char;
  }
}
