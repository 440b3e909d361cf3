import { refusal } from "../../common/errors.ts";
import type { SchemaCommand } from "../../common/plan/commands.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import { type DatabaseId, type DatabaseRecord, PLAN_FORMAT, SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { Ids, put, remove } from "../edits.ts";
import type { Decision } from "./decision.ts";
import { placeNewGroups } from "./new-groups.ts";
import { grantDatabase, revokeDatabase } from "./users.ts";

/** The Plan of a cluster that has just been started for the first time. */
export function foundCluster(id: string): PlanEdit[] {
  return [
    put("databases", { id: 1, name: SYSTEM_DATABASE }),
    put("cluster", {
      id,
      format: PLAN_FORMAT,
      lastId: 10_000,
      lastShortName: { DBServer: 0, Coordinator: 0 },
      stampsSessionsSinceMs: 0,
    }),
  ];
}

export function createDatabase(plan: Plan, command: Extract<SchemaCommand, { kind: "createDatabase" }>): Decision {
  const { name, replicationFactor, writeConcern, singleGroupCopies, owners, enforceReplicationFactor = true } = command;
  if (plan.databaseNamed(name) !== undefined) {
    throw refusal("ARANGO_DUPLICATE_NAME", `duplicate database name '${name}'`);
  }
  const ids = new Ids(plan);
  const id = ids.next();
  const wanted = {
    count: 1,
    replicationFactor: singleGroupCopies ?? replicationFactor ?? 0,
    enforce: enforceReplicationFactor,
  };
  // Placing a group is also how we find that the default replication factor cannot be met.
  const [group] = wanted.replicationFactor > 0 ? placeNewGroups(plan, ids, wanted) : [];
  const singleGroup = singleGroupCopies === undefined ? undefined : group;
  const grants = owners.flatMap((owner) => grantDatabase(plan, ids, owner, name));
  const edits = [
    ids.edit(),
    ...(singleGroup === undefined ? [] : [put("groups", singleGroup)]),
    ...grants,
    put("databases", { id, name, replicationFactor, writeConcern, singleGroup: singleGroup?.id }),
  ];
  return { edits, id };
}

/** The supervisor then clears away the collections, which nothing can reach any more, and the groups disband. */
export function dropDatabase(plan: Plan, id: DatabaseId): Decision {
  const { name } = databaseOf(plan, id);
  if (name === SYSTEM_DATABASE) throw refusal("FORBIDDEN", "the system database cannot be dropped");
  return { edits: [...revokeDatabase(plan, name), remove("databases", id)] };
}

/** It may be the one in which a restore works. */
export function databaseOf(plan: Plan, id: DatabaseId): DatabaseRecord {
  const database = plan.databases.get(id) ?? plan.restores.get(id);
  if (database === undefined) throw refusal("ARANGO_DATABASE_NOT_FOUND", "database not found");
  return database;
}
