/** Makes, changes and drops views, and the indexes behind their links. See common/plan/views.ts. */
import { refusal } from "../../common/errors.ts";
import { analyzerLookupIn } from "../../common/plan/analyzers.ts";
import type { MemberChange, ViewChange, ViewSpec } from "../../common/plan/commands.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { IndexRecord, RestoreRecord, ViewId, ViewRecord } from "../../common/plan/records.ts";
import { isLink, membersIn } from "../../common/plan/views.ts";
import { valuesEqual } from "../../common/values/order.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { checkAgreement } from "../../indexes/inverted/aliases.ts";
import { linkSpec } from "../../indexes/inverted/link.ts";
import { equalIndexIn } from "../../indexes/registry.ts";
import { toJson } from "../../proto/plan-records.ts";
import { Ids, put, remove, without } from "../edits.ts";
import { checkNameIsFree, collectionOf } from "./collections.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { Draft } from "./draft.ts";
import { createIndex, withIndexes } from "./indexes.ts";

export function createView(plan: Plan, spec: ViewSpec, members: readonly MemberChange[]): Decision {
  databaseOf(plan, spec.database);
  checkNameIsFree(plan, spec);
  const ids = new Ids(plan);
  const view = { ...spec, id: ids.next(), version: 1 };
  const draft = new Draft(plan);
  draft.add({ edits: [ids.edit(), put("views", view)] });
  changeMembers(draft, view, members, false);
  return { edits: draft.edits, id: view.id };
}

export function changeView(plan: Plan, id: ViewId, change: ViewChange): Decision {
  const before = viewOf(plan, id);
  const { name = before.name, members = [], dropsOthers = false } = change;
  const view = { ...before, name, settings: { ...before.settings, ...change.settings }, version: before.version + 1 };
  if (name !== before.name) checkNameIsFree(plan, view);
  const draft = new Draft(plan);
  if (name !== before.name || !valuesEqual(view.settings, before.settings)) draft.add({ edits: [put("views", view)] });
  changeMembers(draft, view, members, dropsOthers);
  return { edits: draft.edits };
}

export function dropView(plan: Plan, id: ViewId): Decision {
  const draft = new Draft(plan);
  changeMembers(draft, viewOf(plan, id), [], true);
  return { edits: [...draft.edits, remove("views", id)] };
}

function changeMembers(draft: Draft, view: ViewRecord, changes: readonly MemberChange[], dropsOthers: boolean): void {
  const { plan } = draft;
  const members = () => membersIn(plan.collectionsIn(view.database), view.id);
  for (const { collection, index } of dropsOthers ? members() : []) {
    const isIt = (change: MemberChange): boolean =>
      change.collection === collection.id && (change.kind === "link" || change.index === index.id);
    if (!changes.some(isIt)) setMembership(draft, view, collection.id, (each) => each.id === index.id, false);
  }
  for (const change of changes) {
    if (change.kind === "link") setLink(draft, view, change.collection, change.link);
    else setMembership(draft, view, change.collection, ({ id }) => id === change.index, change.kind === "add");
  }
  if (view.type === "search-alias" && changes.some(({ kind }) => kind === "add")) checkAgreement(members());
}

/** A link that is in use stays until its successor is [built](indexes.ts), so the view goes on answering meanwhile. */
function setLink(draft: Draft, view: ViewRecord, id: number, link: ValueObject | null): void {
  const spec = link && linkSpec(view, link, analyzerLookupIn(draft.plan, view.database));
  const equal = spec && equalIndexIn(collectionOf(draft.plan, id), spec);
  setMembership(draft, view, id, (index) => spec === null || (index !== equal && !index.ready), false);
  if (spec !== null) draft.add(createIndex(draft.plan, id, spec));
}

/** A link that leaves its view is dropped. */
function setMembership(
  draft: Draft,
  view: ViewRecord,
  id: number,
  isChosen: (index: IndexRecord) => boolean,
  isMember: boolean,
): void {
  const collection = collectionOf(draft.plan, id);
  const changes = (index: IndexRecord): boolean =>
    isChosen(index) && (index.views?.includes(view.id) ?? false) !== isMember;
  if (!collection.indexes?.some(changes)) return;
  const indexes = collection.indexes.flatMap((index) => {
    if (!changes(index)) return index;
    const { views = [] } = index;
    return isLink(index) ? [] : { ...index, views: isMember ? [...views, view.id] : without(views, view.id) };
  });
  draft.add({ edits: withIndexes(draft.plan, collection, indexes) });
}

/**
 * Readies what a restore has aside for its switch. An inverted index joins the views that its namesake in service is in. A
 * link was taken over when its collection was made, and goes if the view has given it up since.
 */
export function joinViews(plan: Plan, { id, into }: RestoreRecord): PlanEdit[] {
  return plan.collectionsIn(id).flatMap((collection) => {
    const inService = plan.collectionNamed(into, collection.name)?.indexes;
    const indexes = collection.indexes?.flatMap((index) => {
      const { views } = inService?.find(({ name, type }) => name === index.name && type === index.type) ?? {};
      return views !== undefined ? { ...index, views } : isLink(index) ? [] : index;
    });
    return toJson(indexes ?? []) === toJson(collection.indexes ?? [])
      ? []
      : [put("collections", { ...collection, indexes })];
  });
}

/** `after` is the Plan once the restore has switched. An index that joined by its name may be defined in another way. */
export function checkJoinedViews(after: Plan, { id, into, drop }: RestoreRecord): void {
  // Only an applier's copy has `drop`. It redefines the views after the switch, and could never get past a refusal.
  if (drop !== undefined) return;
  for (const { type, members } of after.viewsIn(into)) {
    if (type === "search-alias" && members.some(({ collection }) => collection.restoredBy === id))
      checkAgreement(members);
  }
}

function viewOf(plan: Plan, id: ViewId): ViewRecord {
  const view = plan.views.get(id);
  if (view === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
  return view;
}
