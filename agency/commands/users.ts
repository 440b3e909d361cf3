import { refusal } from "../../common/errors.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { Grants, UserRecord } from "../../common/plan/records.ts";
import { Ids, put, remove } from "../edits.ts";
import type { Decision } from "./decision.ts";

/** The user's id and generation are decided here, whatever the record says. Credentials depend on both. */
export function putUser(plan: Plan, user: UserRecord): Decision {
  const stored = plan.users.get(user.name);
  if (user.version === 1 && stored !== undefined) throw refusal("USER_DUPLICATE", "duplicate user");
  if (user.version > 1 && stored === undefined) throw refusal("USER_NOT_FOUND", "user not found");
  if (stored === undefined) {
    const ids = new Ids(plan);
    const record = firstRecord(user, ids);
    return { edits: [ids.edit(), put("users", record)] };
  }
  if (user.version !== stored.version + 1 || user.id !== stored.id) {
    throw refusal("ARANGO_CONFLICT", "the user was changed meanwhile");
  }
  const endsSessions = user.passwordHash !== stored.passwordHash || (stored.active && !user.active);
  return { edits: [put("users", { ...user, generation: (stored.generation ?? 0) + Number(endsSessions) })] };
}

function firstRecord(user: UserRecord, ids: Ids): UserRecord {
  return { ...user, id: ids.next(), generation: 0 };
}

export function removeUser(plan: Plan, name: string): Decision {
  if (!plan.users.has(name)) throw refusal("USER_NOT_FOUND", "user not found");
  return { edits: [remove("users", name)] };
}

/** An owner who is given by name, and has been removed meanwhile, stays removed. */
export function grantDatabase(plan: Plan, ids: Ids, owner: string | UserRecord, database: string): PlanEdit[] {
  const stored = plan.users.get(typeof owner === "string" ? owner : owner.name);
  const user = stored ?? (typeof owner === "string" ? undefined : firstRecord(owner, ids));
  if (user === undefined) return [];
  const databases = replaced(user.databases, database, "rw");
  const collections = replaced(user.collections, database, replaced(grantsIn(user, database), "*", "rw"));
  return [put("users", { ...user, databases, collections, version: (stored?.version ?? 0) + 1 })];
}

export function grantCollection(user: UserRecord, database: string, collection: string): PlanEdit {
  return withGrants(user, database, replaced(grantsIn(user, database), collection, "rw"));
}

/** Grants go by name, so they must go with what they name: a later namesake is another thing. */
export function revokeDatabase(plan: Plan, database: string): PlanEdit[] {
  return [...plan.users.values()]
    .filter((user) => [...user.databases, ...user.collections].some(([name]) => name === database))
    .map((user) => {
      const databases = replaced(user.databases, database, undefined);
      const collections = replaced(user.collections, database, undefined);
      return put("users", { ...user, databases, collections, version: user.version + 1 });
    });
}

/** Moves the grants on a collection to its new name, or removes them if it has none. */
export function moveCollectionGrants(plan: Plan, database: string, from: string, to: string | undefined): PlanEdit[] {
  return [...plan.users.values()].flatMap((user) => {
    const grants = grantsIn(user, database);
    const level = grants.find(([name]) => name === from)?.[1];
    if (level === undefined) return [];
    const rest = replaced(grants, from, undefined);
    return [withGrants(user, database, to === undefined ? rest : replaced(rest, to, level))];
  });
}

function grantsIn(user: UserRecord, database: string): Grants {
  return user.collections.find(([name]) => name === database)?.[1] ?? [];
}

function withGrants(user: UserRecord, database: string, grants: Grants): PlanEdit {
  return put("users", {
    ...user,
    collections: replaced(user.collections, database, grants),
    version: user.version + 1,
  });
}

type Pairs<V> = readonly (readonly [string, V])[];

function replaced<V>(pairs: Pairs<V>, name: string, value: V | undefined): Pairs<V> {
  const rest = pairs.filter(([other]) => other !== name);
  return value === undefined ? rest : [...rest, [name, value]];
}
