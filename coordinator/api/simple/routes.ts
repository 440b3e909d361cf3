/** `/_api/simple`: the queries that drivers used before AQL. */
import { refusal } from "../../../common/errors.ts";
import type { Value } from "../../../common/values/value.ts";
import type { Reply } from "../../http/reply.ts";
import { type Route, route } from "../../http/route.ts";
import { transactional } from "../transactions/steps.ts";
import { SimpleQuery, spliced } from "./simple-query.ts";

const HANDLERS: Readonly<Record<string, (query: SimpleQuery) => Promise<Reply>>> = {
  all: (query) => query.cursor(`FOR doc IN ${query.collection} ${query.window()} RETURN doc`),
  "all-keys": allKeys,
  any,
  "by-example": (query) => query.cursor(`${query.matches()} ${query.window()} RETURN doc`),
  "first-example": firstExample,
  fulltext,
  "lookup-by-keys": lookUpByKeys,
  range,
  first: (query) => byAge(query, "ASC"),
  last: (query) => byAge(query, "DESC"),
  "remove-by-keys": removeByKeys,
  "remove-by-example": (query) => changeMatches(query, "deleted", "REMOVE doc"),
  "replace-by-example": (query) =>
    changeMatches(query, "replaced", `REPLACE doc WITH MERGE(KEEP(doc, "_from", "_to"), ${newValueOf(query)})`),
  "update-by-example": (query) => changeMatches(query, "updated", `UPDATE doc WITH ${newValueOf(query)}`),
};

/** The collection is named in the body, so access to it is checked with the query. */
export const SIMPLE_ROUTES: readonly Route[] = transactional(
  Object.entries(HANDLERS).map(([name, handle]) =>
    route("PUT", `/_api/simple/${name}`, "database:read", async (request) =>
      handle(new SimpleQuery(request, await request.largeObject())),
    ),
  ),
);

function allKeys(query: SimpleQuery): Promise<Reply> {
  const type = query.body.choice("type", ["id", "key", "path"]) ?? "path";
  const prefix = `/_db/${encodeURIComponent(query.request.database.name)}/_api/document/`;
  const rest = `ENCODE_URI_COMPONENT(PARSE_COLLECTION(doc._id)), "/", doc._key`;
  const result = type === "path" ? `CONCAT(${query.bind(prefix)}, ${rest})` : `doc._${type}`;
  return query.cursor(`FOR doc IN ${query.collection} RETURN ${result}`);
}

async function any(query: SimpleQuery): Promise<Reply> {
  const { result } = await query.one(`FOR doc IN ${query.collection} SORT RAND() LIMIT 1 RETURN doc`);
  return spliced({ document: result || "null" });
}

async function firstExample(query: SimpleQuery): Promise<Reply> {
  const { result } = await query.one(`${query.matches()} LIMIT 1 RETURN doc`);
  if (result === "") throw refusal("HTTP_NOT_FOUND", "no match");
  return spliced({ document: result });
}

function fulltext(query: SimpleQuery): Promise<Reply> {
  const [attribute, words] = ["attribute", "query"].map((name) => {
    const text = query.body.string(name);
    if (!text) throw query.body.invalid(name, "given");
    return query.bind(text);
  });
  return query.cursor(`FOR doc IN FULLTEXT(${query.collection}, ${attribute}, ${words}) ${query.window()} RETURN doc`);
}

async function lookUpByKeys(query: SimpleQuery): Promise<Reply> {
  const loops = `FOR key IN ${query.bind(query.keys())} FOR doc IN ${query.collection}`;
  return spliced({ documents: (await query.one(`RETURN (${loops} FILTER doc._key == key RETURN doc)`)).result });
}

function range(query: SimpleQuery): Promise<Reply> {
  const { body } = query;
  const name = body.string("attribute");
  if (!name) throw body.invalid("attribute", "an attribute's name");
  const bound = (side: string): Value => {
    if (!body.has(side)) throw body.invalid(side, "given");
    return body.value(side) ?? null;
  };
  const value = query.attribute(name);
  const below = body.boolean("closed") ? "<=" : "<";
  const filter = `FILTER ${value} >= ${query.bind(bound("left"))} && ${value} ${below} ${query.bind(bound("right"))}`;
  return query.cursor(`FOR doc IN ${query.collection} ${filter} SORT ${value} ${query.window()} RETURN doc`);
}

/** By the time of their last change, which a revision encodes. */
async function byAge(query: SimpleQuery, direction: "ASC" | "DESC"): Promise<Reply> {
  const count = query.body.integer("count", 1);
  const sort = `LET time = DECODE_REV(doc._rev) SORT time.date ${direction}, time.count ${direction}`;
  const text = `FOR doc IN ${query.collection} ${sort} LIMIT ${query.bind(count ?? 1)} RETURN doc`;
  const { result } = await query.one(count === undefined ? text : `RETURN (${text})`);
  return spliced({ result: result || "null" });
}

async function removeByKeys(query: SimpleQuery): Promise<Reply> {
  const { options } = query;
  const returnOld = options.boolean("returnOld") ?? false;
  const silent = options.boolean("silent") ?? !returnOld;
  const flags = query.bind({ ignoreErrors: true, waitForSync: options.boolean("waitForSync") ?? false });
  const removal = `FOR key IN ${query.bind(query.keys())} REMOVE key IN ${query.collection} OPTIONS ${flags}`;
  const old = returnOld ? "OLD" : 'KEEP(OLD, "_id", "_key", "_rev")';
  const { result, written, ignored } = await query.one(silent ? removal : `RETURN (${removal} RETURN ${old})`);
  return spliced({ removed: written, ignored, ...(!silent && { old: result }) });
}

async function changeMatches(query: SimpleQuery, counted: string, change: string): Promise<Reply> {
  const { options } = query;
  const limit = options.integer("limit", 0);
  const flags = query.bind({
    waitForSync: options.boolean("waitForSync") ?? false,
    keepNull: options.boolean("keepNull") ?? true,
    mergeObjects: options.boolean("mergeObjects") ?? true,
  });
  const chosen = `${query.matches()} ${limit === undefined ? "" : `LIMIT ${query.bind(limit)}`}`;
  const { written } = await query.one(`${chosen} ${change} IN ${query.collection} OPTIONS ${flags}`);
  return spliced({ [counted]: written });
}

function newValueOf(query: SimpleQuery): string {
  const { _id, _key, _rev, ...attributes } = query.requiredObject("newValue");
  return query.bind(attributes);
}
