import { refusal } from "../../common/errors.ts";
import { isCatalogName } from "../../common/plan/catalog.ts";
import { isVolatile, needsDatabase, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement } from "../query.ts";
import {
  type Literal,
  literal,
  type Operation,
  type OperationOf,
  type Parameter,
  type Pattern,
  type Term,
} from "../syntax/tree.ts";
import type { Analysis } from "./analysis.ts";
import { collectionNamed, lower } from "./expressions.ts";
import { lowerPaths, lowerTraversal } from "./graphs.ts";
import { lowerCollect, lowerWindow } from "./grouping.ts";
import { lowerModification } from "./modifications.ts";
import { optionsOf } from "./options.ts";
import { badParameter } from "./parameters.ts";
import { assignTo, setVariable } from "./patterns.ts";
import { lowerSearch, viewIn } from "./search.ts";

/** A query or a subquery, in a scope of its own. */
export function lowerBody(analysis: Analysis, operations: readonly Operation[]): Statement[] {
  const endSubquery = analysis.scope.startSubquery();
  const { statements } = analysis.capture(() => {
    for (const operation of operations) lowerOperation(analysis, operation);
  });
  endSubquery();
  return statements;
}

function lowerOperation(analysis: Analysis, operation: Operation): void {
  switch (operation.kind) {
    case "for": {
      const view = viewIn(analysis, operation.source);
      if (view === undefined) lowerFor(analysis, operation);
      else lowerSearch(analysis, view, operation);
      break;
    }
    case "let":
      for (const { target, value } of operation.bindings) lowerLet(analysis, target, value);
      break;
    case "filter":
      analysis.emit({ kind: "filter", condition: lower(analysis, operation.condition) });
      break;
    case "sort": {
      const keys = operation.keys.map(({ value, direction }) => ({
        value: lower(analysis, value),
        descending: isDescending(analysis, direction),
      }));
      analysis.emit({ kind: "sort", keys });
      break;
    }
    case "limit": {
      const offset = lowerLimit(analysis, operation.offset);
      analysis.emit({ kind: "limit", offset, count: lowerLimit(analysis, operation.count) });
      break;
    }
    case "return":
      analysis.emit({ kind: "return", value: lower(analysis, operation.value), distinct: operation.distinct });
      break;
    case "collect":
      lowerCollect(analysis, operation);
      break;
    case "window":
      lowerWindow(analysis, operation);
      break;
    case "traversal":
      lowerTraversal(analysis, operation);
      break;
    case "paths":
      lowerPaths(analysis, operation);
      break;
    default:
      lowerModification(analysis, operation);
  }
}

function lowerLet(analysis: Analysis, target: Pattern, value: Term): void {
  if (value.kind === "subquery") {
    const body = lowerBody(analysis, value.operations);
    setVariable(analysis, target, (variable) => analysis.emit({ kind: "subquery", variable, body }));
  } else {
    assignTo(analysis, target, lower(analysis, value));
  }
}

function lowerFor(analysis: Analysis, operation: OperationOf<"for">): void {
  const { source, target } = operation;
  const name = collectionNamed(analysis, source);
  if (name !== undefined && !isCatalogName(name)) analysis.collections.mention(name);
  if (operation.search) throw refusal("QUERY_PARSE", "SEARCH condition used on non-view");
  const loop =
    name === undefined || isCatalogName(name)
      ? ({ kind: "forArray", array: lower(analysis, source) } as const)
      : ({ kind: "forCollection", collection: analysis.collections.read(name) } as const);
  const options = optionsOf(analysis, "FOR", operation.options);
  analysis.scope.startLoop();
  setVariable(analysis, target, (variable) => {
    analysis.emit(loop.kind === "forArray" ? { ...loop, variable } : { ...loop, variable, options });
  });
}

function isDescending(analysis: Analysis, direction: Literal | Parameter): boolean {
  const value = direction.kind === "literal" ? direction.value : analysis.parameters.buildIn(direction.name);
  if (typeof value === "boolean") return !value;
  if (typeof value === "string" && /^(ASC|DESC)$/i.test(value)) return value.toUpperCase() === "DESC";
  if (direction.kind === "parameter") throw badParameter(direction.name, '"ASC" or "DESC"');
  throw refusal("QUERY_PARSE", "invalid sort direction: expecting ASC or DESC");
}

/** Parameters stay as they are wherever they can, so that every page of a result shares one plan. */
function lowerLimit(analysis: Analysis, term: Term): Expression {
  const bound = lower(analysis, term, { withoutSubqueries: "LIMIT" });
  if (variablesOf(bound).size === 0 && !isVolatile(bound) && !needsDatabase(bound)) return bound;
  const value = analysis.constants.valueOf(bound);
  if (value !== undefined) return literal(value);
  throw refusal("QUERY_PARSE", "the offset and count of LIMIT must be known at query compile time");
}
