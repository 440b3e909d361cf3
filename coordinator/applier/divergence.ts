/**
 * Finds the replicated collections that clients have changed while the applier was stopped.
 *
 * The applier goes on all the same, since to copy anew would destroy those writes, and only an operator can say whether
 * they matter. But its state names the collections until a copy has replaced them.
 *
 * Each shard keeps the timestamp of its last write by a client. The position keeps `closedAt`, the time at which
 * the database first became a replica: what was written before that, such as a restored dump, is what it began with.
 * A copy brings new shards, to which only the applier has written.
 */
import { freshTimestamp } from "../../cluster/snapshots.ts";
import { POSITIONS } from "../../common/plan/appliers.ts";
import { groupsOf } from "../queries/statement-run.ts";
import type { Position } from "./position.ts";
import type { Replica } from "./replica.ts";

/** The replica must be closed to clients. Gives what the position should say. */
export async function findDivergence(replica: Replica): Promise<Pick<Position, "closedAt" | "diverged">> {
  const { assignment, database } = replica;
  const { cluster, plan } = assignment;
  const isReplicated = (name: string): boolean => name !== POSITIONS && assignment.includes(name);
  const collections = plan.collectionsIn(database.id).filter(({ name }) => isReplicated(name));
  const before = await replica.position();
  const closedAt = before.closedAt ?? (await freshTimestamp(cluster.inner.links, groupsOf(collections)));

  const imported = (await replica.imported()).collections;
  const diverged = imported.filter(
    (name) => isReplicated(name) && plan.collectionNamed(database.id, name) === undefined,
  );
  for (const collection of collections) {
    const shards = await cluster.collections.figures(collection);
    if (shards.some(({ lastClientWrite }) => lastClientWrite > closedAt)) diverged.push(collection.name);
  }
  if (diverged.some((name) => !before.diverged.includes(name))) {
    const message =
      "clients have changed these collections, which differ from the source's until they are synced again";
    assignment.warn({ database: database.name, collections: diverged }, message);
  }
  return { closedAt, diverged: diverged.sort() };
}
