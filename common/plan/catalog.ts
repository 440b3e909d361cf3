/** ArangoDB keeps graphs and users in collections, and clients read those. Ours are in the Plan, and only look so. */
import { type ArangoError, refusal } from "../errors.ts";

const CHANGED_THROUGH = { _graphs: "/_api/gharial", _users: "/_api/user" } as const;

export type CatalogName = keyof typeof CHANGED_THROUGH;

export function isCatalogName(name: string): name is CatalogName {
  return name === "_graphs" || name === "_users";
}

export function catalogIsReadOnly(name: CatalogName): ArangoError {
  return refusal("FORBIDDEN", `forbidden: '${name}' can only be read; change it through ${CHANGED_THROUGH[name]}`);
}
