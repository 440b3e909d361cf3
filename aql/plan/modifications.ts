import { notImplemented } from "../../common/errors.ts";
import { needsDatabase } from "../compile/walk.ts";
import { literal, reading, replaceParts } from "../logical/expressions.ts";
import { allIn, expressionsOf, filter, limitTo, returning } from "../logical/statements.ts";
import type { WriteStatement } from "../optimizer/choices.ts";
import { Loop } from "../optimizer/loop.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import { attributesIn, Needs } from "./needs.ts";
import type { Body, DocumentReads, Modify, Upsert } from "./operators.ts";
import type { Planning } from "./planning.ts";

/** Plans statements that run for each row of an UPSERT. */
type BodyPlanner = (statements: Statement[], readsOwnWrites?: boolean) => Body;

export function planModification(planning: Planning, statement: WriteStatement, body: BodyPlanner): Modify | Upsert {
  const { id, name } = planning.collection(statement.collection);
  const { options, old } = statement;
  const writing = { collection: { id, name }, options, old, new: statement.new };
  if (statement.kind !== "upsert") {
    const key = statement.kind === "insert" ? undefined : statement.key;
    const document = statement.kind === "remove" ? undefined : statement.document;
    return { kind: "modify", operation: statement.kind, key, document, ...writing };
  }

  const { candidate, match, mode, beforeChange = [] } = statement;
  if (needsDatabase(match))
    throw notImplemented("functions that read data in the search of an UPSERT; use LET before it");
  const matching = filter(match);
  const search: Statement[] = [
    { kind: "forCollection", variable: candidate, collection: name, options },
    matching,
    limitTo(literal(1)),
    returning(reading(candidate)),
  ];
  const members = new Loop(candidate, [matching], Number.POSITIVE_INFINITY).conditions.flatMap((c) =>
    c.kind === "equal" && !c.values.isList && !c.values.areIds
      ? { name: literal(c.path), value: c.values.expression }
      : [],
  );
  const nested = allIn(beforeChange).flatMap(expressionsOf);
  // With revisions checked, one that is merely passed on counts too.
  const observed = options.ignoreRevs === false ? [statement.change] : observedIn(statement.change, old);
  return {
    kind: "upsert",
    ...writing,
    mode,
    candidate,
    match,
    example: { kind: "object", members },
    search: body(search, true),
    insert: body([returning(statement.insert)]),
    change: body([...beforeChange, returning(statement.change)]),
    searchReads: readsOf(candidate, [match]),
    changeReads: readsOf(old, [...nested, statement.change], [...nested, ...observed]),
  };
}

/** A write ignores the system attributes that it is given, so `MERGE(OLD, x)` observes only `x`. */
function observedIn(document: Expression, old: Variable | undefined): Expression[] {
  if (document.kind === "variable" && document.variable === old) return [];
  if (document.kind === "ternary" && document.ifTrue !== undefined)
    return [document.condition, ...observedIn(document.ifTrue, old), ...observedIn(document.ifFalse, old)];
  if (document.kind !== "call") return [document];
  const passesOn = (place: number): boolean =>
    ["MERGE", "MERGE_RECURSIVE"].includes(document.name) || (place === 0 && ["UNSET", "KEEP"].includes(document.name));
  return document.args.flatMap((argument, place) => (passesOn(place) ? observedIn(argument, old) : argument));
}

/** `HAS(x, "a")` depends on no more of `x` than `x.a` does. */
function testedByHas(part: Expression): Expression | undefined {
  const [of, name] = part.kind === "call" && part.name === "HAS" ? part.args : [];
  return of && name?.kind === "literal" && typeof name.value === "string"
    ? { kind: "attribute", of, name: name.value }
    : undefined;
}

/** `observed` are the parts of the expressions in which system attributes count. */
function readsOf(
  document: Variable | undefined,
  expressions: readonly Expression[],
  observed = expressions,
): DocumentReads {
  const namesIn = (parts: readonly Expression[]) =>
    attributesIn(new Needs().read(...parts.map((part) => replaceParts(part, testedByHas))).take(document));
  const names = namesIn(observed);
  const isRead = (name: string): boolean => names?.includes(name) ?? true;
  return { key: isRead("_key") || isRead("_id"), revision: isRead("_rev"), attributes: namesIn(expressions) };
}
