/** What there is to say about the operators of a search. */
import { printExpression, printName } from "../compile/print.ts";
import type { Scan, SearchLookup, StepOf } from "../plan/operators.ts";
import type { Expression, Variable } from "../query.ts";
import { asTree, type Node } from "./description.ts";
import type { Facts } from "./facts.ts";

export function searchNode(
  step: StepOf<"prepareSearch" | "searchStatistics" | "highlight">,
  names: readonly string[],
): Node {
  const name = nameOf(step.variable, names);
  if (step.kind !== "prepareSearch") {
    const what = step.kind === "highlight" ? `OFFSET_INFO(${nameOf(step.document, names)})` : "the shard's statistics";
    return { type: "OffsetInfoNode", summary: `LET ${name} = ${what}` };
  }
  const condition = asTree(printExpression(step.written, names));
  const scorers = step.scorers.map((scorer) =>
    printExpression(
      { kind: "call", name: scorer.name, args: scorer.args.map((arg) => step.operands[arg] as Expression) },
      names,
    ),
  );
  const scoring = scorers.length === 0 ? "" : `, scored by ${scorers.join(" and ")} with the statistics of all shards`;
  return {
    type: "SearchRequestNode",
    summary: `LET ${name} = SEARCH ${condition.value}${scoring}`,
    condition,
    scorers,
  };
}

export function searchScanNode(
  { variable, collection, covering }: Scan,
  search: SearchLookup,
  names: readonly string[],
  facts: Facts,
): Node {
  const { index, request, scores, best } = search;
  const isView = index.type === "arangosearch" || index.type === "search-alias";
  const window = best && facts.windowOf(best);
  const limit = window === undefined || window.count === null ? undefined : window.offset + window.count;
  const notes = [
    `FOR ${nameOf(variable, names)} IN ${printName(isView ? index.name : collection.name)}`,
    ...(isView ? [] : [`by the index ${printName(index.name)}`]),
    `matching ${nameOf(request, names)}`,
    ...(scores.length === 0 ? [] : [`with the scores ${scores.map((score) => nameOf(score, names)).join(" and ")}`]),
    ...(limit === undefined ? [] : [`finding only the best ${limit}${best?.keepsTies ? " and their ties" : ""}`]),
    ...(covering ? ["reading no document"] : []),
  ];
  const searched = isView
    ? { type: "EnumerateViewNode", view: index.name, ...(limit !== undefined && { heapSortLimit: limit }) }
    : {
        type: "IndexNode",
        collection: collection.name,
        indexes: [{ id: String(index.id), name: index.name, type: index.type }],
      };
  return {
    ...(searched as Pick<Node, "type">),
    summary: notes.join(", "),
    outVariable: { id: variable, name: nameOf(variable, names) },
    indexCoversProjections: covering !== undefined,
    projections: [...(covering ?? [])],
  };
}

function nameOf(variable: Variable, names: readonly string[]): string {
  return printExpression({ kind: "variable", variable }, names);
}
