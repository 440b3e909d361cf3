/** Clients read graphs, analyzers and users as collections, which they are in ArangoDB. Ours are in the Plan. */
import { type ArangoError, refusal } from "../errors.ts";

const CHANGED_THROUGH = { _graphs: "/_api/gharial", _analyzers: "/_api/analyzer", _users: "/_api/user" } as const;

export type CatalogName = keyof typeof CHANGED_THROUGH;

export function isCatalogName(name: string): name is CatalogName {
  return Object.hasOwn(CHANGED_THROUGH, name);
}

export function catalogIsReadOnly(name: CatalogName): ArangoError {
  return refusal("FORBIDDEN", `forbidden: '${name}' can only be read; change it through ${CHANGED_THROUGH[name]}`);
}
