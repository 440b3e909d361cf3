import { notImplemented } from "../../common/errors.ts";
import { childrenOf, needsDatabase } from "../compile/walk.ts";
import { literal, reading } from "../logical/expressions.ts";
import { allIn, expressionsOf, returning } from "../logical/statements.ts";
import type { WriteStatement } from "../optimizer/choices.ts";
import { Loop } from "../optimizer/loop.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import type { Body, Modify, SystemReads, Upsert } from "./operators.ts";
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
  const filter: Statement = { kind: "filter", condition: match };
  const search: Statement[] = [
    { kind: "forCollection", variable: candidate, collection: name, options },
    filter,
    { kind: "limit", offset: literal(0), count: literal(1) },
    returning(reading(candidate)),
  ];
  const members = new Loop(candidate, [filter], Number.POSITIVE_INFINITY).conditions.flatMap((c) =>
    c.kind === "equal" && !c.values.isList && !c.values.areIds
      ? { name: literal(c.path), value: c.values.expression }
      : [],
  );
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
    searchReads: systemReads(candidate, [match]),
    changeReads: systemReads(old, [
      ...allIn(beforeChange).flatMap(expressionsOf),
      // With revisions checked, one that is merely passed on counts too.
      ...(options.ignoreRevs === false ? [statement.change] : observedIn(statement.change, old)),
    ]),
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

function systemReads(document: Variable | undefined, expressions: readonly Expression[]): SystemReads {
  const isDocument = (part: Expression): boolean => part.kind === "variable" && part.variable === document;
  const reads = (names: readonly string[]) =>
    function isRead(part: Expression): boolean {
      if (part.kind === "attribute" && isDocument(part.of)) return names.includes(part.name);
      return isDocument(part) || childrenOf(part).some(isRead);
    };
  return { key: expressions.some(reads(["_key", "_id"])), revision: expressions.some(reads(["_rev"])) };
}
