/** What `GRAPH_TRAVERSAL_TREE` needs besides a traversal. */
import { assign, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { expectString } from "./arguments.ts";
import { walked } from "./cost.ts";
import { BAD_ARGUMENT, define } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const MOST_LEVELS = 300;

/** Takes `[depth, object]` pairs in preorder, and gives the roots, each with its children under the given name. */
export const NEST_BY_DEPTH: AqlFunction = define("NEST_BY_DEPTH", [2, 2], ([pairs, connection], context) => {
  const name = expectString(connection);
  if (!Array.isArray(pairs)) throw BAD_ARGUMENT;
  const roots: Value[] = [];
  const open: { readonly node: ValueObject; readonly children: Value[] }[] = [];
  for (const pair of walked(context, pairs)) {
    const [depth, object] = Array.isArray(pair) ? pair : [];
    const isNext = typeof depth === "number" && Number.isInteger(depth) && depth >= 0 && depth <= open.length;
    if (!isNext || depth > MOST_LEVELS) throw BAD_ARGUMENT;
    open.length = depth;
    const parent = open.at(-1);
    const node = isObject(object) ? { ...object } : {};
    if (parent !== undefined) assign(parent.node, name, parent.children);
    (parent?.children ?? roots).push(node);
    open.push({ node, children: [] });
  }
  return roots;
});
