/** Parses statements, by recursive descent. */
import type { Complexity } from "./complexity.ts";
import { TermParser } from "./terms.ts";
import type { Tokens } from "./tokens.ts";
import {
  type Assignment,
  type GraphTerm,
  literal,
  type Operation,
  type OperationOf,
  type Pattern,
  type SourceName,
  type Term,
} from "./tree.ts";
import { STATEMENT_KEYWORDS } from "./vocabulary.ts";

const DIRECTIONS = ["OUTBOUND", "INBOUND", "ANY"] as const;
const PATH_SEARCHES = ["SHORTEST_PATH", "K_SHORTEST_PATHS", "ALL_SHORTEST_PATHS", "K_PATHS"] as const;
const MOST_VARIABLES = { traversal: 3, SHORTEST_PATH: 2, K_SHORTEST_PATHS: 1, ALL_SHORTEST_PATHS: 1, K_PATHS: 1 };

export class OperationParser {
  readonly #tokens: Tokens;
  readonly #complexity: Complexity;
  readonly #terms: TermParser;

  constructor(tokens: Tokens, complexity: Complexity) {
    this.#tokens = tokens;
    this.#complexity = complexity;
    this.#terms = new TermParser(tokens, complexity, () => this.body("subquery"));
  }

  /** Reads up to a `RETURN`, or up to a modification that no statement follows. */
  body(of: "query" | "subquery"): Operation[] {
    const tokens = this.#tokens;
    const operations: Operation[] = [];
    for (;;) {
      const last = operations.at(-1);
      const mayEnd = last !== undefined && "collection" in last;
      if (last?.kind === "return" || (mayEnd && (tokens.at("end") || tokens.at(")")))) return operations;
      const isLoneDistinct = tokens.at("RETURN") && tokens.at("DISTINCT", 1) && !operations.some(isLoop);
      if (isLoneDistinct && of === "query") throw tokens.syntaxError("RETURN DISTINCT needs a FOR before it");
      this.#complexity.countStatement();
      operations.push(this.#operation());
    }
  }

  #operation(): Operation {
    const tokens = this.#tokens;
    switch (tokens.acceptOneOf(STATEMENT_KEYWORDS)) {
      case "FOR":
        return this.#for();
      case "LET":
        return { kind: "let", bindings: tokens.list(() => ({ target: this.#pattern(), value: this.#assigned() })) };
      case "FILTER":
        return { kind: "filter", condition: this.#terms.term() };
      case "SORT":
        return { kind: "sort", keys: tokens.list(() => this.#sortKey()) };
      case "LIMIT":
        return { kind: "limit", offset: literal(0), ...this.#terms.limit() };
      case "COLLECT":
        return this.#collect();
      case "WINDOW":
        return this.#window();
      case "RETURN":
        return { kind: "return", distinct: tokens.accept("DISTINCT"), value: this.#terms.term() };
      case "INSERT":
        return { kind: "insert", document: this.#terms.term("before IN"), ...this.#modified() };
      case "UPDATE":
        return this.#change("update");
      case "REPLACE":
        return this.#change("replace");
      case "REMOVE":
        return { kind: "remove", key: this.#terms.term("before IN"), ...this.#modified() };
      case "UPSERT":
        return this.#upsert();
      case undefined:
        throw tokens.unexpected("RETURN or another statement");
    }
  }

  #for(): Operation {
    const tokens = this.#tokens;
    const target = this.#pattern();
    const others = target.kind === "variable" && tokens.accept(",") ? tokens.list(() => this.#variable()) : [];
    tokens.expect("IN");
    if (target.kind !== "variable") return this.#loop(target, this.#terms.term());
    const variables = [target.name, ...others] as const;
    if (this.#atDirection()) return this.#graphOperation(variables, undefined);
    const source = this.#terms.term();
    return others.length > 0 || this.#atDirection()
      ? this.#graphOperation(variables, source)
      : this.#loop(target, source);
  }

  #loop(target: Pattern, source: Term): Operation {
    const search = this.#tokens.acceptWord("SEARCH") ? this.#terms.term() : undefined;
    return { kind: "for", target, source, search, options: this.#options() };
  }

  #atDirection(): boolean {
    return DIRECTIONS.some((direction) => this.#tokens.at(direction));
  }

  #graphOperation(variables: readonly [string, ...string[]], depth: Term | undefined): Operation {
    const tokens = this.#tokens;
    const direction = tokens.acceptOneOf(DIRECTIONS);
    if (direction === undefined) throw tokens.unexpected("OUTBOUND, INBOUND or ANY");
    const search = tokens.acceptOneOf(PATH_SEARCHES);
    const most = MOST_VARIABLES[search ?? "traversal"];
    if (variables.length > most) throw tokens.syntaxError(`too many variables for ${search ?? "a traversal"}`);
    if (depth && search && search !== "K_PATHS") throw tokens.syntaxError(`${search} takes no depth`);

    const common = { variables, depth, direction, start: this.#terms.term() };
    if (search === undefined) {
      return { kind: "traversal", ...common, graph: this.#graph(), prune: this.#prune(), options: this.#options() };
    }
    tokens.expectWord("TO");
    const target = this.#terms.term();
    return { kind: "paths", search, ...common, target, graph: this.#graph(), options: this.#options() };
  }

  #graph(): GraphTerm {
    const tokens = this.#tokens;
    if (tokens.accept("GRAPH")) return { kind: "named", name: tokens.sourceName("a graph name") };
    const edges = tokens.list(() => ({
      direction: tokens.acceptOneOf(DIRECTIONS),
      name: tokens.sourceName("GRAPH or an edge collection"),
    }));
    return { kind: "collections", edges };
  }

  #prune(): OperationOf<"traversal">["prune"] {
    const tokens = this.#tokens;
    if (!tokens.acceptWord("PRUNE")) return undefined;
    if (tokens.atName() && tokens.at("=", 1)) return { name: this.#variable(), condition: this.#assigned() };
    return { condition: this.#terms.term() };
  }

  #pattern(): Pattern {
    if (!this.#tokens.at("[") && !this.#tokens.at("{")) return { kind: "variable", name: this.#variable() };
    const outer = this.#complexity.enter();
    const pattern = this.#tokens.take().kind === "[" ? this.#arrayPattern() : this.#objectPattern();
    this.#complexity.leave(outer);
    return pattern;
  }

  #arrayPattern(): Pattern {
    const items: (Pattern | undefined)[] = [];
    while (!this.#tokens.accept("]")) {
      items.push(this.#tokens.at(",") ? undefined : this.#pattern());
      this.#tokens.endItem("]");
    }
    return { kind: "array", items };
  }

  #objectPattern(): Pattern {
    const tokens = this.#tokens;
    const members: { name: string; target: Pattern }[] = [];
    while (!tokens.accept("}")) {
      const name = tokens.at("string") ? tokens.take().text : tokens.name("an attribute name or '}'");
      members.push({ name, target: tokens.accept(":") ? this.#pattern() : { kind: "variable", name } });
      tokens.endItem("}");
    }
    return { kind: "object", members };
  }

  #sortKey(): OperationOf<"sort">["keys"][number] {
    const tokens = this.#tokens;
    const value = this.#terms.term();
    if (tokens.at("parameter")) return { value, direction: tokens.parameter() };
    if (tokens.at("string")) return { value, direction: literal(tokens.take().text) };
    const keyword = tokens.acceptOneOf(["ASC", "DESC", "TRUE", "FALSE"]);
    return { value, direction: literal(keyword !== "DESC" && keyword !== "FALSE") };
  }

  #collect(): Operation {
    const tokens = this.#tokens;
    const groups = tokens.at("WITH") || tokens.at("AGGREGATE") ? [] : this.#assignments();
    if (tokens.accept("WITH")) {
      tokens.expectWord("COUNT");
      tokens.expect("INTO");
      const count: Assignment = { name: this.#variable(), value: { kind: "call", name: "LENGTH", args: [] } };
      return { kind: "collect", groups, aggregates: [count], options: this.#options() };
    }
    const aggregates = tokens.accept("AGGREGATE") ? this.#assignments() : [];
    return { kind: "collect", groups, aggregates, into: this.#into(), options: this.#options() };
  }

  #into(): OperationOf<"collect">["into"] {
    const tokens = this.#tokens;
    if (!tokens.accept("INTO")) return undefined;
    const name = this.#variable();
    if (tokens.at("=")) return { name, projection: this.#assigned() };
    return tokens.acceptWord("KEEP") ? { name, keep: tokens.list(() => this.#variable()) } : { name };
  }

  #window(): Operation {
    const first = this.#terms.term();
    const frame = this.#tokens.accept("WITH") ? { rangeValue: first, bounds: this.#terms.term() } : { bounds: first };
    this.#tokens.expect("AGGREGATE");
    return { kind: "window", ...frame, aggregates: this.#assignments() };
  }

  #change(kind: "update" | "replace"): Operation {
    const first = this.#terms.term("before IN");
    if (!this.#tokens.accept("WITH")) return { kind, document: first, ...this.#modified() };
    return { kind, key: first, document: this.#terms.term("before IN"), ...this.#modified() };
  }

  #upsert(): Operation {
    const tokens = this.#tokens;
    const lookup = tokens.accept("FILTER") ? "filter" : "example";
    const match = this.#terms.term();
    tokens.expect("INSERT");
    const insert = this.#terms.term();
    const mode = tokens.accept("UPDATE") ? "update" : "replace";
    if (mode === "replace") tokens.expect("REPLACE", "UPDATE or REPLACE");
    return { kind: "upsert", lookup, match, insert, mode, change: this.#terms.term("before IN"), ...this.#modified() };
  }

  #modified(): { collection: SourceName; options?: Term } {
    if (!this.#tokens.accept("IN")) this.#tokens.expect("INTO", "IN or INTO");
    return { collection: this.#tokens.sourceName("a collection name"), options: this.#options() };
  }

  #options(): Term | undefined {
    const tokens = this.#tokens;
    if (!tokens.acceptWord("OPTIONS")) return undefined;
    if (!tokens.at("{") && !tokens.at("parameter")) throw tokens.unexpected("'{'");
    return this.#terms.term();
  }

  #assignments(): Assignment[] {
    return this.#tokens.list(() => ({ name: this.#variable(), value: this.#assigned() }));
  }

  #variable(): string {
    return this.#tokens.name("a variable name");
  }

  #assigned(): Term {
    this.#tokens.expect("=");
    return this.#terms.term();
  }
}

function isLoop({ kind }: Operation): boolean {
  return kind === "for" || kind === "traversal" || kind === "paths";
}
