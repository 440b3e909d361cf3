/** Gives this cluster the databases that the source has. No transaction spans two, so each is then followed by itself. */
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError } from "../../common/errors.ts";
import { GLOBAL_APPLIER } from "../../common/plan/appliers.ts";
import { defaultWriteConcern } from "../../common/plan/default-copies.ts";
import { openServers } from "../../common/plan/placement.ts";
import { type DatabaseId, SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { readCopies } from "../api/collections/options.ts";
import { checkedDatabaseName } from "../api/databases.ts";
import type { Assignment } from "./assignment.ts";
import { identify, sourceName } from "./identity.ts";
import { readPosition } from "./position.ts";
import { fieldsOf, listIn } from "./source.ts";

/** `_system` comes first. A database that is only here stays, unless it came from this very source. */
export async function mirrorDatabases(assignment: Assignment): Promise<DatabaseId[]> {
  const { source, plan, agency, cluster } = assignment;
  const origin = await identify(source, SYSTEM_DATABASE, plan, SYSTEM_DATABASE);
  const listed = listIn(await source.json({ database: SYSTEM_DATABASE, path: "/_api/database" }), "result");
  const others = listed.filter((name) => name !== SYSTEM_DATABASE).map(checkedDatabaseName);
  const names = [SYSTEM_DATABASE, ...others];
  for (const { id: database, name } of [...plan.databases.values()]) {
    if (names.includes(name)) continue;
    const position = await readPosition(cluster, { applier: GLOBAL_APPLIER, database });
    if (position.source === sourceName(origin, name)) await agency.change({ kind: "dropDatabase", database });
  }
  for (const name of others) if (plan.databaseNamed(name) === undefined) await create(assignment, name);
  return names.flatMap((name) => plan.databaseNamed(name)?.id ?? []);
}

async function create({ source, plan, agency }: Assignment, name: string): Promise<void> {
  const reply = await source.json({ database: name, path: "/_api/database/current" }).catch(ignoreDropped);
  if (reply === undefined) return;
  const described = fieldsOf(reply.value("result"));
  const wanted = readCopies(described);
  const replicationFactor = Math.min(wanted.replicationFactor ?? 1, Math.max(1, openServers(plan).length));
  const { writeConcern = 1 } = wanted;
  const isDefault = writeConcern === defaultWriteConcern(wanted.replicationFactor ?? 1);
  await agency.change({
    kind: "createDatabase",
    name,
    replicationFactor,
    writeConcern: isDefault ? undefined : Math.min(writeConcern, replicationFactor),
    singleGroupCopies: described.string("sharding") === "single" ? replicationFactor : undefined,
    owners: [],
  });
}

/** For work on a database that either side may have dropped meanwhile. */
export function ignoreDropped(error: unknown): undefined {
  const cause = error instanceof ArangoError ? (error.extra?.sourceErrorNum ?? error.errorNum) : undefined;
  if (cause === ERRORS.ARANGO_DATABASE_NOT_FOUND.errorNum) return undefined;
  throw error;
}
