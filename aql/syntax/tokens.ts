import { type ArangoError, refusal } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import { fromDouble } from "../casts.ts";
import { Lexer, type Token, type TokenKind } from "./lexer.ts";
import type { Parameter, SourceName } from "./tree.ts";
import { isKeyword } from "./vocabulary.ts";

const DESCRIPTIONS: Partial<Record<TokenKind, string>> = {
  word: "identifier",
  quotedName: "identifier",
  string: "quoted string",
  number: "number",
  parameter: "bind parameter",
  end: "end of query string",
  "=": "assignment",
};

const INT64_MIN = -(2n ** 63n);
const UINT64_MAX = 2n ** 64n - 1n;
const UINT32_MAX = 2 ** 32 - 1;

/** The parser's place in the text, with the ways to look ahead, to move on and to complain. */
export class Tokens {
  /** The bind parameters that have been read. */
  readonly parameters = new Set<string>();
  readonly #lexer: Lexer;
  readonly #ahead: Token[] = [];
  #current: Token;

  constructor(text: string) {
    this.#lexer = new Lexer(text);
    this.#current = this.#lexer.next();
  }

  peek(distance = 0): Token {
    while (this.#ahead.length < distance) this.#ahead.push(this.#lexer.next());
    return distance === 0 ? this.#current : (this.#ahead[distance - 1] as Token);
  }

  take(): Token {
    const token = this.#current;
    this.#current = this.#ahead.shift() ?? this.#lexer.next();
    return token;
  }

  at(kind: TokenKind, distance = 0): boolean {
    return this.peek(distance).kind === kind;
  }

  accept(kind: TokenKind): boolean {
    if (this.#current.kind !== kind) return false;
    this.take();
    return true;
  }

  acceptOneOf<Kind extends TokenKind>(kinds: readonly Kind[]): Kind | undefined {
    return kinds.find((kind) => this.accept(kind));
  }

  expect(kind: TokenKind, expected = describe(kind)): void {
    if (!this.accept(kind)) throw this.unexpected(expected);
  }

  /** For the words that are keywords in one place and names in all others, such as `OPTIONS`. */
  atWord(upperCase: string, distance = 0): boolean {
    const { kind, text } = this.peek(distance);
    return kind === "word" && text.toUpperCase() === upperCase;
  }

  acceptWord(upperCase: string): boolean {
    return this.atWord(upperCase) && this.accept("word");
  }

  expectWord(upperCase: string): void {
    if (!this.acceptWord(upperCase)) throw this.unexpected(upperCase);
  }

  atName(): boolean {
    return this.at("word") || this.at("quotedName");
  }

  name(expected: string): string {
    if (this.atName()) return this.take().text;
    const hint = isKeyword(this.#current.kind) ? " (a keyword is a name only in backticks)" : "";
    throw this.unexpected(expected + hint);
  }

  parameter(): Parameter {
    const name = this.take().text;
    this.parameters.add(name);
    return { kind: "parameter", name };
  }

  sourceName(expected: string): SourceName {
    if (this.at("parameter")) return this.parameter();
    return { kind: "name", name: this.at("string") ? this.take().text : this.name(expected) };
  }

  /** The sign comes with it because the least 64-bit integer has no positive counterpart. */
  number(sign: 1 | -1): Value {
    const { text, start } = this.take();
    const magnitude = Number(text);
    if (magnitude > UINT32_MAX && (magnitude === Number.POSITIVE_INFINITY || /^0[xb]/i.test(text))) {
      throw refusal("QUERY_NUMBER_OUT_OF_RANGE", `number out of range ${this.#lexer.locate(start)}`);
    }
    if (magnitude > Number.MAX_SAFE_INTEGER && /^\d+$/.test(text)) {
      const exact = BigInt(sign) * BigInt(text);
      if (exact >= INT64_MIN && exact <= UINT64_MAX) return exact;
    }
    return fromDouble(sign * magnitude);
  }

  /** One or more, with commas between them. */
  list<Item>(item: () => Item): [Item, ...Item[]] {
    const items: [Item, ...Item[]] = [item()];
    while (this.accept(",")) items.push(item());
    return items;
  }

  /** After an item between brackets: moves past its comma, which the last item need not have. */
  endItem(closing: TokenKind): void {
    if (!this.accept(",") && !this.at(closing)) throw this.unexpected(`',' or ${describe(closing)}`);
  }

  unexpected(expected: string): ArangoError {
    return this.syntaxError(`unexpected ${describe(this.#current.kind)}, expecting ${expected}`);
  }

  syntaxError(problem: string): ArangoError {
    return this.#lexer.syntaxError(problem, this.#current.start);
  }
}

function describe(kind: TokenKind): string {
  return DESCRIPTIONS[kind] ?? (isKeyword(kind) ? kind : `'${kind}'`);
}
