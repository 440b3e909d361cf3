/**
 * Makes the replica's views what the source describes, over those of their collections that are replicated. Each function
 * may be repeated, as for the rest of the [schema](schema.ts).
 */
import { canBecome, readViewName, Views } from "../data/views.ts";
import type { Options } from "../http/options.ts";
import type { Replica } from "./replica.ts";

/** Resolves once its links are built. `oldName` is what the source has renamed it from. */
export async function defineView(replica: Replica, definition: Options, oldName?: string): Promise<void> {
  const { assignment, database } = replica;
  const { agency, cluster, plan } = assignment;
  const views = new Views(cluster, agency, (name) =>
    assignment.includes(name) ? plan.collectionNamed(database.id, name) : undefined,
  );
  const name = readViewName(definition);
  await replica.setImported("views", (names) => [...names, name]);
  const renamed = oldName === undefined ? undefined : plan.viewNamed(database.id, oldName);
  if (renamed !== undefined) await views.rename(renamed, name);
  const namesake = plan.viewNamed(database.id, name);
  if (namesake !== undefined && !canBecome(namesake, definition))
    await agency.change({ kind: "dropView", view: namesake.id });
  const existing = plan.viewNamed(database.id, name);
  await (existing === undefined ? views.create(database.id, definition) : views.change(existing, definition, true));
  await replica.setImported("views", (names) => names.filter((other) => other !== oldName));
}

/** Of the views that came from the source, those that `isGone`. */
export async function dropViews(replica: Replica, isGone: (name: string) => boolean): Promise<void> {
  const { agency, plan } = replica.assignment;
  for (const name of (await replica.imported()).views.filter(isGone)) {
    const view = plan.viewNamed(replica.database.id, name)?.id;
    if (view !== undefined) await agency.change({ kind: "dropView", view });
  }
  await replica.setImported("views", (names) => names.filter((name) => !isGone(name)));
}
