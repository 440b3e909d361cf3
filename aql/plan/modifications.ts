import { notImplemented } from "../../common/errors.ts";
import { needsDatabase } from "../compile/walk.ts";
import type { Expression, Statement } from "../query.ts";
import { buildOnCoordinator } from "./builder.ts";
import { Loop } from "./loop.ts";
import type { Body, Modify, Upsert } from "./operators.ts";
import { type Planning, reading } from "./planning.ts";
import { rewrite } from "./rewrite.ts";

type Modification = Extract<Statement, { readonly kind: "insert" | "update" | "replace" | "remove" | "upsert" }>;

const literal = (value: string | number): Expression => ({ kind: "literal", value });
const returning = (value: Expression): Statement => ({ kind: "return", value, distinct: false });

export function planModification(planning: Planning, statement: Modification, runs: number): Modify | Upsert {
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
  const body = (statements: Statement[], readsOwnWrites = false): Body =>
    buildOnCoordinator(planning, rewrite(planning, statements), { runs, readsOwnWrites });
  const filter: Statement = { kind: "filter", condition: match };
  const search: Statement[] = [
    { kind: "forCollection", variable: candidate, collection: name, options },
    filter,
    { kind: "limit", offset: literal(0), count: literal(1) },
    returning(reading(candidate)),
  ];
  const loop = new Loop(candidate, [filter]);
  const members = loop
    .conditionsIn(loop.filters)
    .flatMap((c) =>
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
  };
}
