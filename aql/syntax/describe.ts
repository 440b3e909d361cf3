/** What `POST /_api/query` tells about a query. The nodes follow ArangoDB's, whose format is no promise there either. */
import type { ValueObject } from "../../common/values/value.ts";
import type { Assignment, GraphTerm, Operation, Pattern, QuantifierTerm, SyntaxTree, Term } from "./tree.ts";
import type { BinaryOperator } from "./vocabulary.ts";

export interface ParsedDescription {
  readonly collections: string[];
  readonly bindVars: string[];
  readonly ast: ValueObject[];
}

const UNARY_TYPES = { "+": "unary plus", "-": "unary minus", "!": "unary not" };
const BINARY_TYPES: Partial<Record<BinaryOperator, string>> = {
  "||": "logical or",
  "&&": "logical and",
  "..": "range",
  "+": "plus",
  "-": "minus",
  "*": "times",
  "/": "division",
  "%": "modulus",
};
const SPECIAL_VARIABLES: ReadonlySet<string> = new Set(["CURRENT", "OLD", "NEW"]);
const NO_OP = { type: "no-op" };

export function describeParsed(tree: SyntaxTree): ParsedDescription {
  const describer = new Describer();
  const declared = tree.declared.map((name) => describer.source(name));
  const statements = describer.body(tree.operations);
  const root = node("root", declared.length > 0 ? [node("with", declared), ...statements] : statements);
  return { collections: [...describer.collections], bindVars: [...tree.parameters], ast: [root] };
}

function node(type: string, subNodes: ValueObject[], attributes: ValueObject = {}): ValueObject {
  return { type, ...attributes, subNodes };
}

/** With no database to ask, it takes any name for a collection unless a variable before it has that name. */
class Describer {
  readonly collections = new Set<string>();
  #variables = new Map<string, number>();
  #nextId = 0;

  body(operations: readonly Operation[]): ValueObject[] {
    const outer = this.#variables;
    this.#variables = new Map(outer);
    const nodes = operations.flatMap<ValueObject>((operation) => this.#operation(operation));
    this.#variables = outer;
    return nodes;
  }

  source(term: Term): ValueObject {
    if (term.kind !== "name") return this.#term(term);
    this.collections.add(term.name);
    return { type: "collection", name: term.name };
  }

  #operation(operation: Operation): ValueObject | ValueObject[] {
    switch (operation.kind) {
      case "for": {
        const source = this.#term(operation.source);
        const target = this.#pattern(operation.target);
        const search = operation.search ? [node("search", this.#terms(operation.search))] : [];
        return node("for", [target, source, ...search, this.#term(operation.options)]);
      }
      case "traversal":
      case "paths": {
        const ends = this.#terms(operation.start, ...(operation.kind === "paths" ? [operation.target] : []));
        const inputs = [this.#term(operation.depth), ...ends, this.#graph(operation.graph)];
        const outputs = operation.variables.map((name) => this.#declare(name));
        const parts = [...inputs, this.#term(operation.options), ...outputs];
        const { direction } = operation;
        if (operation.kind === "paths") return node(operation.search.toLowerCase(), parts, { direction });
        const prune = this.#term(operation.prune?.condition);
        const named = operation.prune?.name === undefined ? [] : [this.#declare(operation.prune.name)];
        return node("traversal", [...parts, prune, ...named], { direction });
      }
      case "let":
        return operation.bindings.map(({ target, value }) => this.#binding("let", target, value));
      case "filter":
        return node("filter", this.#terms(operation.condition));
      case "sort": {
        const keys = operation.keys.map(({ value, direction }) => node("sort element", this.#terms(value, direction)));
        return node("sort", [node("array", keys)]);
      }
      case "limit":
        return node("limit", this.#terms(operation.offset, operation.count));
      case "collect": {
        const { options, groups, aggregates, into } = operation;
        const kept = into?.keep?.map((name) => this.#name(name)) ?? [];
        const group = into ? [this.#term(into.projection), node("array", kept), this.#declare(into.name)] : [];
        return node("collect", [this.#term(options), this.#assigned(groups), this.#assigned(aggregates), ...group]);
      }
      case "window": {
        const { bounds, rangeValue, aggregates } = operation;
        return node("window", [...this.#terms(bounds, rangeValue), this.#assigned(aggregates)]);
      }
      case "return": {
        const value = this.#terms(operation.value);
        return node("return", operation.distinct ? [node("distinct", value)] : value);
      }
      case "insert":
        return this.#modification(operation, operation.document);
      case "update":
      case "replace":
        return this.#modification(operation, operation.document, operation.key);
      case "remove":
        return this.#modification(operation, operation.key);
      case "upsert":
        return this.#modification(operation, operation.match, operation.insert, operation.change);
    }
  }

  #modification(
    operation: Operation & { collection: Term; options?: Term },
    ...terms: (Term | undefined)[]
  ): ValueObject {
    const { kind, options, collection } = operation;
    return node(kind, [this.#term(options), this.source(collection), ...this.#terms(...terms)]);
  }

  #graph(graph: GraphTerm): ValueObject {
    if (graph.kind === "named") {
      return graph.name.kind === "name" ? { type: "value", value: graph.name.name } : this.#term(graph.name);
    }
    const edges = graph.edges.map(({ name, direction }) => ({ ...this.source(name), ...(direction && { direction }) }));
    return node("collection list", edges);
  }

  #assigned(assignments: readonly Assignment[]): ValueObject {
    const nodes = assignments.map(({ name, value }) => this.#binding("assign", { kind: "variable", name }, value));
    return node("array", nodes);
  }

  #binding(type: string, target: Pattern, value: Term): ValueObject {
    const assigned = this.#term(value);
    return node(type, [this.#pattern(target), assigned]);
  }

  #pattern(pattern: Pattern | undefined): ValueObject {
    if (pattern === undefined) return NO_OP;
    if (pattern.kind === "variable") return this.#declare(pattern.name);
    const parts =
      pattern.kind === "array"
        ? pattern.items.map((item) => this.#pattern(item))
        : pattern.members.map(({ name, target }) => node("object element", [this.#pattern(target)], { name }));
    return node(`${pattern.kind} destructuring`, parts);
  }

  #declare(name: string): ValueObject {
    const id = this.#nextId++;
    this.#variables.set(name, id);
    return { type: "variable", name, id };
  }

  #name(name: string): ValueObject {
    const id = this.#variables.get(name);
    if (id !== undefined) return { type: "reference", name, id, subqueryReference: false };
    return SPECIAL_VARIABLES.has(name) ? { type: "reference", name } : this.source({ kind: "name", name });
  }

  #terms(...terms: (Term | undefined)[]): ValueObject[] {
    return this.#list(terms);
  }

  #list(terms: readonly (Term | undefined)[]): ValueObject[] {
    return terms.map((term) => this.#term(term));
  }

  #term(term: Term | undefined): ValueObject {
    switch (term?.kind) {
      case undefined:
        return NO_OP;
      case "literal":
        return { type: "value", value: term.value };
      case "name":
        return this.#name(term.name);
      case "parameter":
        return { type: term.name.startsWith("@") ? "datasource parameter" : "parameter", name: term.name };
      case "element":
        return { type: "iterator" };
      case "array":
        return node("array", this.#list(term.items));
      case "object": {
        const members = term.members.map(({ name, value }) =>
          name.kind === "literal"
            ? node("object element", this.#terms(value), { name: name.value })
            : node("calculated object element", this.#terms(name, value)),
        );
        return node("object", members);
      }
      case "attribute":
        return node("attribute access", [this.#term(term.of)], { name: term.name });
      case "boundAttribute":
        return node("bound attribute access", [this.#term(term.of), { type: "parameter", name: term.parameter }]);
      case "index":
        return node("indexed access", [this.#term(term.of), this.#term(term.index)]);
      case "unary":
        return node(UNARY_TYPES[term.operator], [this.#term(term.operand)]);
      case "binary": {
        const type = BINARY_TYPES[term.operator] ?? `compare ${term.operator.toLowerCase()}`;
        const isEquality = term.operator === "==" || term.operator === "!=";
        return node(type, [this.#term(term.left), this.#term(term.right)], isEquality ? { excludesNull: false } : {});
      }
      case "quantified": {
        const parts = [this.#term(term.left), this.#term(term.right), this.#quantifier(term.quantifier)];
        return node(`array compare ${term.operator.toLowerCase()}`, parts);
      }
      case "ternary":
        return node("ternary", this.#list([term.condition, term.ifTrue, term.ifFalse]));
      case "call":
        return node("function call", [node("array", this.#list(term.args))], { name: term.name.toUpperCase() });
      case "subquery":
        return node("subquery", this.body(term.operations));
      case "expansion": {
        const parts = this.#list([term.of, term.rest, term.filter, term.offset, term.count, term.projection]);
        return node("expansion", parts, { levels: term.flatten + 1 });
      }
      case "arrayTest":
        return node("array filter", [this.#term(term.of), this.#quantifier(term.quantifier), this.#term(term.filter)]);
    }
  }

  #quantifier(quantifier: QuantifierTerm): ValueObject {
    const count = "count" in quantifier ? [this.#term(quantifier.count)] : [];
    return node("quantifier", count, { quantifier: quantifier.kind.toLowerCase() });
  }
}
