/** Events of the feed as JSON. Each is one line, so a reader can take a large page apart as it arrives. */
import { withId } from "../../../common/documents/stored.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import { VIEWS } from "../../../common/plan/views.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type FeedEvent, type Happening, type PastCollection, readyIndexes } from "../../changes/events.ts";
import { analyzerDocument, graphDocument } from "../../data/catalog.ts";
import { propertiesOfView } from "../../data/views.ts";
import { propertiesOf } from "../collections/describe.ts";
import { describe } from "../indexes/describe.ts";

interface Fields {
  readonly collection: string;
  readonly key: string | null;
  readonly type: string;
  readonly old: ValueObject | undefined;
  readonly new: ValueObject | undefined;
}

export function eventText(plan: Plan, event: FeedEvent): string {
  const { tick, transaction } = event;
  const restoreEnd = event.restoreEnd?.toString();
  if (event.kind !== "document") {
    const fields = fieldsOf(plan, event);
    return stringifyJson({
      tick: String(tick),
      transaction,
      ...(restoreEnd !== undefined && { restoreEnd }),
      ...fields,
      old: fields.old ?? null,
      new: fields.new ?? null,
    });
  }
  const { collection, key, before, after } = event;
  const type = before === "" ? "insert" : after === "" ? "remove" : "update";
  const [old, current] = [before, after].map((text) => (text === "" ? "null" : withId(text, collection)));
  const head = JSON.stringify({ tick: String(tick), transaction, restoreEnd, collection, key, type });
  return `${head.slice(0, -1)},"old":${old},"new":${current}}`;
}

export function describeCollection(plan: Plan, collection: PastCollection): ValueObject {
  const { prototypeName } = collection;
  return {
    ...propertiesOf(plan, collection),
    ...(prototypeName !== undefined && { distributeShardsLike: prototypeName }),
    indexes: readyIndexes(collection).map((index) => describe(collection, index, undefined)),
  };
}

function fieldsOf(plan: Plan, happening: Exclude<Happening, { kind: "document" }>): Fields {
  if (happening.kind === "truncate") {
    return { collection: happening.collection, key: null, type: "truncate", old: undefined, new: undefined };
  }
  const { before, after } = happening;
  const name = (after ?? before)?.name ?? "";
  const verb =
    before === undefined ? "create" : after === undefined ? "drop" : before.name === name ? "change" : "rename";
  switch (happening.kind) {
    case "collection": {
      const [old, current] = [happening.before, happening.after].map((each) => each && describeCollection(plan, each));
      return { collection: name, key: null, type: `${verb}Collection`, old, new: current };
    }
    case "index": {
      const { owner } = happening;
      const [old, current] = [happening.before, happening.after].map(
        (each) => each && describe(owner, each, undefined),
      );
      return { collection: owner.name, key: null, type: `${verb}Index`, old, new: current };
    }
    case "analyzer": {
      const [old, current] = [happening.before, happening.after].map((each) => each && analyzerDocument(each));
      return { collection: "_analyzers", key: name, type: `${verb}Analyzer`, old, new: current };
    }
    case "view": {
      const [old, current] = [happening.before, happening.after].map((each) => each && propertiesOfView(each));
      return { collection: VIEWS, key: name, type: `${verb}View`, old, new: current };
    }
    case "graph": {
      const [old, current] = [happening.before, happening.after].map((each) => each && graphDocument(plan, each));
      return { collection: "_graphs", key: name, type: `${verb}Graph`, old, new: current };
    }
  }
}
