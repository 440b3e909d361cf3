/**
 * A view is a name and some settings. What it searches is not listed in its record: each inverted index says which views it
 * belongs to. So a view loses a member in the very step that drops the index or its collection, and keeps it through a
 * rename or a reshard, which leave the index as it is.
 */
import type { CollectionRecord, IndexRecord, ViewId, ViewRecord } from "./records.ts";

/** What the change feed has in the place of a collection's name, for a view. */
export const VIEWS = "_views";

export interface ViewMember {
  readonly collection: CollectionRecord;
  readonly index: IndexRecord;
}

export interface View extends ViewRecord {
  /** Those that are built, from the oldest index to the newest. */
  readonly members: readonly ViewMember[];
}

/** Whether it is the index behind a link of an `arangosearch` view, and lives and dies with that view. */
export function isLink({ type }: Pick<IndexRecord, "type">): boolean {
  return type === "arangosearch";
}

/** Those that are built. Nothing if there are none. */
export function linksOf(collection: CollectionRecord | undefined): IndexRecord[] | undefined {
  const links = collection?.indexes?.filter((index) => index.ready && isLink(index));
  return links?.length ? links : undefined;
}

/** With those that are still being built. */
export function membersIn(collections: Iterable<CollectionRecord>, view: ViewId): ViewMember[] {
  const members: ViewMember[] = [];
  for (const collection of collections) {
    for (const index of collection.indexes ?? []) if (index.views?.includes(view)) members.push({ collection, index });
  }
  return members.sort((a, b) => a.index.id - b.index.id);
}

export function withMembers(view: ViewRecord, collections: Iterable<CollectionRecord>): View {
  return { ...view, members: membersIn(collections, view.id).filter(({ index }) => index.ready) };
}
