/** Checks the `OPTIONS` of traversals and path searches. */
import { refusal } from "../../../common/errors.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../../common/values/value.ts";
import type { GraphOperation, Traversal } from "./operators.ts";

/** The names become part of the plan, which is made and sent at a stroke. */
const MOST_NAMES = 10_000;

export type Weighing = Pick<GraphOperation, "weightAttribute" | "defaultWeight">;

export function traversalOptionsOf(
  options: ValueObject,
): Weighing & Pick<Traversal, "order" | "uniqueVertices" | "uniqueEdges" | "vertexCollections"> {
  const order = oneOf(options, "order", ["dfs", "bfs", "weighted"]) ?? (options.bfs === true ? "bfs" : "dfs");
  const uniqueVertices = oneOf(options, "uniqueVertices", ["none", "path", "global"]) ?? "none";
  if (uniqueVertices === "global" && order === "dfs") {
    throw invalid("uniqueVertices", "'global' needs the order 'bfs' or 'weighted'");
  }
  return {
    order,
    uniqueVertices,
    uniqueEdges: oneOf(options, "uniqueEdges", ["none", "path"]) ?? "path",
    vertexCollections: namesIn(options, "vertexCollections"),
    ...weighingOf(order === "weighted" ? options : {}),
  };
}

export function weighingOf(options: ValueObject): Weighing {
  const [name, weight] = [options.weightAttribute ?? "", options.defaultWeight ?? 1];
  if (typeof name !== "string") throw invalid("weightAttribute", "expecting a string");
  if (typeof weight !== "number" && typeof weight !== "bigint") throw invalid("defaultWeight", "expecting a number");
  if (weight < 0) throw refusal("GRAPH_NEGATIVE_EDGE_WEIGHT", "negative default weight found");
  return { weightAttribute: name || undefined, defaultWeight: Number(weight) };
}

export function namesIn(options: ValueObject, option: "vertexCollections" | "edgeCollections"): string[] {
  const given = options[option] ?? [];
  const names = Array.isArray(given) ? given : [given];
  if (names.length > MOST_NAMES) throw invalid(option, `it may list ${MOST_NAMES} collections`);
  if (names.every((name) => typeof name === "string")) return names;
  throw invalid(option, "expecting the name of a collection, or an array of them");
}

/** `{ <collection>: { <direction>: { <level or "base">: <names> } } }`. Level 0 has the edges that make depth 1. */
export function indexHintIn(options: ValueObject, collection: string, direction: string, depth?: number): Value {
  const within = (value: Value | undefined, name: string): Value | undefined =>
    isObject(value) ? attribute(value, name) : undefined;
  const levels = within(within(options.indexHint, collection), direction);
  return (depth === undefined ? undefined : within(levels, String(depth - 1))) ?? within(levels, "base") ?? null;
}

function oneOf<const T extends string>(options: ValueObject, name: string, choices: readonly T[]): T | undefined {
  const given = options[name] ?? undefined;
  const choice = choices.find((candidate) => candidate === given);
  if (choice === undefined && given !== undefined) throw invalid(name, `expecting one of '${choices.join("', '")}'`);
  return choice;
}

function invalid(option: string, why: string): Error {
  return refusal("BAD_PARAMETER", `invalid value for the option ${option}: ${why}`);
}
