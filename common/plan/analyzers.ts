/**
 * Which analyzer a name means. A database sees the built-in ones and its own by their bare names, its own also as
 * `database::name`, and those of `_system` as `_system::name` or `::name`. It sees none of any other database.
 */
import { refusal } from "../errors.ts";
import type { Plan } from "./plan.ts";
import {
  type AnalyzerDefinition,
  type AnalyzerRecord,
  type CollectionRecord,
  type DatabaseId,
  SYSTEM_DATABASE,
} from "./records.ts";

const SEPARATOR = "::";
const TEXT_LOCALES = ["de", "en", "es", "fi", "fr", "it", "nl", "no", "pt", "ru", "sv", "zh"];

export const BUILT_IN_ANALYZERS: ReadonlyMap<string, AnalyzerDefinition> = new Map(
  [
    {
      name: "identity",
      type: "identity",
      properties: {},
      features: ["frequency", "norm"],
    } satisfies AnalyzerDefinition,
    ...TEXT_LOCALES.map(textDefinition),
  ].map((definition) => [definition.name, definition]),
);

function textDefinition(locale: string): AnalyzerDefinition {
  const properties = { locale, case: "lower", stopwords: [], accent: false, stemming: true };
  return { name: `text_${locale}`, type: "text", properties, features: ["frequency", "position", "norm"] };
}

/** The database is absent for a bare name. */
export function splitAnalyzerName(name: string): { readonly database?: string; readonly bare: string } {
  const at = name.lastIndexOf(SEPARATOR);
  if (at < 0) return { bare: name };
  return { database: name.slice(0, at) || SYSTEM_DATABASE, bare: name.slice(at + SEPARATOR.length) };
}

/** `database` may be a restore, which sees what it has made aside, and else what its database has. */
export function findAnalyzer(plan: Plan, database: DatabaseId, name: string): AnalyzerDefinition | undefined {
  const builtIn = BUILT_IN_ANALYZERS.get(splitAnalyzerName(name).bare);
  if (builtIn !== undefined) return builtIn;
  const record = findAnalyzerRecord(plan, database, name);
  return record && definitionOf(plan, record);
}

/**
 * What the indexes of a database call an analyzer: its bare name, unless it is another database's. So a definition means
 * the same in a copy of the database that has another name.
 */
export function ownAnalyzerName(databaseName: string | undefined, name: string): string {
  const { database = databaseName, bare } = splitAnalyzerName(name);
  return database === databaseName || BUILT_IN_ANALYZERS.has(bare) ? bare : database + SEPARATOR + bare;
}

/** For the definition of an index. */
export function analyzerLookupIn(plan: Plan, database: DatabaseId): (name: string) => AnalyzerDefinition {
  return (name) => {
    const analyzer = findAnalyzer(plan, database, name);
    if (analyzer === undefined) throw refusal("BAD_PARAMETER", `analyzer not found: ${name}`);
    return { ...analyzer, name: ownAnalyzerName(databaseNameOf(plan, database), name) };
  };
}

export function findAnalyzerRecord(plan: Plan, database: DatabaseId, name: string): AnalyzerRecord | undefined {
  const { database: named, bare } = splitAnalyzerName(name);
  if (named === undefined || named === databaseNameOf(plan, database))
    return plan.analyzerNamed(database, bare) ?? plan.analyzerNamed(plan.restores.get(database)?.into ?? 0, bare);
  return named === SYSTEM_DATABASE ? plan.analyzerNamed(systemId(plan), bare) : undefined;
}

/** Those that users made: the database's own, and then those of `_system`. */
export function visibleAnalyzers(plan: Plan, database: DatabaseId): AnalyzerRecord[] {
  return [...new Set([database, systemId(plan)])].flatMap((id) => plan.analyzersIn(id));
}

/** The same, under every name that finds them. */
export function analyzersByName(plan: Plan, database: DatabaseId): Map<string, AnalyzerDefinition> {
  const named = new Map<string, AnalyzerDefinition>();
  for (const record of visibleAnalyzers(plan, database)) {
    const definition = definitionOf(plan, record);
    named.set(definition.name, definition);
    if (record.database === database) named.set(record.name, definition);
    if (record.database === systemId(plan)) named.set(SEPARATOR + record.name, definition);
  }
  return named;
}

/** `analyzerOf` finds a definition at once if it has seen that very object. */
const definitions = new WeakMap<AnalyzerRecord, AnalyzerDefinition>();

export function definitionOf(plan: Plan, record: AnalyzerRecord): AnalyzerDefinition {
  const { database, name, type, properties, features } = record;
  const definition = definitions.get(record) ?? {
    name: databaseNameOf(plan, database) + SEPARATOR + name,
    type,
    properties,
    features,
  };
  definitions.set(record, definition);
  return definition;
}

/** Whatever their names. */
export function isSameAnalyzer(a: AnalyzerDefinition, b: AnalyzerDefinition): boolean {
  return JSON.stringify([a.type, a.properties, a.features]) === JSON.stringify([b.type, b.properties, b.features]);
}

/** The collections, of any database, with an index that uses the analyzer. */
export function usersOfAnalyzer(plan: Plan, analyzer: AnalyzerRecord): CollectionRecord[] {
  return [...plan.collections.values()].filter(({ database, indexes = [] }) => {
    const isIt = ({ name }: AnalyzerDefinition): boolean => findAnalyzerRecord(plan, database, name) === analyzer;
    const isThere = plan.databases.has(database) || plan.restores.has(database);
    return isThere && indexes.some(({ search }) => search?.analyzers.some(isIt));
  });
}

function databaseNameOf(plan: Plan, database: DatabaseId): string | undefined {
  return (plan.databases.get(database) ?? plan.restores.get(database))?.name;
}

function systemId(plan: Plan): DatabaseId {
  return plan.databaseNamed(SYSTEM_DATABASE)?.id ?? 0;
}
