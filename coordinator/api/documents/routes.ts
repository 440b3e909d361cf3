import { isArrayText } from "../../../common/values/json.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { confirmingDirtyReads } from "../dirty-reads.ts";
import { changeMany, insertMany, readMany, removeMany } from "./many.ts";
import { changeOne, insertOne, readOne, removeOne } from "./one.ts";

const ONE = "/_api/document/:collection/:key";
const MANY = "/_api/document/:collection";

export const DOCUMENT_ROUTES: readonly Route[] = [
  route("GET", ONE, "collection:read", confirmingDirtyReads(readOne)),
  route("PUT", ONE, "collection:write", (request) => changeOne("replace", request)),
  route("PATCH", ONE, "collection:write", (request) => changeOne("update", request)),
  route("DELETE", ONE, "collection:write", removeOne),
  route("POST", MANY, "collection:write", insert),
  route("POST", "/_api/document", "collection:write", insert),
  route("PUT", MANY, "collection:write-unless-onlyget", readOrReplace),
  route("PATCH", MANY, "collection:write", (request) => changeMany("update", request)),
  route("DELETE", MANY, "collection:write", removeMany),
];

function insert(request: ApiRequest): Promise<Reply> {
  return isArrayText(request.text) ? insertMany(request) : insertOne(request);
}

function readOrReplace(request: ApiRequest): Reply | Promise<Reply> {
  return request.query.flag("onlyget") ? confirmingDirtyReads(readMany)(request) : changeMany("replace", request);
}
