/**
 * Refuses a client's change to the schema or the users of a replica, or of a cluster in read-only mode.
 *
 * It judges the edits that a command would make, so a command that reaches further than its name says, as the drop of a
 * graph does, needs no rule of its own. A command that changes nothing goes through, such as ensuring an index that is there.
 */
import { refusal } from "../../common/errors.ts";
import {
  checkIsNoReplica,
  checkNotReplicated,
  GLOBAL_APPLIER,
  isIncluded,
  READ_ONLY_MODE,
} from "../../common/plan/appliers.ts";
import type { Command } from "../../common/plan/commands.ts";
import { collectionsOf } from "../../common/plan/graphs.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import { type CollectionRecord, type Replicated, SYSTEM_DATABASE, type ViewRecord } from "../../common/plan/records.ts";
import { membersIn } from "../../common/plan/views.ts";
import { toJson } from "../../proto/plan-records.ts";

export function checkSparesReplicas(plan: Plan, command: Command, edits: readonly PlanEdit[]): void {
  if (command.kind === "asApplier" || settlesIndexBuild(plan, command)) return;
  // Other commands change the users that are there too, but only their grants on what the command makes or drops.
  const addsUser = edits.some(({ table, id }) => table === "users" && !plan.users.has(id));
  const changesUsers =
    command.kind === "putUser" ? !setsUpRoot(plan, command.user.name) : command.kind === "removeUser" || addsUser;
  if (changesUsers) checkUsers(plan);
  for (const edit of edits) checkEdit(plan, edit);
}

/** Clients' changes only: an operator's, such as a move, and the clearing away of a restore go on. */
const REFUSED_WHILE_READ_ONLY: ReadonlySet<Command["kind"]> = new Set([
  ...(["createDatabase", "dropDatabase", "createCollection", "updateCollection", "dropCollection"] as const),
  ...(["createIndex", "closeIndex", "dropIndex", "createGraph", "changeGraph", "dropGraph"] as const),
  ...(["createAnalyzer", "dropAnalyzer"] as const),
  ...(["createView", "changeView", "dropView"] as const),
  ...(["beginRestore", "finishRestore", "putUser", "removeUser"] as const),
]);

export function checkIsNotReadOnly(plan: Plan, command: Command, edits: readonly PlanEdit[]): void {
  if (!plan.cluster.isReadOnly || edits.length === 0 || !REFUSED_WHILE_READ_ONLY.has(command.kind)) return;
  if (settlesIndexBuild(plan, command) || (command.kind === "putUser" && setsUpRoot(plan, command.user.name))) return;
  throw refusal("FORBIDDEN", READ_ONLY_MODE);
}

function checkEdit(plan: Plan, { table, id, record }: PlanEdit): void {
  if (table === "databases") {
    const name = (plan.databases.get(Number(id)) ?? record)?.name;
    checkNotReplicated(plan, Number(id), `the database '${name}'`, () => true);
  } else if (table === "collections") {
    const before = plan.collections.get(Number(id));
    if (before && record && replicatedPartOf(before) === replicatedPartOf(record)) return;
    // A companion changes only together with its owner.
    for (const collection of [before, record]) {
      if (collection !== undefined && collection.mirrorOf === undefined) checkIsNoReplica(plan, collection);
    }
  } else if (table === "analyzers") {
    // A replica of some collections has others of its own, which may need analyzers.
    const { database = 0, name } = plan.analyzers.get(Number(id)) ?? record ?? {};
    checkNotReplicated(plan, database, `the analyzer '${name}'`, ({ restrictType }) => restrictType === "");
  } else if (table === "views") {
    const { database, name } = plan.views.get(Number(id)) ?? (record as ViewRecord);
    const members = membersIn(plan.collectionsIn(database), Number(id));
    const hasAny = (scope: Replicated): boolean =>
      scope.restrictType === "" || members.some(({ collection }) => isIncluded(scope, collection.name));
    checkNotReplicated(plan, database, `the view '${name}'`, hasAny);
  } else if (table === "graphs") {
    for (const graph of [plan.graphs.get(Number(id)), record]) {
      if (graph === undefined) continue;
      const hasAll = (scope: Replicated): boolean => collectionsOf(graph).every((name) => isIncluded(scope, name));
      checkNotReplicated(plan, graph.database, `the graph '${graph.name}'`, hasAll);
    }
  }
}

/** How many copies it has, and waits for, is the replica's own business. */
function replicatedPartOf({ version, writeConcern, hasDefaultWriteConcern, ...collection }: CollectionRecord): string {
  return toJson(collection);
}

function checkUsers(plan: Plan): void {
  const system = plan.databaseNamed(SYSTEM_DATABASE)?.id ?? GLOBAL_APPLIER;
  const hasUsers = (replicated: Replicated): boolean =>
    (replicated.database ?? SYSTEM_DATABASE) === SYSTEM_DATABASE && isIncluded(replicated, "_users");
  checkNotReplicated(plan, system, "the list of users", hasUsers);
}

/** Any coordinator finishes an index that the applier began, or drops one that could not be built or was left closed. */
function settlesIndexBuild(plan: Plan, command: Command): boolean {
  if (command.kind !== "dropIndex") return command.kind === "finishIndex" || command.kind === "endFill";
  const indexes = plan.collections.get(command.collection)?.indexes ?? [];
  return indexes.some(({ id, ready, global }) => id === command.index && (!ready || global?.isClosed));
}

/** A coordinator that is given a password for root does not serve until root has one. */
function setsUpRoot(plan: Plan, name: string): boolean {
  return name === "root" && !plan.users.get(name)?.passwordHash;
}
