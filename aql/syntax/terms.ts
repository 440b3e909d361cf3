/** Parses expressions, by precedence climbing over the levels in vocabulary.ts. */
import { assignIfAbsent, type ValueObject } from "../../common/values/value.ts";
import type { Comparison } from "../query.ts";
import type { Complexity } from "./complexity.ts";
import type { TokenKind } from "./lexer.ts";
import type { Tokens } from "./tokens.ts";
import { literal, type Member, type Operation, type QuantifierTerm, type Term } from "./tree.ts";
import { BINARY_LEVELS, type BinaryOperator, Level, STATEMENT_KEYWORDS } from "./vocabulary.ts";

const QUANTIFIERS = ["ALL", "ANY", "NONE"] as const;
const COMPARISONS: ReadonlySet<string> = new Set<Comparison>(["==", "!=", "<", "<=", ">", ">=", "IN", "NOT IN"]);
const STARTS_STATEMENT: ReadonlySet<TokenKind> = new Set(STATEMENT_KEYWORDS);
const OPERATORS: ReadonlyMap<string, BinaryOperator> = new Map([
  ...(Object.keys(BINARY_LEVELS) as BinaryOperator[]).map((operator) => [operator, operator] as const),
  ["AND", "&&"],
  ["OR", "||"],
]);

/** In `REMOVE key IN collection`, an `IN` outside of all brackets is no operator. */
type Ending = "anywhere" | "before IN";

export class TermParser {
  readonly #tokens: Tokens;
  readonly #complexity: Complexity;
  readonly #subqueryBody: () => Operation[];

  constructor(tokens: Tokens, complexity: Complexity, subqueryBody: () => Operation[]) {
    this.#tokens = tokens;
    this.#complexity = complexity;
    this.#subqueryBody = subqueryBody;
  }

  term(ending: Ending = "anywhere", atLeast: number = Level.ternary): Term {
    const outer = this.#complexity.enter();
    let term = this.#operand(ending);
    for (;;) {
      const longer = this.#extend(term, ending, atLeast);
      if (longer === undefined) break;
      term = longer;
    }
    this.#complexity.leave(outer);
    return term;
  }

  /** Takes the operator after `left` and its other operands, if it binds tightly enough. */
  #extend(left: Term, ending: Ending, atLeast: number): Term | undefined {
    const tokens = this.#tokens;
    const operator = this.#operatorAt(0);
    if (operator !== undefined) {
      if (BINARY_LEVELS[operator] < atLeast || (operator === "IN" && ending === "before IN")) return undefined;
      this.#complexity.wrap();
      return { kind: "binary", operator, left, right: this.#rightOperand(operator, ending) };
    }
    const quantifier = atLeast <= Level.quantified && this.#atQuantifiedComparison() ? this.#quantifier() : undefined;
    if (quantifier !== undefined) {
      const operator = this.#comparisonAt(0);
      if (operator === undefined) throw tokens.unexpected("a comparison operator");
      this.#complexity.wrap();
      return { kind: "quantified", quantifier, operator, left, right: this.#rightOperand(operator, ending) };
    }
    if (atLeast > Level.ternary || !tokens.accept("?")) return undefined;
    this.#complexity.wrap();
    const ifTrue = tokens.at(":") ? undefined : this.term();
    tokens.expect(":");
    return { kind: "ternary", condition: left, ifTrue, ifFalse: this.term(ending) };
  }

  #rightOperand(operator: BinaryOperator, ending: Ending): Term {
    this.#tokens.accept("NOT");
    this.#tokens.take();
    return this.term(ending, BINARY_LEVELS[operator] + 1);
  }

  #operatorAt(distance: number): BinaryOperator | undefined {
    const { kind } = this.#tokens.peek(distance);
    return OPERATORS.get(kind === "NOT" ? `NOT ${this.#tokens.peek(distance + 1).kind}` : kind);
  }

  #comparisonAt(distance: number): Comparison | undefined {
    const operator = this.#operatorAt(distance);
    return operator !== undefined && COMPARISONS.has(operator) ? (operator as Comparison) : undefined;
  }

  #atQuantifiedComparison(): boolean {
    const { kind } = this.#tokens.peek();
    // `ANY` is a direction too, as in `FOR v IN 1..2 ANY start`.
    if (kind === "ANY") return this.#comparisonAt(1) !== undefined;
    return kind === "ALL" || kind === "NONE" || this.#atLeastFollows();
  }

  #atLeastFollows(): boolean {
    return this.#tokens.atWord("AT") && this.#tokens.atWord("LEAST", 1);
  }

  #quantifier(): QuantifierTerm | undefined {
    const tokens = this.#tokens;
    const kind = tokens.acceptOneOf(QUANTIFIERS);
    if (kind !== undefined) return { kind };
    if (!this.#atLeastFollows()) return undefined;
    tokens.expectWord("AT");
    tokens.expectWord("LEAST");
    tokens.expect("(");
    const count = this.term();
    tokens.expect(")");
    return { kind: "AT LEAST", count };
  }

  #operand(ending: Ending): Term {
    const tokens = this.#tokens;
    const { kind } = tokens.peek();
    switch (kind) {
      case "number":
        return literal(tokens.number(1));
      case "string":
        return literal(tokens.take().text);
      case "NULL":
      case "TRUE":
      case "FALSE":
        tokens.take();
        return literal(kind === "NULL" ? null : kind === "TRUE");
      case "+":
      case "-":
        tokens.take();
        if (tokens.at("number")) return literal(tokens.number(kind === "-" ? -1 : 1));
        return { kind: "unary", operator: kind, operand: this.term(ending, Level.unary) };
      case "!":
      case "NOT":
        tokens.take();
        return { kind: "unary", operator: "!", operand: this.term(ending, Level.unary) };
      default:
        return this.#accessors(this.#accessible(), "whole");
    }
  }

  #accessible(): Term {
    const tokens = this.#tokens;
    if (tokens.accept("[")) return this.#array();
    if (tokens.accept("{")) return this.#object();
    if (tokens.at("parameter")) return tokens.parameter();
    if (tokens.accept("(")) {
      const inner = this.#subquery() ?? this.term();
      tokens.expect(")");
      return inner;
    }
    if (!tokens.atName() && !(tokens.at("LIKE") && tokens.at("(", 1))) throw tokens.unexpected("an expression");
    let name = tokens.take().text;
    if (!tokens.at("(") && !tokens.at("::")) return { kind: "name", name };
    while (tokens.accept("::")) name += `::${tokens.name("a function name")}`;
    return { kind: "call", name, args: this.#arguments() };
  }

  #subquery(): Term | undefined {
    if (!STARTS_STATEMENT.has(this.#tokens.peek().kind)) return undefined;
    const outer = this.#complexity.enter();
    const operations = this.#subqueryBody();
    this.#complexity.leave(outer);
    return { kind: "subquery", operations };
  }

  #arguments(): Term[] {
    const tokens = this.#tokens;
    const args: Term[] = [];
    tokens.expect("(");
    while (!tokens.accept(")")) {
      args.push(this.#subquery() ?? this.term());
      tokens.endItem(")");
    }
    return args;
  }

  #array(): Term {
    const termsBefore = this.#complexity.terms;
    const items: Term[] = [];
    while (!this.#tokens.accept("]")) {
      items.push(this.term());
      this.#tokens.endItem("]");
    }
    if (!items.every((item) => item.kind === "literal")) return { kind: "array", items };
    this.#complexity.terms = termsBefore;
    return literal(items.map((item) => item.value));
  }

  #object(): Term {
    const termsBefore = this.#complexity.terms;
    const members: Member[] = [];
    while (!this.#tokens.accept("}")) {
      members.push(this.#member());
      this.#tokens.endItem("}");
    }
    const object: ValueObject = {};
    for (const { name, value } of members) {
      const isLiteral = name.kind === "literal" && value.kind === "literal";
      if (!isLiteral || typeof name.value !== "string") return { kind: "object", members };
      assignIfAbsent(object, name.value, value.value);
    }
    this.#complexity.terms = termsBefore;
    return literal(object);
  }

  #member(): Member {
    const tokens = this.#tokens;
    let name: Term;
    if (tokens.accept("[")) {
      name = this.term();
      tokens.expect("]");
    } else if (tokens.at("parameter")) {
      name = tokens.parameter();
    } else if (tokens.at("string") || tokens.at("number")) {
      name = literal(tokens.take().text);
    } else {
      const word = tokens.name("an attribute name or '}'");
      name = literal(word);
      if (tokens.at(",") || tokens.at("}")) {
        this.#complexity.terms++;
        return { name, value: { kind: "name", name: word, shorthand: true } };
      }
    }
    tokens.expect(":");
    return { name, value: this.term() };
  }

  /**
   * Whatever follows `[*]` applies to each element: `a[*].b[0]` is the first of each `b`. Only `[**]` breaks out and
   * applies to the whole result, since flattening it is what it is for.
   */
  #accessors(base: Term, appliedTo: "whole" | "each element"): Term {
    const tokens = this.#tokens;
    let of = base;
    while (tokens.at(".") || tokens.at("[")) {
      if (appliedTo === "each element" && tokens.at("[") && tokens.at("*", 1) && tokens.at("*", 2)) break;
      this.#complexity.wrap();
      if (tokens.take().kind === ".") of = this.#attribute(of);
      else if (tokens.accept("*")) of = this.#expansion(of);
      else if (tokens.accept("?")) of = this.#arrayTest(of);
      else of = this.#index(of);
    }
    return of;
  }

  #attribute(of: Term): Term {
    const tokens = this.#tokens;
    if (tokens.at("parameter")) return { kind: "boundAttribute", of, parameter: tokens.parameter().name };
    return { kind: "attribute", of, name: tokens.name("an attribute name") };
  }

  #index(of: Term): Term {
    const index = this.term();
    this.#tokens.expect("]");
    return { kind: "index", of, index };
  }

  #expansion(of: Term): Term {
    const tokens = this.#tokens;
    let flatten = 0;
    while (tokens.accept("*")) flatten++;
    const filter = tokens.accept("FILTER") ? this.term() : undefined;
    const limit = tokens.accept("LIMIT") ? this.limit() : undefined;
    const projection = tokens.accept("RETURN") ? this.term() : undefined;
    tokens.expect("]");
    const rest = this.#accessors({ kind: "element" }, "each element");
    return { kind: "expansion", of, flatten, filter, ...limit, projection, rest };
  }

  #arrayTest(of: Term): Term {
    const tokens = this.#tokens;
    const quantifier: QuantifierTerm =
      tokens.at("FILTER") || tokens.at("]")
        ? { kind: "ANY" }
        : (this.#quantifier() ?? { kind: "EXACTLY", count: this.term() });
    const filter = tokens.accept("FILTER") ? this.term() : undefined;
    tokens.expect("]");
    return { kind: "arrayTest", of, quantifier, filter };
  }

  /** What follows `LIMIT`, in a statement or in an expansion. */
  limit(): { readonly offset?: Term; readonly count: Term } {
    const first = this.term();
    return this.#tokens.accept(",") ? { offset: first, count: this.term() } : { count: first };
  }
}
