/** The modules under `@arangodb/aql`. */
import { isObject } from "../../common/values/value.ts";
import { type Attributes, path, queryString, withoutErrorFlag } from "../client.ts";
import type { ArangoDatabase } from "../database/database.ts";
import { notImplemented } from "../errors.ts";
import type { Printer } from "../printing/printer.ts";
import { explanationOf, profileOf } from "../queries/explainer.ts";
import { ArangoStatement, type QuerySource } from "../queries/statement.ts";

/** With `all`, in every database. */
type Scope = { readonly all?: boolean } | undefined;

export function queriesModule(db: ArangoDatabase) {
  const list = (name: string, scope: Scope): string => `/_api/query/${name}${queryString({ all: scope?.all })}`;
  return {
    current: (scope?: Scope): Attributes[] => db._client.call("GET", list("current", scope)),
    slow: (scope?: Scope): Attributes[] => db._client.call("GET", list("slow", scope)),
    clearSlow: (scope?: Scope): Attributes => withoutErrorFlag(db._client.call("DELETE", list("slow", scope))),
    properties: (changes?: Attributes): Attributes =>
      withoutErrorFlag(db._client.call(changes === undefined ? "GET" : "PUT", "/_api/query/properties", changes)),
    kill(query: unknown): Attributes {
      const { id, all } = isObject(query) ? query : { id: query, all: undefined };
      return withoutErrorFlag(db._client.call("DELETE", path`/_api/query/${id}` + queryString({ all })));
    },
  };
}

export function functionsModule(db: ArangoDatabase) {
  const remove = (name: string, group?: true): number =>
    db._client.call<{ deletedCount: number }>("DELETE", path`/_api/aqlfunction/${name}` + queryString({ group }))
      .deletedCount;
  return {
    /** Says whether it replaced one. */
    register(name: string, code: unknown, isDeterministic = false): boolean {
      const body = { name, code: String(code), isDeterministic };
      return !db._client.call<{ isNewlyCreated: boolean }>("POST", "/_api/aqlfunction", body).isNewlyCreated;
    },
    unregister: (name: string): boolean => remove(name) > 0,
    unregisterGroup: (namespace: string): number => remove(namespace, true),
    toArray: (namespace?: string): Attributes[] =>
      db._client.result("GET", `/_api/aqlfunction${queryString({ namespace })}`),
  };
}

export function planCacheModule(db: ArangoDatabase) {
  return {
    toArray: (): Attributes[] => db._client.call("GET", "/_api/query-plan-cache"),
    clear: (): Attributes => withoutErrorFlag(db._client.call("DELETE", "/_api/query-plan-cache")),
  };
}

/** With `shouldPrint` false, the text is returned instead. */
export function explainerModule(db: ArangoDatabase, printer: Printer) {
  const show = (describe: typeof explanationOf, source: QuerySource, options: unknown, shouldPrint: boolean) => {
    const statement = new ArangoStatement(db._client, source, undefined, options);
    return shouldPrint ? printer.print(describe(statement, printer.style.colors)) : describe(statement, false);
  };
  const unbuilt = (): never => {
    throw notImplemented("debug packages of queries");
  };
  return {
    explain: (source: QuerySource, options?: Attributes, shouldPrint = true) =>
      show(explanationOf, source, options, shouldPrint),
    profileQuery: (source: QuerySource, shouldPrint = true) => show(profileOf, source, undefined, shouldPrint),
    debugDump: unbuilt,
    inspectDump: unbuilt,
  };
}
