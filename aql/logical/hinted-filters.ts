/**
 * Turns a loop that has a hint for an inverted index into a search of that index:
 *
 *     FOR d IN c OPTIONS { indexHint: "inv" } FILTER PHRASE(d.text, "a b") AND d.other > 1
 *
 * takes the phrase, if the index lists `text`, and leaves the rest a filter. This is no optimization, since a filter means
 * something else once an analyzer is involved. So it comes before every rule, and none can be turned off to prevent it.
 */
import type { CollectionRecord, IndexRecord } from "../../common/plan/records.ts";
import { EXPANSION } from "../../indexes/fields.ts";
import type { SearchDefinition } from "../../indexes/inverted/definition.ts";
import { listsField } from "../../indexes/inverted/inverted.ts";
import { operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import { ConditionReader, partsOf, Unsearchable } from "../search/conditions.ts";
import { isPrimaryOrder } from "../search/sorting.ts";
import type { SearchCondition } from "../search/tree.ts";
import { binary, literal, substitute } from "./expressions.ts";
import { filter, isCalculation, isRowByRow, mapBodies, type Statements, traitsOf } from "./statements.ts";

type Loop = StatementOf<"forCollection">;

export function searchHintedIndexes(
  statements: Statements,
  collectionNamed: (name: string) => CollectionRecord,
): Statements {
  return mapBodies(statements, (original) => {
    let body = original;
    // From the last to the first, so that an outer loop takes no filter that an inner one could.
    for (let place = body.length - 1; place >= 0; place--) {
      const loop = body[place] as Statement;
      if (loop.kind !== "forCollection" || loop.options.disableIndex === true) continue;
      for (const hint of [loop.options.indexHint ?? []].flat()) {
        const index = collectionNamed(loop.collection).indexes?.find(({ name }) => name === hint);
        const searching = index?.type === "inverted" && index.ready && asSearch(loop, index, body.slice(place + 1));
        if (!searching) continue;
        body = [...body.slice(0, place), ...searching];
        break;
      }
    }
    return body;
  });
}

/** What takes the place of the loop and all that follows it. Nothing if the index serves neither a filter nor the sort. */
function asSearch(loop: Loop, index: IndexRecord, following: Statements): Statements | undefined {
  const { variable, collection } = loop;
  const end = following.findIndex((statement) => !isRowByRow(statement));
  const [before, after, taken]: [Statement[], Statement[], Expression[]] = [[], [], []];
  const later = new Set<Variable>();
  const aliases = new Map<Variable, Expression>();
  const resolved = (expression: Expression): Expression => substitute(expression, (other) => aliases.get(other));
  const isTaken = (part: Expression): boolean => {
    const reads = variablesOf(part);
    return reads.has(variable) && ![...reads].some((other) => later.has(other)) && isCovered(index, variable, part);
  };
  for (const statement of end < 0 ? following : following.slice(0, end)) {
    const { reads, sets } = traitsOf(statement);
    if (statement.kind === "filter") {
      for (const part of operandsOf("&&", statement.condition)) {
        if (isTaken(resolved(part))) taken.push(resolved(part));
        else after.push(filter(part));
      }
    } else if (isCalculation(statement) && !reads.has(variable) && ![...reads].some((other) => later.has(other))) {
      before.push(statement);
    } else {
      const alias = statement.kind === "let" && resolved(statement.value);
      if (alias && pathFrom(variable, alias) !== undefined) aliases.set(statement.variable, alias);
      for (const other of sets) later.add(other);
      after.push(statement);
    }
  }
  const sort = following[end];
  const isSorted = sort?.kind === "sort" && isPrimaryOrder(index.search as SearchDefinition, variable, sort.keys);
  if (taken.length === 0 && !isSorted) return undefined;

  const written = taken.length === 0 ? literal(true) : taken.reduce((all, part) => binary(all, "&&", part));
  const reader = new ConditionReader(variable);
  const condition = reader.read(written);
  const target = { type: "inverted", name: index.name, indexes: [{ collection, index: index.id }] } as const;
  const search: Statement = {
    kind: "search",
    variable,
    target,
    written,
    condition,
    operands: reader.operands,
    scores: [],
    highlights: [],
  };
  return [...before, search, ...after, ...(end < 0 ? [] : following.slice(end))];
}

function isCovered(index: IndexRecord, document: Variable, expression: Expression): boolean {
  try {
    return listsAll(index, new ConditionReader(document).read(expression), []);
  } catch (error) {
    if (error instanceof Unsearchable) return false;
    throw error;
  }
}

/** What only `includeAllFields` brings into the index is for views. */
function listsAll(index: IndexRecord, condition: SearchCondition, within: readonly string[]): boolean {
  if (!("path" in condition)) return partsOf(condition).every((part) => listsAll(index, part, within));
  if (condition.path.some((step) => typeof step === "number" || step?.includes("."))) return false;
  const path = condition.path
    .map((step) => (step === null ? EXPANSION : `.${step}`))
    .join("")
    .slice(1);
  const paths = [...within, path];
  return (
    listsField(index, paths, condition.kind === "nested") &&
    partsOf(condition).every((part) => listsAll(index, part, paths))
  );
}
