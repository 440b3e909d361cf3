/** Makes and drops analyzers. The coordinator has checked the definition. */
import { refusal } from "../../common/errors.ts";
import { findAnalyzerRecord, isSameAnalyzer, usersOfAnalyzer } from "../../common/plan/analyzers.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type {
  AnalyzerDefinition,
  AnalyzerRecord,
  CollectionRecord,
  DatabaseId,
  RestoreRecord,
} from "../../common/plan/records.ts";
import { Ids, put, remove } from "../edits.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";

/** What a restore makes aside takes the place of its namesake at the switch, unless an index that stays uses that. */
export function createAnalyzer(plan: Plan, database: DatabaseId, definition: AnalyzerDefinition): Decision {
  databaseOf(plan, database);
  const { name, type, properties, features } = definition;
  const namesake = findAnalyzerRecord(plan, database, name);
  if (namesake !== undefined && isSameAnalyzer(namesake, definition)) return { edits: [] };
  if (namesake?.database === database)
    throw refusal("BAD_PARAMETER", `there is an analyzer '${name}' with another definition; remove that first`);
  const restore = plan.restores.get(database);
  if (namesake !== undefined && restore !== undefined && !restore.dropAnalyzers?.includes(name)) {
    const replaced = [...restore.replace, ...restore.refill];
    const stays = (user: CollectionRecord): boolean => user.database !== restore.into || !replaced.includes(user.name);
    checkUnused(namesake, usersOfAnalyzer(plan, namesake).filter(stays));
  }
  const ids = new Ids(plan);
  const id = ids.next();
  return { edits: [ids.edit(), put("analyzers", { id, database, name, type, properties, features })], id };
}

/** An index has a copy of the definition, and goes on with that after a forced drop. */
export function dropAnalyzer(plan: Plan, id: number, force: boolean): Decision {
  const analyzer = plan.analyzers.get(id);
  if (analyzer === undefined) throw refusal("ARANGO_DOCUMENT_NOT_FOUND", "analyzer not found");
  if (!force) checkUnused(analyzer, usersOfAnalyzer(plan, analyzer));
  return { edits: [remove("analyzers", id)] };
}

/** The analyzers' part of a restore's switch. From a Plan that has only the first of these edits, it gives the rest. */
export function switchAnalyzers(plan: Plan, { id, into, dropAnalyzers = [] }: RestoreRecord): PlanEdit[] {
  const made = plan.analyzersIn(id);
  const isReplaced = ({ name }: AnalyzerRecord): boolean => plan.analyzerNamed(id, name) !== undefined;
  // What has a higher id than the restore may be its own, from before the switch was cut short.
  const isDropped = (old: AnalyzerRecord): boolean => old.id < id && dropAnalyzers.includes(old.name);
  const gone = plan.analyzersIn(into).filter((old) => isReplaced(old) || isDropped(old));
  return [
    ...gone.map((old) => remove("analyzers", old.id)),
    ...made.map((analyzer) => put("analyzers", { ...analyzer, database: into })),
  ];
}

function checkUnused({ name }: AnalyzerRecord, users: readonly CollectionRecord[]): void {
  if (users.length > 0) throw refusal("ARANGO_CONFLICT", `the analyzer '${name}' is in use by a view or an index`);
}
