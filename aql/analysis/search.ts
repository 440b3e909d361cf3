/**
 * Loops over views, and the functions that only make sense with one.
 *
 * A score or a highlight is worked out by the search itself, which alone knows its query. So a later `BM25(doc)` adds a
 * variable to the statement that set `doc`, and stands for that variable.
 */
import { isDeepStrictEqual } from "node:util";
import { notImplemented, refusal } from "../../common/errors.ts";
import type { View, ViewMember } from "../../common/plan/views.ts";
import type { Value } from "../../common/values/value.ts";
import { printExpression } from "../compile/print.ts";
import { variablesOf, visit } from "../compile/walk.ts";
import { traitsOf } from "../logical/statements.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import { ConditionReader, Unsearchable } from "../search/conditions.ts";
import type { SearchCondition } from "../search/tree.ts";
import { literal, type OperationOf, type Term } from "../syntax/tree.ts";
import { type Analysis, reference } from "./analysis.ts";
import { lower, type Place } from "./expressions.ts";
import { optionsOf } from "./options.ts";
import { setVariable } from "./patterns.ts";

type Search = StatementOf<"search">;

/** A search, as long as later calls may still add to it. */
export interface OpenSearch {
  readonly reader: ConditionReader;
  readonly scores: Search["scores"][number][];
  readonly highlights: Search["highlights"][number][];
  /** Its view has no indexes, so there will be no row to evaluate anything for. */
  readonly isEmpty: boolean;
}

export const RANKING_FUNCTIONS = ["BM25", "TFIDF", "OFFSET_INFO"];

const CHOICES: Readonly<Record<string, readonly Value[]>> = {
  conditionOptimization: ["auto", "none", "nodnf", "noneg"],
  countApproximate: ["exact", "cost"],
};

/** The view that a loop is over, if it is over one. */
export function viewIn(analysis: Analysis, source: Term): View | undefined {
  if (source.kind === "parameter")
    return source.name.startsWith("@") ? analysis.collections.view(analysis.nameOf(source)) : undefined;
  return source.kind === "name" && analysis.scope.find(source.name) === undefined
    ? analysis.collections.view(source.name)
    : undefined;
}

export function lowerSearch(analysis: Analysis, view: View, { target, search, options }: OperationOf<"for">): void {
  const members = chosenMembers(analysis, view, options);
  const indexes = members.map(({ collection, index }) => ({
    collection: analysis.collections.read(collection.name),
    index: index.id,
  }));
  analysis.scope.startLoop();
  setVariable(analysis, target, (variable) => {
    // No part of it is evaluated for a document, so none can guard a subquery.
    const { result: written, statements } = analysis.capture(() =>
      search ? lower(analysis, search, { isRepeated: true }) : literal(true),
    );
    if (statements.some((statement) => traitsOf(statement).reads.has(variable))) {
      throw refusal("BAD_PARAMETER", "a subquery in SEARCH cannot read the document that is searched for");
    }
    for (const statement of statements) analysis.emit(statement);
    const open: OpenSearch = {
      reader: new ConditionReader(variable),
      scores: [],
      highlights: [],
      isEmpty: indexes.length === 0,
    };
    const condition = conditionOf(analysis, open.reader, written);
    const { reader, scores, highlights, isEmpty } = open;
    analysis.searches.set(variable, open);
    const searched = { type: view.type, name: view.name, indexes };
    analysis.emit(
      isEmpty
        ? { kind: "forArray", variable, array: literal([]) }
        : {
            kind: "search",
            variable,
            target: searched,
            written,
            condition,
            operands: reader.operands,
            scores,
            highlights,
          },
    );
  });
}

/** A call of one of the `RANKING_FUNCTIONS`. */
export function lowerRanking(analysis: Analysis, name: string, [document, ...rest]: readonly Expression[]): Expression {
  const open = document?.kind === "variable" ? analysis.searches.get(document.variable) : undefined;
  if (open === undefined || document?.kind !== "variable") {
    throw refusal(
      "BAD_PARAMETER",
      `the first argument of ${name}() must be the variable of a loop over a view, after its SEARCH`,
    );
  }
  if (open.isEmpty) return literal(null);
  const given = rest.map((arg) => knownBefore(analysis, document.variable, arg, name));
  const { reader, scores, highlights } = open;
  const areGiven = (operands: readonly number[]): boolean =>
    isDeepStrictEqual(
      operands.map((operand) => reader.operands[operand]),
      given,
    );
  const isScore = name === "BM25" || name === "TFIDF";
  const same = isScore
    ? scores.find((score) => score.name === name && areGiven(score.args))
    : highlights.find(({ rules }) => areGiven([rules]));
  if (same !== undefined) return reference(same.variable);
  const [variable, args] = [analysis.scope.temporary(), given.map((arg) => reader.operand(arg))];
  if (isScore) scores.push({ variable, name, args });
  else highlights.push({ variable, rules: args[0] as number });
  return reference(variable);
}

/** The subquery that `FULLTEXT(collection, attribute, query, limit)` stands for. */
export function fulltextSubquery(analysis: Analysis, args: readonly Expression[], { current }: Place): Statement[] {
  const [collection, attribute, limit] = [0, 1, 3].map((place) =>
    analysis.constants.valueOf(args[place] ?? literal(null)),
  );
  const query = args[2] as Expression;
  if (
    collection === undefined ||
    attribute === undefined ||
    limit === undefined ||
    variablesOf(query).has(current ?? -1)
  ) {
    throw notImplemented(
      "FULLTEXT() with CURRENT, or with a collection, attribute or limit that only the run can tell",
    );
  }
  if (
    typeof collection !== "string" ||
    typeof attribute !== "string" ||
    (limit !== null && typeof limit !== "number")
  ) {
    throw refusal("QUERY_FUNCTION_ARGUMENT_TYPE_MISMATCH", "invalid argument type in call to function 'FULLTEXT()'");
  }
  const index = analysis.collections.searchable
    .indexesOf(analysis.collections.read(collection))
    .find(({ type, fields, ready }) => type === "fulltext" && ready && fields[0] === attribute);
  if (index === undefined) {
    throw refusal(
      "QUERY_FULLTEXT_INDEX_MISSING",
      `no suitable fulltext index found for fulltext query on '${collection}'`,
    );
  }
  const variable = analysis.scope.temporary();
  const search: Search = {
    kind: "search",
    variable,
    target: { type: "fulltext", name: index.name, indexes: [{ collection, index: index.id }] },
    written: { kind: "call", name: "FULLTEXT", args: args.slice(0, 3) },
    condition: { kind: "call", name: "FULLTEXT", path: attribute.split("."), args: [0] },
    operands: [query],
    scores: [],
    highlights: [],
  };
  const limits: Statement[] = limit ? [{ kind: "limit", offset: literal(0), count: literal(limit) }] : [];
  return [search, ...limits, { kind: "return", value: reference(variable), distinct: false }];
}

/** The other options are hints on how to search. A search here is exact whatever they say. */
function chosenMembers(analysis: Analysis, { name, members }: View, term: Term | undefined): readonly ViewMember[] {
  const options = optionsOf(analysis, "SEARCH", term);
  const invalid = (option: string, expected: string): Error =>
    refusal("BAD_PARAMETER", `the option '${option}' must be ${expected}`);
  for (const [option, choices] of Object.entries(CHOICES)) {
    if (!choices.includes(options[option] ?? (choices[0] as Value)))
      throw invalid(option, `one of ${choices.join(", ")}`);
  }
  const { collections = null } = options;
  if (collections === null) return members;
  const isNamed = ({ collection }: ViewMember, given: Value): boolean =>
    given === collection.name || String(given) === String(collection.id);
  if (!Array.isArray(collections) || !collections.every((given) => members.some((member) => isNamed(member, given)))) {
    throw invalid("collections", `an array of collections that are in the view '${name}'`);
  }
  return members.filter((member) => collections.some((given) => isNamed(member, given)));
}

function conditionOf(analysis: Analysis, reader: ConditionReader, written: Expression): SearchCondition {
  try {
    return reader.read(written);
  } catch (error) {
    if (!(error instanceof Unsearchable)) throw error;
    visit(error.part, (part) => {
      if (part.kind === "call" && part.name.startsWith("GEO_")) throw notImplemented(`${part.name}() in SEARCH`);
    });
    const text = printExpression(error.part, analysis.scope.variableNames).slice(0, 200);
    const rule = "it compares an attribute of the document with what is known before the loop; use FILTER for the rest";
    throw refusal("BAD_PARAMETER", `SEARCH cannot use ${text}: ${rule}`);
  }
}

/** Variables are numbered in the order of the text. */
function knownBefore(analysis: Analysis, document: Variable, arg: Expression, name: string): Expression {
  if ([...variablesOf(arg)].every((variable) => variable < document)) return arg;
  const value = analysis.constants.valueOf(arg);
  if (value !== undefined) return literal(value);
  throw refusal("BAD_PARAMETER", `the further arguments of ${name}() must be known before the loop over the view`);
}
