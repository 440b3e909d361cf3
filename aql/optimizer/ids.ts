/**
 * Indexes hold keys and not ids, so the bounds and prefixes that a loop's filters give `_id` are restated for `_key`.
 * The results serve only to choose and to narrow an index, and never become filters of the plan.
 */
import type { Bound, Prefix } from "../../indexes/conditions.ts";
import { attributeOf, binary, call, literal, reading, ternary } from "../logical/expressions.ts";
import type { Expression } from "../query.ts";
import type { Loop } from "./loop.ts";

export function keyFiltersOf({ variable, conditions }: Loop, collection: string): Expression[] {
  const valueAt = (path: string): Expression => path.split(".").reduce(attributeOf, reading(variable));
  /** `otherwise` rules nothing out. It is for what does not start as the ids of this collection do. */
  const keyIn = (id: Expression, otherwise: Expression): Expression => {
    const isOwn = binary(call("IS_STRING", id), "&&", call("STARTS_WITH", id, literal(`${collection}/`)));
    return ternary(isOwn, call("SUBSTRING", id, literal([...collection].length + 1)), otherwise);
  };

  const ofPrefix = ({ expression, syntax }: Prefix): Expression[] => {
    if (syntax !== "plain" && syntax !== "like") return [];
    const [name, any] = syntax === "plain" ? ["STARTS_WITH", ""] : ["LIKE", "%"];
    return [call(name, valueAt("_key"), keyIn(expression, literal(any)))];
  };

  const ofBound = (path: string, isLower: boolean, { expression, paths }: Bound): Expression[] => {
    const [operator, end] = isLower ? ([">=", literal(null)] as const) : (["<=", literal({})] as const);
    if (paths === undefined) return path === "_id" ? [binary(valueAt("_key"), operator, keyIn(expression, end))] : [];
    const before = paths.slice(0, Math.max(0, paths.indexOf("_id")));
    if (before.length === 0) return [];
    const itemAt = (i: number): Expression =>
      (expression.kind === "array" && expression.items[i]) || { kind: "index", of: expression, index: literal(i) };
    const items = [...before.map((_, i) => itemAt(i)), keyIn(itemAt(before.length), end)];
    const bound = ternary(call("IS_ARRAY", expression), { kind: "array", items }, literal(null));
    return [binary({ kind: "array", items: [...before, "_key"].map(valueAt) }, operator, bound)];
  };

  return conditions.flatMap((condition) => {
    if (condition.kind === "prefix") return condition.path === "_id" ? ofPrefix(condition.prefix) : [];
    return "bound" in condition ? ofBound(condition.path, condition.kind === "lower", condition.bound) : [];
  });
}
