/** Turns a term of the syntax tree into an expression, resolving its names and hoisting its subqueries. */
import { invariant, refusal } from "../../common/errors.ts";
import { isCatalogName } from "../../common/plan/catalog.ts";
import { attribute } from "../../common/values/value.ts";
import { isPosition } from "../compile/operators.ts";
import type { AqlFunction } from "../functions/definition.ts";
import { findFunction } from "../functions/registry.ts";
import type { Expression, Quantifier, Statement, Variable } from "../query.ts";
import { literal, type Member, type Name, type QuantifierTerm, type Term, type TermOf } from "../syntax/tree.ts";
import { type Analysis, reference } from "./analysis.ts";
import { Branches, type Guard } from "./branches.ts";
import { notFound, ONLY_IN_FOR } from "./collections.ts";
import { expandGraphCall } from "./graph-functions.ts";
import { badParameter } from "./parameters.ts";
import { fulltextSubquery, lowerRanking, RANKING_FUNCTIONS } from "./search.ts";
import { lowerBody } from "./statements.ts";

/** What the place of a term means for it. None of this reaches into a subquery. */
export interface Place {
  readonly guard?: Guard;
  readonly current?: Variable;
  /** What the accessors after an expansion start from. */
  readonly element?: Expression;
  /** It is evaluated for each element or candidate, so no condition in it can be moved to a statement. */
  readonly isRepeated?: boolean;
  /** Names the clause, if it is one that may have no subquery. */
  readonly withoutSubqueries?: string;
  /** In `OPTIONS`, a collection stands for its name. */
  readonly takesCollectionNames?: boolean;
  /** The variables that the surrounding `COLLECT` is about to set. */
  readonly notYetSet?: ReadonlySet<string>;
}

const PATTERN_FUNCTIONS = { LIKE: "LIKE", "NOT LIKE": "LIKE", "=~": "REGEX_TEST", "!~": "REGEX_TEST" } as const;

export function lower(analysis: Analysis, term: Term, place: Place = {}): Expression {
  switch (term.kind) {
    case "literal":
      return term;
    case "name":
    case "parameter": {
      const collection = collectionNamed(analysis, term, place);
      if (collection !== undefined) return lowerCollection(analysis, collection, place);
      return term.kind === "parameter" ? term : reference(variableNamed(analysis, term.name, place) as Variable);
    }
    case "element":
      invariant(place.element !== undefined, "an element stands only after an expansion");
      return place.element;
    case "array":
      return analysis.fold({ kind: "array", items: term.items.map((item) => lower(analysis, item, place)) });
    case "object":
      return analysis.fold({ kind: "object", members: term.members.map((one) => lowerMember(analysis, one, place)) });
    case "attribute":
      return analysis.fold({ kind: "attribute", of: lower(analysis, term.of, place), name: term.name });
    case "boundAttribute":
      return lowerBoundAttribute(analysis, lower(analysis, term.of, place), term.parameter);
    case "index":
      return lowerIndex(analysis, lower(analysis, term.of, place), lower(analysis, term.index, place));
    case "unary":
      return analysis.fold({ ...term, operand: lower(analysis, term.operand, place) });
    case "binary":
      return lowerBinary(analysis, term, place);
    case "quantified": {
      const left = lower(analysis, term.left, place);
      const quantifier = lowerQuantifier(analysis, term.quantifier, place);
      return analysis.fold({ ...term, left, quantifier, right: lower(analysis, term.right, place) });
    }
    case "ternary": {
      const branches = new Branches(analysis, lower(analysis, term.condition, place), place.guard);
      const ifTrue = term.ifTrue && lower(analysis, term.ifTrue, inBranch(place, branches, true));
      const ifFalse = lower(analysis, term.ifFalse, inBranch(place, branches, false));
      return analysis.fold({ kind: "ternary", condition: branches.condition, ifTrue, ifFalse });
    }
    case "call": {
      const expanded = expandGraphCall(analysis, term);
      return expanded === undefined ? lowerCall(analysis, term, place) : lower(analysis, expanded, place);
    }
    case "subquery":
      return hoist(analysis, place, () => lowerBody(analysis, term.operations));
    case "expansion":
      return lowerExpansion(analysis, term, place);
    case "arrayTest": {
      const of = lower(analysis, term.of, place);
      const quantifier = lowerQuantifier(analysis, term.quantifier, place);
      const element = analysis.scope.temporary();
      const filter = term.filter && lower(analysis, term.filter, { ...place, current: element, isRepeated: true });
      return { kind: "arrayTest", of, element, quantifier, filter };
    }
  }
}

/** The collection that a term names, if it names one. A name that is neither that nor a variable is an error. */
export function collectionNamed(analysis: Analysis, term: Term, place: Place = {}): string | undefined {
  if (term.kind === "parameter") return term.name.startsWith("@") ? analysis.nameOf(term) : undefined;
  if (term.kind !== "name" || variableNamed(analysis, term.name, place) !== undefined) return undefined;
  if (!term.shorthand && (analysis.collections.exists(term.name) || isCatalogName(term.name))) return term.name;
  if (term.shorthand || place.notYetSet?.has(term.name)) {
    const where = term.shorthand ? "in object literal" : "inside the COLLECT that sets it";
    throw refusal("QUERY_VARIABLE_NAME_UNKNOWN", `use of unknown variable '${term.name}' ${where}`);
  }
  throw notFound(term.name, whyUnknown(analysis, term));
}

function variableNamed(analysis: Analysis, name: string, place: Place): Variable | undefined {
  return analysis.scope.find(name) ?? (name === "CURRENT" ? place.current : undefined);
}

function whyUnknown(analysis: Analysis, { name }: Name): string | undefined {
  if (analysis.collections.view(name)) return ONLY_IN_FOR;
  if (name === "CURRENT") return "CURRENT exists only in an inline expression, and not in a subquery within one";
  return analysis.scope.variableNames.includes(name) ? "the variable of that name is out of scope" : undefined;
}

function lowerCollection(analysis: Analysis, name: string, place: Place): Expression {
  if (isCatalogName(name)) return { kind: "call", name: "CATALOG", args: [literal(name)] };
  if (place.takesCollectionNames) return literal(analysis.collections.mention(name));
  const collection = analysis.collections.read(name);
  analysis.warn("QUERY_COLLECTION_USED_IN_EXPRESSION", `collection '${name}' used as expression operand`);
  return hoist(analysis, place, () => {
    const variable = analysis.scope.temporary();
    return [
      { kind: "forCollection", variable, collection, options: {} },
      { kind: "return", value: reference(variable), distinct: false },
    ];
  });
}

function hoist(analysis: Analysis, place: Place, lowerSubquery: () => Statement[]): Expression {
  if (place.withoutSubqueries) throw refusal("QUERY_PARSE", `${place.withoutSubqueries} cannot contain a subquery`);
  const guard = place.guard?.();
  const body = lowerSubquery();
  const variable = analysis.scope.temporary();
  const always = guard === undefined || (guard.kind === "literal" && Boolean(guard.value));
  analysis.emit({ kind: "subquery", variable, body, ...(!always && { guard }) });
  return reference(variable);
}

function inBranch(place: Place, branches: Branches, outcome: boolean): Place {
  return place.isRepeated ? place : { ...place, guard: branches.guard(outcome) };
}

function lowerMember(analysis: Analysis, member: Member, place: Place): { name: Expression; value: Expression } {
  const name = lower(analysis, member.name, place);
  return { name: builtInName(analysis, name) ?? name, value: lower(analysis, member.value, place) };
}

/** A parameter that holds a name is built in. Any other stays, and what is planned for it is right for all values. */
function builtInName({ parameters }: Analysis, name: Expression): Expression | undefined {
  const isName = name.kind === "parameter" && typeof attribute(parameters.values, name.name) === "string";
  return isName ? literal(parameters.buildIn(name.name)) : undefined;
}

function lowerBoundAttribute(analysis: Analysis, of: Expression, parameter: string): Expression {
  const value = analysis.parameters.buildIn(parameter);
  const path = Array.isArray(value) ? value : [value];
  if (path.length === 0 || !path.every((name) => typeof name === "string") || path.includes("")) {
    throw badParameter(parameter, "an attribute name or an array of them");
  }
  analysis.grow("levels of nesting from attribute paths in bind parameters", path.length - 1);
  return path.reduce((parent, name) => analysis.fold({ kind: "attribute", of: parent, name }), of);
}

function lowerIndex(analysis: Analysis, of: Expression, given: Expression): Expression {
  const index = builtInName(analysis, given) ?? given;
  const name = index.kind === "literal" ? index.value : undefined;
  const isName = typeof name === "string" && !isPosition(name);
  return analysis.fold(isName ? { kind: "attribute", of, name } : { kind: "index", of, index });
}

function lowerBinary(analysis: Analysis, term: TermOf<"binary">, place: Place): Expression {
  const { operator } = term;
  const left = lower(analysis, term.left, place);
  if (operator === "&&" || operator === "||") {
    const branches = new Branches(analysis, left, place.guard);
    const right = lower(analysis, term.right, inBranch(place, branches, operator === "&&"));
    return analysis.fold({ kind: "binary", operator, left: branches.condition, right });
  }
  const right = lower(analysis, term.right, place);
  switch (operator) {
    case "LIKE":
    case "=~":
      return analysis.fold({ kind: "call", name: PATTERN_FUNCTIONS[operator], args: [left, right] });
    case "NOT LIKE":
    case "!~": {
      const operand = analysis.fold({ kind: "call", name: PATTERN_FUNCTIONS[operator], args: [left, right] });
      return analysis.fold({ kind: "unary", operator: "!", operand });
    }
    default:
      return analysis.fold({ kind: "binary", operator, left, right });
  }
}

function lowerQuantifier(analysis: Analysis, quantifier: QuantifierTerm, place: Place): Quantifier {
  if (quantifier.kind !== "AT LEAST" && quantifier.kind !== "EXACTLY") return quantifier;
  const count = lower(analysis, quantifier.count, place);
  if (quantifier.kind === "AT LEAST") return { kind: "AT LEAST", count };
  const isRange = count.kind === "binary" && count.operator === "..";
  return isRange ? { kind: "BETWEEN", low: count.left, high: count.right } : { kind: "BETWEEN", low: count };
}

function lowerExpansion(analysis: Analysis, term: TermOf<"expansion">, place: Place): Expression {
  const of = lower(analysis, term.of, place);
  const element = analysis.scope.temporary();
  const inside: Place = { ...place, current: element, isRepeated: true };
  const filter = term.filter && lower(analysis, term.filter, inside);
  const offset = term.offset && lower(analysis, term.offset, place);
  const count = term.count && lower(analysis, term.count, place);
  const projected = term.projection ? lower(analysis, term.projection, inside) : reference(element);
  const result = lower(analysis, term.rest, { ...place, element: projected, isRepeated: true });
  return { kind: "expansion", of, flatten: term.flatten, element, filter, offset, count, result };
}

function lowerCall(analysis: Analysis, { name, args }: TermOf<"call">, place: Place): Expression {
  let callee = functionNamed(name);
  checkArgumentCount(callee, args.length);
  if (callee.name === "LENGTH" && args[0] && collectionNamed(analysis, args[0], place) !== undefined) {
    callee = functionNamed("COLLECTION_COUNT");
  }
  const lowered = args.map((arg, position) => {
    const collection = callee.collectionArgs?.includes(position) ? collectionNamed(analysis, arg, place) : undefined;
    if (collection === undefined) return lower(analysis, arg, place);
    return literal(isCatalogName(collection) ? collection : analysis.collections.read(collection));
  });
  if (RANKING_FUNCTIONS.includes(callee.name)) return lowerRanking(analysis, callee.name, lowered);
  if (callee.name === "FULLTEXT") return hoist(analysis, place, () => fulltextSubquery(analysis, lowered, place));
  if (callee.name === "DOCUMENT") analysis.collections.readAny("function 'DOCUMENT'");
  return analysis.fold({ kind: "call", name: callee.name, args: lowered });
}

function functionNamed(name: string): AqlFunction {
  const found = findFunction(name);
  if (found) return found;
  throw refusal("QUERY_FUNCTION_NAME_UNKNOWN", `usage of unknown function '${name.toUpperCase()}()'`);
}

export function checkArgumentCount(
  { name, minArgs, maxArgs }: Pick<AqlFunction, "name" | "minArgs" | "maxArgs">,
  count: number,
): void {
  if (count >= minArgs && count <= maxArgs) return;
  const expected = `minimum: ${minArgs}${Number.isFinite(maxArgs) ? `, maximum: ${maxArgs}` : ""}`;
  const message = `invalid number of arguments for function '${name}()', expected number of arguments: ${expected}`;
  throw refusal("QUERY_FUNCTION_ARGUMENT_NUMBER_MISMATCH", message);
}
