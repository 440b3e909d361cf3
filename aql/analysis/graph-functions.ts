/**
 * The six `GRAPH_*` functions of early ArangoDB. Each call is rewritten to a subquery with a traversal or a path search,
 * so the graph's name, the direction and the options must be known when the query is planned.
 */
import { notImplemented, refusal } from "../../common/errors.ts";
import { vertexCollectionsOf } from "../../common/plan/graphs.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { parse } from "../syntax/parse.ts";
import { literal, type Term, type TermOf } from "../syntax/tree.ts";
import type { Analysis } from "./analysis.ts";
import { checkArgumentCount, lower } from "./expressions.ts";

const TEMPLATE_LIMITS = { textBytes: Number.POSITIVE_INFINITY, nestingLevels: 100 };
const LONGEST_PATH = 10;
const DEEPEST_TRAVERSAL = 256;

/** In `text`, `$v` is a variable of the subquery's own, and `@name` one of `terms`. `@graph` is always there. */
interface Template {
  readonly text: string;
  readonly terms: Readonly<Record<string, Term>>;
}

interface GraphFunction {
  readonly minArgs: number;
  readonly maxArgs: number;
  expand(call: Call): Template;
}

const FUNCTIONS = new Map<string, GraphFunction>([
  ["GRAPH_EDGES", { minArgs: 3, maxArgs: 5, expand: (call) => oneStep(call, "$e") }],
  ["GRAPH_NEIGHBORS", { minArgs: 3, maxArgs: 4, expand: (call) => oneStep(call, "{ edge: $e, vertex: $v }") }],
  ["GRAPH_PATHS", { minArgs: 1, maxArgs: 3, expand: paths }],
  ["GRAPH_SHORTEST_PATH", { minArgs: 4, maxArgs: 5, expand: shortestPath }],
  ["GRAPH_TRAVERSAL", { minArgs: 3, maxArgs: 4, expand: traversal }],
  ["GRAPH_TRAVERSAL_TREE", { minArgs: 4, maxArgs: 5, expand: traversalTree }],
]);

/** What the call stands for, or `undefined` if it is to some other function. */
export function expandGraphCall(analysis: Analysis, { name: spelled, args }: TermOf<"call">): Term | undefined {
  const name = spelled.toUpperCase();
  const callee = FUNCTIONS.get(name);
  if (callee === undefined) return undefined;
  checkArgumentCount({ name, ...callee }, args.length);
  const call = new Call(analysis, name, args);
  const { text, terms } = callee.expand(call);
  // An argument may be such a call too, so no two may have the same names.
  const suffix = analysis.scope.temporary();
  const named = text.replace(/(?<=[ (,[])\$([a-z])\b/g, `graph_$1_${suffix}`);
  const [operation] = parse(`RETURN ${named}`, TEMPLATE_LIMITS).operations;
  const template = operation?.kind === "return" ? operation.value : literal(null);
  return filled(template, { ...terms, graph: { kind: "name", name: call.graph } }) as Term;
}

function filled(node: unknown, terms: Template["terms"]): unknown {
  if (Array.isArray(node)) return node.map((child) => filled(child, terms));
  if (typeof node !== "object" || node === null) return node;
  if ("kind" in node && node.kind === "parameter" && "name" in node) return terms[String(node.name)];
  return Object.fromEntries(Object.entries(node).map(([key, child]) => [key, filled(child, terms)]));
}

class Call {
  readonly graph: string;
  readonly analysis: Analysis;
  readonly #name: string;
  readonly #args: readonly Term[];

  constructor(analysis: Analysis, name: string, args: readonly Term[]) {
    this.analysis = analysis;
    this.#name = name;
    this.#args = args;
    const first = this.term(0);
    const graph =
      first.kind === "name" && analysis.scope.find(first.name) === undefined ? first.name : this.constant(0);
    if (typeof graph !== "string") throw this.invalid("the name of a graph");
    this.graph = graph;
  }

  term(position: number): Term {
    return this.#args[position] ?? literal(null);
  }

  constant(position: number): Value {
    const value = this.analysis.constants.valueOf(
      lower(this.analysis, this.term(position), { takesCollectionNames: true }),
    );
    if (value !== undefined) return value;
    throw notImplemented(`argument ${position + 1} of ${this.#name}() with a value that is known only at run time`);
  }

  direction(position: number): string {
    const given = this.constant(position) ?? "outbound";
    return this.choice(typeof given === "string" ? given.toLowerCase() : given, ["outbound", "inbound", "any"]);
  }

  options(position: number, known: readonly string[]): ValueObject {
    const options = this.constant(position) ?? {};
    if (!isObject(options)) throw this.invalid("an object of options");
    const unknown = Object.keys(options).find((option) => !known.includes(option));
    if (unknown !== undefined) throw notImplemented(`the option '${unknown}' of ${this.#name}()`);
    return options;
  }

  /** The first is the default. */
  choice<const T extends string>(given: Value | undefined, choices: readonly [T, ...T[]]): T {
    const chosen = choices.find((choice) => choice === (given ?? choices[0]));
    if (chosen === undefined) throw this.invalid(`one of '${choices.join("', '")}'`);
    return chosen;
  }

  invalid(wanted: string): Error {
    return refusal("QUERY_FUNCTION_ARGUMENT_TYPE_MISMATCH", `invalid argument of ${this.#name}(): expecting ${wanted}`);
  }
}

function oneStep(call: Call, result: string): Template {
  const text = `(
    LET $x = @examples
    FOR $v, $e IN ${call.direction(2)} @start GRAPH @graph OPTIONS @options
      FILTER LENGTH($x) == 0 || MATCHES($e, $x)
      RETURN ${result})`;
  const options = literal({ edgeCollections: call.constant(4) });
  return { text, terms: { start: call.term(1), examples: call.term(3), options } };
}

function paths(call: Call): Template {
  const collections = vertexCollectionsOf(call.analysis.collections.mentionGraph(call.graph));
  const named = collections.map((name, i): [string, Term] => [`vertices${i}`, { kind: "name", name }]);
  const ids = named.map(([parameter]) => `(FOR $d IN @${parameter} RETURN $d._id)`);
  const text = `(
    FOR $s IN FLATTEN([${ids.join(", ")}])
      FOR $v, $e, $p IN 0..${LONGEST_PATH} ${call.direction(1)} $s GRAPH @graph OPTIONS @options
        RETURN { vertices: $p.vertices, edges: $p.edges, source: $p.vertices[0], destination: $v })`;
  return {
    text,
    terms: { ...Object.fromEntries(named), options: literal({ uniqueVertices: call.constant(2) ? "none" : "path" }) },
  };
}

function shortestPath(call: Call): Template {
  const { weight = null, defaultWeight = null } = call.options(4, ["weight", "defaultWeight"]);
  const text = `(
    FOR $v, $e IN ${call.direction(3)} SHORTEST_PATH @start TO @target GRAPH @graph OPTIONS @options
      RETURN { vertex: $v, edge: $e })`;
  const options = literal({ weightAttribute: weight, defaultWeight });
  return { text, terms: { start: call.term(1), target: call.term(2), options } };
}

function traversal(call: Call): Template {
  const options = call.options(3, ["strategy", "order", "itemOrder", "minDepth", "maxDepth", "uniqueness", "paths"]);
  const path = options.paths ? ", path: { vertices: $p.vertices, edges: $p.edges }" : "";
  return orderedWalk(call, options, `{ vertex: $v${path} }`);
}

function traversalTree(call: Call): Template {
  const options = call.options(4, ["itemOrder", "maxDepth", "uniqueness"]);
  const { text, terms } = orderedWalk(call, options, "[LENGTH($p.edges), $v]");
  return { text: `NEST_BY_DEPTH(${text}, @connection)`, terms: { ...terms, connection: call.term(3) } };
}

/** A vertex's edges are taken in the order of their ids, so each order is a way of sorting the lists of those. */
function orderedWalk(call: Call, options: ValueObject, result: string): Template {
  const { minDepth = 0, maxDepth = DEEPEST_TRAVERSAL, uniqueness = {} } = options;
  if (!isObject(uniqueness)) throw call.invalid("an object for uniqueness");
  const isBreadthFirst = call.choice(options.strategy, ["depthfirst", "breadthfirst"]) === "breadthfirst";
  const isPostorder = call.choice(options.order, ["preorder", "postorder"]) === "postorder";
  const isBackward = call.choice(options.itemOrder, ["forward", "backward"]) === "backward";
  if (isBreadthFirst && isPostorder) throw notImplemented("a breadth-first traversal in postorder");
  // An array sorts after every id, which puts a path behind those that continue it.
  const ids = isPostorder === isBackward ? "$p.edges[*]._id" : "PUSH($p.edges[*]._id, [])";
  const text = `(
    FOR $v, $e, $p IN @least..@most ${call.direction(2)} @start GRAPH @graph OPTIONS @options
      SORT ${isBreadthFirst ? "LENGTH($p.edges), " : ""}${ids} ${isBackward ? "DESC" : "ASC"}
      RETURN ${result})`;
  const { vertices: uniqueVertices = null, edges: uniqueEdges = null } = uniqueness;
  const walking = literal({ order: isBreadthFirst ? "bfs" : "dfs", uniqueVertices, uniqueEdges });
  return { text, terms: { start: call.term(1), least: literal(minDepth), most: literal(maxDepth), options: walking } };
}
